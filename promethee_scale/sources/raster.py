"""GeoTIFF layers as a table with one row per cell, row by row from the top."""

import math
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from decimal import Decimal
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import InputError, import_extra
from promethee_scale.model.locations import shown
from promethee_scale.model.names import find_columns, listing
from promethee_scale.sources import storage
from promethee_scale.sources.arrays import to_arrow
from promethee_scale.sources.grid import Grid
from promethee_scale.sources.storage import InputFile
from promethee_scale.sources.table import Provenance, write_converted

_NOISE_IN_CELLS = 1e-4


class Layer(NamedTuple):
    name: str
    file: InputFile
    dataset: Any
    band: int


@contextmanager
def gdal(cache_bytes: int) -> Iterator[ModuleType]:
    """rasterio, with GDAL's block cache held to a size."""
    rasterio = import_extra("rasterio", "geo", "GeoTIFF")
    warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
    with rasterio.Env(GDAL_CACHEMAX=max(cache_bytes, 2**20)):
        yield rasterio


@contextmanager
def readable(location: str) -> Iterator[None]:
    from rasterio.errors import RasterioError

    try:
        yield
    except RasterioError as error:
        raise InputError(
            f"{shown(location)} is not a whole GeoTIFF: {error.__cause__ or error} Export it again."
        ) from None


def has_tag(path: str, tag: str) -> bool:
    with gdal(0) as rasterio, readable(path), rasterio.open(Path(path), driver="GTiff") as dataset:
        return tag in dataset.tags()


def grid_of(dataset: Any) -> Grid:
    return Grid(
        dataset.width, dataset.height, list(dataset.transform)[:6], dataset.crs.to_wkt() if dataset.crs else None
    )


@contextmanager
def open_layers(files: Sequence[InputFile], names: Sequence[str], folder: str, memory: int) -> Iterator[list[Layer]]:
    """The bands of one file or, given their names, of several single-band files."""
    if len(files) > 1 and not names:
        raise InputError(
            f"The input holds several rasters: {listing(map(str, files))}. Name each layer in the job, as in "
            'input = { slope = "slope.tif", roads = "roads.tif" }, or mosaic them into one file.'
        )
    with gdal(memory // 3) as rasterio, ExitStack() as stack:
        layers = []
        for position, file in enumerate(files):
            with readable(file.location):
                path = Path(storage.local_copy(file.location, folder))
                dataset = stack.enter_context(rasterio.open(path, driver="GTiff"))
            if names and dataset.count != 1:
                raise InputError(
                    f"Layer {names[position]!r} must be a single-band file, but {file} has {dataset.count} bands. "
                    f"Make it the only input, or take a band: gdal_translate -b 1 {shlex.quote(str(file))} band.tif"
                )
            for band, description in enumerate(dataset.descriptions, 1):
                layers.append(Layer(names[position] if names else description or f"band_{band}", file, dataset, band))
        yield layers


def convert(
    layers: list[Layer], wanted: Mapping[str, str], path: str, memory: int, check: Callable[[], None]
) -> Provenance:
    names = [layer.name for layer in layers]
    if len({layer.file for layer in layers}) == 1:  # A described band also answers to its number.
        names += [f"band_{layer.band}" if f"band_{layer.band}" not in names else "" for layer in layers]
    found = find_columns(wanted.values(), names, "the raster input")
    used = [layers[found[name] % len(layers)] for name in wanted.values()]
    for layer in layers:
        _require_aligned(layers[0], layer)
    for layer in used:
        _require_readable(layer, memory)
    grid = grid_of(layers[0].dataset)
    cells = max(min(memory // (96 * len(used)), 2**19), 1)
    schema = pa.schema((key, _read(layer, ((0, 1), (0, 1))).type) for key, layer in zip(wanted, used, strict=True))
    write_converted(path, schema, ([_read(layer, window) for layer in used] for window in strips(grid, cells)), check)
    return Provenance(spellings={name: names[position] for name, position in found.items()}, grid=asdict(grid))


def strips(grid: Grid, cells: int) -> Iterator[tuple[tuple[int, int], tuple[int, int]]]:
    """Windows of at most so many cells, which follow the order of the cell numbers."""
    rows, columns = max(cells // grid.width, 1), min(cells, grid.width)
    for top in range(0, grid.height, rows):
        for left in range(0, grid.width, columns):
            yield (top, min(top + rows, grid.height)), (left, min(left + columns, grid.width))


def _read(layer: Layer, window: tuple[tuple[int, int], tuple[int, int]]) -> pa.Array:
    dataset, band = layer.dataset, layer.band
    with readable(layer.file.location):
        values = dataset.read(band, window=window).ravel()
        present = dataset.read_masks(band, window=window).ravel() > 0
    nodata = dataset.nodatavals[band - 1]
    if nodata is not None:  # GDAL's mask ignores nodata when the file has a mask band too.
        with np.errstate(over="ignore"):
            present &= values != nodata
    scale, offset = dataset.scales[band - 1], dataset.offsets[band - 1]
    return to_arrow(values if (scale, offset) == (1, 0) else _unscaled(values, scale, offset), present)


def _unscaled(values: np.ndarray, scale: float, offset: float) -> np.ndarray:
    """values · scale + offset. Where whole numbers can do it, 41 · 0.1 gives 4.1 as written, not its neighbour."""
    factor, shift = Decimal(repr(scale)), Decimal(repr(offset))
    places = max(-int(number.as_tuple().exponent) for number in (factor, shift))
    with np.errstate(all="ignore"):
        if 0 < places <= 12:
            return (values.astype(float) * float(factor.scaleb(places)) + float(shift.scaleb(places))) / 10**places
        return values.astype(float) * scale + offset


def _require_readable(layer: Layer, memory: int) -> None:
    dataset = layer.dataset
    kind = dataset.dtypes[layer.band - 1]
    if kind.startswith("complex"):
        raise InputError(f"Layer {layer.name!r} holds complex numbers, which have no order. Use a real band.")
    block = math.prod(dataset.block_shapes[0]) * np.dtype(kind).itemsize
    if (block := block * (dataset.count if dataset.profile.get("interleave") == "pixel" else 1)) > memory // 4:
        raise InputError(
            f"{layer.file} is stored in blocks of {block / 1e6:,.0f} MB, too large for the memory cap. Raise --memory, "
            f"or tile it: gdal_translate -co TILED=YES {shlex.quote(str(layer.file))} tiled.tif"
        )


def _require_aligned(reference: Layer, layer: Layer) -> None:
    ours, theirs = grid_of(reference.dataset), grid_of(layer.dataset)
    a, b, _, d, e, _ = ours.transform
    noise = _NOISE_IN_CELLS * min(math.hypot(a, d), math.hypot(b, e))
    on_our_size = Grid(ours.width, ours.height, theirs.transform, None)
    differences = []
    if (ours.width, ours.height) != (theirs.width, theirs.height):
        differences.append(f"size ({ours.width} × {ours.height} against {theirs.width} × {theirs.height})")
    if abs(ours.corners() - on_our_size.corners()).max() > noise:
        differences.append(f"transform ({ours.transform} against {theirs.transform})")
    crs, other_crs = reference.dataset.crs, layer.dataset.crs
    if crs != other_crs:
        differences.append(f"CRS ({crs or 'none'} against {other_crs or 'none'})")
    if differences:
        extent = [*ours.corners().min(axis=1).tolist(), *ours.corners().max(axis=1).tolist()]
        command = ["gdalwarp", *(["-s_srs", crs.to_string()] if crs and not other_crs else [])]
        command += ["-t_srs", crs.to_string()] if crs else []
        command += ["-te", *map(repr, extent), "-ts", str(ours.width), str(ours.height), "-r", "near"]
        raise InputError(
            f"{reference.file} and {layer.file} differ in {' and '.join(differences)}. Layers are never resampled for "
            f"you. Align the second with the first:\n    {shlex.join([*command, str(layer.file), 'aligned.tif'])}"
        )
