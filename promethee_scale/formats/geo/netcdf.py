"""What GDAL passes over in a NetCDF file: a lost end, a second mark for gaps, and axes that are no plain grid."""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from promethee_scale.model.errors import InputError

DRIVER = "netCDF"
_TYPE_BYTES = (0, 1, 1, 2, 4, 4, 8, 1, 2, 4, 8, 8)
_MARKS_OF_X = {("axis", "X"), ("units", "degrees_east"), ("standard_name", "projection_x_coordinate")}


def require_whole(path: str, name: str) -> None:
    """The classic formats read as 0 past their end. HDF5, which the later ones use, checks its own length."""
    with open(path, "rb") as file:
        start = file.read(4)
        if start[:3] == b"CDF" and (size := os.path.getsize(path)) < (due := _classic_size(file, start[3])):
            raise InputError(f"{name} is cut short, at {size:,} of {due:,} bytes. Export it again.")


def _classic_size(file: IO[bytes], version: int) -> int:
    """Where the last value ends, by the header."""
    count_bytes = 8 if version == 5 else 4

    def number(size: int = count_bytes) -> int:
        return int.from_bytes(file.read(size), "big", signed=True)

    def skip(item_bytes: int) -> None:
        file.seek(-(-number() * item_bytes // 4) * 4, os.SEEK_CUR)

    def named_entries() -> Iterator[None]:
        number(4)
        for _ in range(number()):
            skip(1)
            yield

    def skip_attributes() -> None:
        for _ in named_entries():
            skip(_TYPE_BYTES[number(4)])

    records, lengths = number(), [number() for _ in named_entries()]
    skip_attributes()
    fixed, repeated = [0], list[tuple[int, int]]()
    for _ in named_entries():
        shape = [lengths[number()] for _ in range(number())]
        skip_attributes()
        size = _TYPE_BYTES[number(4)] * math.prod(filter(None, shape))
        number()
        start = number(4 if version == 1 else 8)
        if shape[:1] == [0]:
            repeated.append((start, size))
        else:
            fixed.append(start + size)
    step = repeated[0][1] if len(repeated) == 1 else sum(-(-size // 4) * 4 for _, size in repeated)
    return max(fixed + [start + (records - 1) * step + size for start, size in repeated if records > 0])


def _second_marks(dataset: Any, band: int) -> list[float]:
    """GDAL goes by `_FillValue` alone, if a variable has `missing_value` too."""
    with suppress(ValueError):
        marks = map(float, re.findall("[^{},]+", dataset.tags(band).get("missing_value", "")))
        return [mark for mark in marks if mark != dataset.nodatavals[band - 1] and not math.isnan(mark)]
    return []


def is_marked(values: np.ndarray, dataset: Any, band: int) -> np.ndarray:
    found, kind = np.zeros(len(values), bool), values.dtype
    for mark in _second_marks(dataset, band):
        if kind.kind == "f":  # GDAL prints a digit too few, which may even be out of range.
            limits = np.finfo(kind)
            with np.errstate(over="ignore"):
                found |= np.isclose(values, min(max(mark, float(limits.min)), float(limits.max)), 4 * limits.eps, 0)
        else:
            found |= values == (mark % 256**kind.itemsize if kind.kind == "u" else mark)
    return found


def doubts(dataset: Any, name: str, *, is_tile: bool) -> Iterator[str]:
    import rasterio

    if is_tile and dataset.count and (marks := _second_marks(dataset, 1)):
        yield f"A VRT passes over the missing_value of {name}, which is {marks}. List that in missing_values."
    if dataset.transform.is_identity and "GEOLOCATION" in dataset.tag_namespaces():
        yield (
            f"The coordinates of {name} are not evenly spaced, so x and y only count its cells, and a .tif output has "
            "no place on the map. Put it on a grid with gdalwarp -geoloc."
        )
        return
    left, bottom, right, top = dataset.bounds
    tags = ((*key.partition("#")[::2], value) for key, value in dataset.tags().items())
    for variable in {variable for variable, *mark in tags if tuple(mark) in _MARKS_OF_X}:
        with suppress(rasterio.errors.RasterioError), rasterio.open(f'NETCDF:"{dataset.files[0]}":{variable}') as axis:
            middle = float(axis.read(1).mean()) if axis.height == 1 else math.nan
            if math.isclose(middle, (bottom + top) / 2, rel_tol=1e-5) and not (
                math.isclose(middle, (left + right) / 2, rel_tol=1e-5) and axis.width == dataset.width
            ):
                yield (
                    f"{name} stores {variable!r} as its rows, so x and y are swapped. Reorder its dimensions, as with "
                    "ncpdq -a lat,lon."
                )
