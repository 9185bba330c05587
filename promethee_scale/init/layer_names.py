"""A folder of rasters as named layers."""

import os
import warnings
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from promethee_scale import storage
from promethee_scale.formats.discovery import discover
from promethee_scale.formats.geo.companions import Companions
from promethee_scale.formats.geo.layers import PICTURE, is_picture, open_layers
from promethee_scale.formats.geo.placing import require_aligned
from promethee_scale.model.errors import InputError, PrometheeWarning
from promethee_scale.model.formats import input_name
from promethee_scale.model.job import Job
from promethee_scale.model.job_file import stated
from promethee_scale.model.locations import shown
from promethee_scale.storage.listing import list_files

_MEMORY = 2**27


def named_layers(job: Job, folder: str) -> dict[str, Any] | None:
    """Each after its file and, where a file has several, its band. None unless the input is a folder of rasters."""
    source = discover(job)
    if not source.format.has_grid or source.files[0].location == job.input:
        return None
    # A job that names the folder would leave out the later formats beside a GeoTIFF. A new one need not.
    members = (member.location for member in list_files(str(job.input)).members)
    known = {file.location for file in source.files}
    later = [storage.stat(at) for at in members if at not in known and input_name(at, turn=1) == source.kind]
    fitting = [file for file in later if _fits(file, source.files[0], folder)]
    files = sorted([*fitting, *source.files], key=lambda file: file.location)
    stems = [os.path.splitext(os.path.basename(str(file)))[0] for file in files]
    counts, layers = Counter(stems), dict[str, Any]()
    for file, stem in zip(files, stems, strict=True):
        stem = (
            stem if counts[stem] == 1 else shown(file.location).removeprefix(shown(str(job.input))).lstrip("/" + os.sep)
        )
        with open_layers([Companions.of(file, "raster")], {}, _MEMORY, folder) as bands:
            names = [band.name for band in bands]
            if is_picture(bands[0].dataset):
                warnings.warn(f"{file} {PICTURE}", PrometheeWarning, stacklevel=3)
        if len(names) == 1:
            layers[stem] = file.location
        elif len(stems) == 1:
            return None
        else:
            for number, name in enumerate(names, 1):
                own = name if names.count(name) == 1 else f"band_{number}"
                layers[f"{stem}_{own}"] = {"path": file.location, "band": number}
    return layers


def _fits(file: storage.InputFile, first: storage.InputFile, folder: str) -> bool:
    try:
        with (
            open_layers([Companions.of(first, "raster")], {}, _MEMORY, folder) as ours,
            open_layers([Companions.of(file, "raster")], {}, _MEMORY, folder) as theirs,
        ):
            require_aligned(ours[0], theirs[0])
    except InputError as error:
        warnings.warn(f"{file} is left out of the job. {error}", PrometheeWarning, stacklevel=3)
        return False
    return True


def input_lines(source: str | Mapping[str, Any]) -> Iterator[str]:
    if isinstance(source, str):
        yield stated("input", source)
        return
    for name, layer in source.items():
        key = "input." + stated("", name).removeprefix(" = ")
        is_band = isinstance(layer, Mapping)
        yield f"{key} = {{ {', '.join(stated(*part) for part in layer.items())} }}" if is_band else stated(key, layer)
