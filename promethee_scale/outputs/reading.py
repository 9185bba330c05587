"""Reading a ranking back, whatever its format."""

import os
from collections.abc import Iterator, Sequence
from importlib import import_module
from types import ModuleType
from typing import Any

import pyarrow as pa

from promethee_scale.model.locations import output_format
from promethee_scale.sources import storage

_MODULES = {"text": "delimited", "raster": "geotiff", "vector": "geopackage"}
_READ_BY_GDAL = ("raster", "vector")


def _module(kind: str | None) -> ModuleType:
    return import_module(f"promethee_scale.outputs.{_MODULES.get(kind or '', kind or 'parquet')}")


class StoredRanking:
    """An output that exists. A remote GeoTIFF or GeoPackage is downloaded to `folder`."""

    def __init__(self, location: str, folder: str) -> None:
        self._module = _module(output_format(location))
        self.is_sorted = output_format(location) != "raster"
        self.location = storage.local_copy(location, folder) if output_format(location) in _READ_BY_GDAL else location

    def record(self) -> dict[str, Any] | None:
        return self._module.read_record(self.location)

    def batches(self, batch_rows: int) -> Iterator[pa.RecordBatch]:
        return self._module.read(self.location, batch_rows)

    def batches_with(self, rows: Sequence[int], batch_rows: int) -> Iterator[pa.RecordBatch]:
        """At least some rows of the input. Only in a raster is it known where they lie."""
        return self.batches(batch_rows) if self.is_sorted else self._module.read(self.location, batch_rows, rows)


def read_top(location: str, count: int, kind: str | None = None, types: dict[str, str] | None = None) -> pa.Table:
    """`kind` and a CSV's column `types` are for an output that is not published yet."""
    kind = kind or ("folder" if os.path.isdir(location) else output_format(location))
    if kind == "raster":
        return _module(kind).read_top(location, count)
    batches, rows = [], 0
    for batch in _module(kind).read(location, min(max(count, 1), 2**16), *([types] if kind == "text" else [])):
        batches.append(batch)
        if (rows := rows + len(batch)) >= count:
            break
    return pa.Table.from_batches(batches).slice(0, count)
