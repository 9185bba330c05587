"""The one place that runs DuckDB: an external sort of a stream of Arrow batches.

DuckDB sees generated column names and no user's path, so none of its rules on names, globs and types can misread data.
"""

import os
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import duckdb
import pyarrow as pa

from promethee_scale.model.errors import RunError
from promethee_scale.sources.arrays import without_views
from promethee_scale.sources.failures import is_disk_full
from promethee_scale.stages.task import Task

Columns = list[pa.Array]


class _Feed:
    """Batches for DuckDB to pull. It would report a failure as text, so the exception is kept here."""

    def __init__(self, types: Sequence[pa.DataType], batches: Iterable[Columns], task: Task) -> None:
        self._schema = pa.schema((f"c{position}", kind) for position, kind in enumerate(types))
        self._batches = self._guarded(batches, task)
        self.error: Exception | None = None

    def _guarded(self, batches: Iterable[Columns], task: Task) -> Iterator[pa.RecordBatch]:
        try:
            for columns in batches:
                task.check()
                if len(columns[0]):
                    yield pa.record_batch(columns, schema=self._schema)
        except Exception as error:
            self.error = error
            raise

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return pa.RecordBatchReader.from_batches(self._schema, self._batches).__arrow_c_stream__()


@contextmanager
def _connection(feed: _Feed, task: Task) -> Iterator[duckdb.DuckDBPyConnection]:
    settings: dict[str, Any] = {
        "threads": task.threads,
        "memory_limit": f"{task.engine_memory}B",
        "temp_directory": os.path.join(task.folder, "spill"),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
    }
    finished = threading.Event()
    with duckdb.connect(config=settings) as connection:

        def watch() -> None:
            while not finished.wait(0.1):
                if task.cancelled:
                    connection.interrupt()

        watcher = threading.Thread(target=watch, daemon=True)
        watcher.start()
        try:
            connection.execute("SET enable_progress_bar = false")
            connection.register("feed", feed)
            yield connection
        except (duckdb.Error, OSError, RuntimeError) as error:
            if feed.error:
                raise feed.error from None
            task.check()
            if is_disk_full(error):
                raise
            if "Out of Memory" in str(error):
                raise RunError(
                    "The sort ran out of memory. Raise --memory, or keep fewer or shorter columns."
                ) from error
            raise RunError(f"The sort failed: {error}") from error
        finally:
            finished.set()
            watcher.join()


def _query(key_columns: int) -> str:
    return f"SELECT * FROM feed ORDER BY {', '.join(f'c{position}' for position in range(key_columns))}"


def sort_to_parquet(types: Sequence[pa.DataType], batches: Iterable[Columns], path: str, task: Task) -> None:
    """Sort by every column. With no payload to carry beside the key, DuckDB needs half the memory."""
    literal = "'" + path.replace("'", "''") + "'"
    options = "FORMAT parquet, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0"
    with _connection(_Feed(types, batches, task), task) as connection:
        connection.execute(f"COPY ({_query(len(types))}) TO {literal} ({options})")


def sorted_batches(
    types: Sequence[pa.DataType], batches: Iterable[Columns], key_columns: int, batch_rows: int, task: Task
) -> Iterator[Columns]:
    """Sort by the first columns."""
    with _connection(_Feed(types, batches, task), task) as connection:
        for batch in connection.sql(_query(key_columns)).to_arrow_reader(batch_rows):
            task.check()
            yield batch.columns


def row_type(rows: int) -> pa.DataType:
    return pa.uint32() if rows <= 2**32 else pa.uint64()


def to_cargo(column: pa.Array) -> pa.Array:
    """A column in a form that DuckDB hands back unchanged. It would round some types and not know others."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        return to_cargo(column.storage)
    if pa.types.is_dictionary(kind):
        return to_cargo(column.dictionary_decode())
    if pa.types.is_null(kind):
        return column.cast(pa.int8())
    if pa.types.is_decimal(kind):
        return column.view(pa.binary(kind.byte_width))
    if pa.types.is_temporal(kind) or pa.types.is_floating(kind):
        return column.view(pa.type_for_alias(f"int{kind.bit_width}"))
    return column.cast(without_views(kind))


def from_cargo(column: pa.Array, kind: pa.DataType) -> pa.Array:
    if isinstance(kind, pa.BaseExtensionType):
        return pa.ExtensionArray.from_storage(kind, from_cargo(column, kind.storage_type))
    if pa.types.is_dictionary(kind):
        return from_cargo(column, kind.value_type).dictionary_encode()
    if pa.types.is_null(kind):
        return pa.nulls(len(column))
    if pa.types.is_decimal(kind):
        return column.cast(pa.binary(kind.byte_width)).view(kind)
    if pa.types.is_temporal(kind) or pa.types.is_floating(kind):
        return column.view(kind)
    return column if column.type == kind else column.cast(kind)
