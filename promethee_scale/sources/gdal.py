"""Starting GDAL, and putting its errors plainly."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType

from promethee_scale.model.errors import InputError, import_extra
from promethee_scale.model.locations import shown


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
