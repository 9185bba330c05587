"""A folder of rasters as named layers."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from promethee_scale.model.job import Job
from promethee_scale.model.job_file import stated
from promethee_scale.model.locations import shown
from promethee_scale.sources.companions import Companions
from promethee_scale.sources.discovery import discover
from promethee_scale.sources.layers import open_layers

_MEMORY = 2**27


def named_layers(job: Job, folder: str) -> dict[str, Any] | None:
    """Each after its file and, where a file has several, its band. None unless the input is a folder of rasters."""
    source = discover(job)
    if source.format != "raster" or source.files[0].location == job.input:
        return None
    stems = [os.path.splitext(os.path.basename(str(file)))[0] for file in source.files]
    counts, layers = Counter(stems), dict[str, Any]()
    for file, stem in zip(source.files, stems, strict=True):
        stem = (
            stem if counts[stem] == 1 else shown(file.location).removeprefix(shown(str(job.input))).lstrip("/" + os.sep)
        )
        with open_layers([Companions.of(file, "raster")], {}, _MEMORY, folder) as bands:
            names = [band.name for band in bands]
        if len(names) == 1:
            layers[stem] = file.location
        elif len(stems) == 1:
            return None
        else:
            for number, name in enumerate(names, 1):
                own = name if names.count(name) == 1 else f"band_{number}"
                layers[f"{stem}_{own}"] = {"path": file.location, "band": number}
    return layers


def input_lines(source: str | Mapping[str, Any]) -> Iterator[str]:
    if isinstance(source, str):
        yield stated("input", source)
        return
    for name, layer in source.items():
        key = "input." + stated("", name).removeprefix(" = ")
        is_band = isinstance(layer, Mapping)
        yield f"{key} = {{ {', '.join(stated(*part) for part in layer.items())} }}" if is_band else stated(key, layer)
