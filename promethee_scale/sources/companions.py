"""The files beside a GeoTIFF from which GDAL takes its nodata, scale, mask, names or grid."""

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from typing import Any

import xxhash

from promethee_scale.model.errors import RunError
from promethee_scale.model.locations import is_url
from promethee_scale.sources import remote, storage
from promethee_scale.sources.failures import is_refusal
from promethee_scale.sources.gdal import gdal, open_raster
from promethee_scale.sources.storage import InputFile

_ADDED = (".aux.xml", ".aux", ".msk")
"""Endings that follow the raster's whole name."""
_WORLD_FILES = (".tfw", ".tifw", ".tiffw")
_INSTEAD = (*_WORLD_FILES, ".wld", ".tab", ".aux")
"""Endings that replace the raster's own."""
_OVERVIEWS = (".ovr", ".ovr.aux.xml", ".msk.ovr", ".msk.aux.xml")


@dataclass(frozen=True)
class Companions:
    raster: InputFile
    files: list[InputFile]
    fingerprint: str | None
    """Of what they change, and None if they change nothing. Statistics and overviews are no change."""

    @classmethod
    def of(cls, raster: InputFile) -> "Companions":
        found = cls(raster, _find(raster.location), None)
        return cls(raster, found.files, _fingerprint(found)) if found.files else found

    def require_unchanged(self) -> None:
        if _find(self.raster.location) != self.files and self.of(self.raster).fingerprint != self.fingerprint:
            raise RunError(f"The input changed during the run: a file beside {self.raster}. Run again.")

    def opened(self) -> AbstractContextManager[Any]:
        stem = len(_names(self.raster.location)[1])
        return open_raster(
            self.raster.location, {_names(file.location)[0][stem:]: file.location for file in self.files}
        )


def stale_beside(output: str) -> list[str]:
    """What an earlier raster at this location may have left, and GDAL would apply to a new one."""
    name, stem, _ = _names(output)
    # The name's own case counts: site.TIF.aux.xml belongs to site.TIF.
    stale = [file for file in _beside(output, (*_ADDED, *_OVERVIEWS), ()) if file.location.startswith(name)]
    if {file.location for file in _beside(output, (), (".tif", ".tiff"))} <= {output}:
        stale += [file for file in _beside(output, (), _WORLD_FILES) if file.location.startswith(stem)]
    return [file.location for file in stale]


def _names(location: str) -> tuple[str, str, str]:
    """The location, the same without its ending, and the query of a web address."""
    name, mark, query = location.partition("?") if remote.is_web(location) else (location, "", "")
    return name, os.path.splitext(name)[0], mark + query


def _find(location: str) -> list[InputFile]:
    return _beside(location, _ADDED, _INSTEAD)


def _beside(location: str, added: Sequence[str], instead: Sequence[str]) -> list[InputFile]:
    name, stem, query = _names(location)
    places = [(name, ending) for ending in added] + [(stem, ending) for ending in instead]
    if is_url(location):
        candidates = [start + case(ending) + query for start, ending in places for case in (str.lower, str.upper)]
    else:  # GDAL ignores case.
        wanted, folder = {(start + ending).lower() for start, ending in places}, os.path.dirname(location)
        candidates = [start + ending for start, ending in places]
        with suppress(PermissionError):
            beside = (os.path.join(folder, entry) for entry in sorted(os.listdir(folder)))
            candidates = [path for path in beside if path.lower() in wanted]
    found = storage.read_each(lambda candidate: _stat(candidate, location), candidates, storage.threads_for(location))
    return list(filter(None, found))


def _stat(location: str, raster: str) -> InputFile | None:
    with storage.reading(location):
        try:
            return storage.stat(location)
        except Exception as error:  # A store that may not be listed refuses to say that a file is absent.
            if isinstance(error, FileNotFoundError) or is_refusal(error):
                return None
            # Some web servers give another status for every name that they do not know.
            name, _, query = _names(raster)
            if (status := getattr(error, "status", None)) and _status(f"{name}.absent{query}") == status:
                storage.stat(raster)
                return None
            raise


def _status(url: str) -> int | None:
    try:
        storage.stat(url)
    except Exception as error:
        return getattr(error, "status", None)
    return None


def _is_mask(file: InputFile) -> bool:
    return _names(file.location)[0].lower().endswith(".msk")


def _fingerprint(found: Companions) -> str | None:
    """GDAL is asked, since it writes a file's own settings into .aux.xml whenever it stores statistics there."""

    def reading(**options: str) -> list[Any]:
        with rasterio.Env(**options), found.opened() as dataset:
            bands = [dataset.nodatavals, dataset.scales, dataset.offsets, dataset.descriptions]
            masked = any(file.lower().endswith(".msk") for file in dataset.files)
            masks = [storage.digest(file.location) for file in found.files if masked and _is_mask(file)]
            flags = [[flag.name for flag in band] for band in dataset.mask_flag_enums]
            return [tuple(dataset.transform), dataset.crs and dataset.crs.to_wkt(), bands, flags, masks]

    with gdal(0) as rasterio, storage.reading(found.raster.location):
        together, alone = repr(reading()), repr(reading(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"))
    return None if together == alone else f"xxh3:{xxhash.xxh3_128_hexdigest(together.encode())}"
