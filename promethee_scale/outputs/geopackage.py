"""A ranking as a GeoPackage: one layer of the features in rank order, with the record of its run."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

import pyarrow as pa

from promethee_scale.model.errors import JobError, RunError
from promethee_scale.model.locations import shown
from promethee_scale.model.names import listing
from promethee_scale.model.version import METADATA_KEY
from promethee_scale.outputs.labels import label_text
from promethee_scale.sources.arrays import as_plain
from promethee_scale.sources.geometry import Geometry
from promethee_scale.sources.vector import free_name, ogr, plain_path, readable, record_in

_LAYER = "ranking"
_INDEX_MEMORY = "OGR_GPKG_MAX_RAM_USAGE_RTREE"


def write(
    path: str,
    schema: pa.Schema,
    batches: Iterable[pa.RecordBatch],
    geometry: Geometry,
    ids: int,
    record: dict[str, Any],
    memory: int,
) -> None:
    """The first `ids` columns name the rows. GDAL would take a field with the name of the key for the key."""
    failures: list[BaseException] = []

    def stored(batch: pa.RecordBatch) -> pa.RecordBatch:
        return pa.record_batch([_held(column, at < ids) for at, column in enumerate(batch.columns)], schema.names)

    def guarded() -> Iterator[pa.RecordBatch]:
        try:
            yield from map(stored, batches)
        except BaseException as error:  # GDAL would give it as text.
            failures.append(error)
            raise

    stream = pa.RecordBatchReader.from_batches(stored(pa.RecordBatch.from_pylist([], schema)).schema, guarded())
    before = ogr().get_gdal_config_option(_INDEX_MEMORY)
    ogr().set_gdal_config_options({_INDEX_MEMORY: memory // 3})
    try:
        with plain_path(path) as plain:
            ogr().write_arrow(
                stream,
                plain,
                layer=_LAYER,
                driver="GPKG",
                geometry_name=geometry.primary,
                geometry_type=geometry.kind,
                crs=geometry.crs,
                dataset_metadata={METADATA_KEY: json.dumps(record)},
                dataset_options={"VERSION": "1.2"},
                layer_options={"FID": free_name("fid", schema.names), "GEOMETRY_NAME": geometry.primary},
            )
    except (RuntimeError, ValueError) as error:
        if failures:
            raise failures[0] from None
        raise RunError(f"The GeoPackage could not be written: {error}. Check the disk, or write .parquet.") from None
    finally:
        ogr().set_gdal_config_options({_INDEX_MEMORY: before})


def _held(column: pa.Array, is_id: bool) -> pa.Array:
    """What a field would change is written as text. An id has to read back just as it was."""
    kind = (column := as_plain(column)).type
    if pa.types.is_integer(kind) and kind != pa.uint64():
        return column.cast(pa.int64())
    is_plain = kind in (pa.bool_(), pa.float64(), pa.date32(), pa.binary(), pa.large_binary())
    return (
        column
        if is_plain or (not is_id and (kind == pa.float32() or pa.types.is_timestamp(kind)))
        else label_text(column)
    )


def require_replaceable(path: str) -> None:
    """The whole file is replaced, so it may hold nothing else, and no other program may be writing to it."""
    if os.path.exists(f"{os.path.realpath(path)}-wal"):
        raise RunError(
            f"{shown(path)} is open in another program, such as QGIS, whose log would spoil a new one. Close it "
            "there, or remove the file that ends in -wal, and run again."
        )
    address = f"{Path(path).as_uri()}?mode=ro&immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as package:
        if others := [name for (name,) in package.execute("select table_name from gpkg_contents") if name != _LAYER]:
            raise JobError(
                f"The output {shown(path)} holds {listing(others)}, which a new ranking would wipe out. Choose another "
                "path, or move those to a file of their own."
            )


def read_record(path: str) -> dict[str, Any] | None:
    return json.loads(record_in(path) or "null")


def read(path: str, batch_rows: int) -> Iterator[pa.RecordBatch]:
    with plain_path(path) as plain, readable(shown(path)):
        layers = ogr().list_layers(plain)[:, 0].tolist()
        options = {"layer": _LAYER if _LAYER in layers else 0, "batch_size": min(batch_rows, 2**14)}
        with ogr().open_arrow(plain, **options, use_pyarrow=True) as (_, reader):
            yield from reader
