"""A landscape as GeoTIFFs: slope, distance to a road and sunshine in float32, and a mask of its lakes."""

from contextlib import ExitStack
from pathlib import Path

import numpy as np
import rasterio

LAYERS = {"slope": "float32", "road_distance": "float32", "sunshine": "float32", "lake": "uint8"}
_EXTENT_METRES = 30_000
_WAVES = 64


def write(folder: Path, size: int, seed: int = 0) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    random = np.random.default_rng(seed)
    cycles = np.geomspace(0.8, 30, _WAVES)
    waves = 2 * np.pi * cycles * np.exp(2j * np.pi * random.random(_WAVES))
    heights = 70 / cycles**1.35 * np.exp(2j * np.pi * random.random(_WAVES))
    cell = _EXTENT_METRES / size
    profile = {
        **{"driver": "GTiff", "width": size, "height": size, "count": 1},
        **{"crs": "EPSG:32631", "transform": rasterio.Affine(cell, 0, 600_000, 0, -cell, 5_600_000), "tiled": True},
    }
    x = (np.arange(size) + 0.5) / size
    across = np.exp(1j * np.outer(waves.real, x))
    with ExitStack() as stack:
        files = [
            stack.enter_context(rasterio.open(folder / f"{name}.tif", "w", dtype=kind, **profile))
            for name, kind in LAYERS.items()
        ]
        for top in range(0, size, 256):
            y = x[top : top + 256, None]
            down = heights * np.exp(1j * y * waves.imag)
            elevation = (down @ across).real
            east, south = ((1j * part * down @ across).real * 4 / _EXTENT_METRES for part in (waves.real, waves.imag))
            roads = np.minimum(abs(y - 0.35 - 0.12 * np.sin(7 * x)), abs(x - 0.65 - 0.1 * np.sin(5 * y)))
            layers = (np.degrees(np.arctan(np.hypot(east, south))), roads * _EXTENT_METRES, 1100 - 900 * south)
            for file, values in zip(files, (*layers, elevation < -150), strict=True):
                window = ((top, top + len(y)), (0, size))
                file.write(values.astype(file.dtypes[0]), 1, window=window)
