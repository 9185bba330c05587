"""Reading a ranking back, whatever its format."""

import tempfile
from collections.abc import Iterator
from importlib import import_module
from types import ModuleType
from typing import Any

import pyarrow as pa

from promethee_scale.model.locations import Format, format_of
from promethee_scale.sources import storage

_MODULES = {"parquet": "parquet", "text": "delimited", "raster": "geotiff"}


def _module(kind: Format | None) -> ModuleType:
    return import_module(f"promethee_scale.outputs.{_MODULES[kind or 'parquet']}")


class StoredRanking:
    """An output that exists. A remote GeoTIFF is downloaded to `folder`."""

    def __init__(self, location: str, folder: str) -> None:
        self._module = _module(format_of(location))
        self.is_sorted = format_of(location) != "raster"
        self._location = location if self.is_sorted else storage.local_copy(location, folder)

    def record(self) -> dict[str, Any] | None:
        return self._module.read_record(self._location)

    def batches(self, batch_rows: int) -> Iterator[pa.RecordBatch]:
        return self._module.read(self._location, batch_rows)


def read_top(location: str, count: int, kind: Format | None = None, types: dict[str, str] | None = None) -> pa.Table:
    """`kind` and a CSV's column `types` are for an output that is not published yet."""
    kind = kind or format_of(location)
    if kind == "raster":
        with tempfile.TemporaryDirectory() as folder:
            return _module(kind).read_top(storage.local_copy(location, folder), count)
    batches, rows = [], 0
    for batch in _module(kind).read(location, min(max(count, 1), 2**16), *([types] if kind == "text" else [])):
        batches.append(batch)
        if (rows := rows + len(batch)) >= count:
            break
    return pa.Table.from_batches(batches).slice(0, count)
