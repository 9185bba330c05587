"""DuckDB's sort of a stream of Arrow batches, which spills if it must.

DuckDB sees generated column names and no user's path, so none of its rules on names, globs and types can misread data.
"""

import os
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import duckdb
import pyarrow as pa

from promethee_scale.model.errors import RunError
from promethee_scale.sources.failures import is_disk_full
from promethee_scale.stages.task import Task

Columns = list[pa.Array]
_BUFFERS = 70 * 10**6
"""What a task holds beside DuckDB: batches on their way in and out."""
_SHARE = 0.7
"""DuckDB's limit does not cover all that it allocates."""
_idle: list[tuple[tuple[str, int, int], duckdb.DuckDBPyConnection]] = []
"""Connecting takes as long as sorting a range, so a run's connections are used again."""
_taking = threading.Lock()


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


def close_idle(folder: str) -> None:
    """Close the connections of a run."""
    with _taking:
        _idle[:] = [entry for entry in _idle if entry[0][0] != folder]


def _connect(folder: str, memory: int, threads: int) -> duckdb.DuckDBPyConnection:
    with _taking:
        _idle[:] = [entry for entry in _idle if entry[0] == (folder, memory, threads)]
        if _idle:
            return _idle.pop()[1]
    settings: dict[str, Any] = {
        "threads": threads,
        "memory_limit": f"{int((memory - _BUFFERS) * _SHARE)}B",
        "temp_directory": os.path.join(folder, f"spill-{uuid.uuid4().hex}"),
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
    }
    connection = duckdb.connect(config=settings)
    with suppress(duckdb.InvalidInputException):  # In a notebook without ipywidgets, where there is no bar anyway.
        connection.execute("SET enable_progress_bar = false")
    return connection


@contextmanager
def _connection(feed: _Feed, task: Task, threads: int) -> Iterator[duckdb.DuckDBPyConnection]:
    connection = _connect(task.folder, task.memory, threads)
    try:
        connection.register("feed", feed)
        yield connection
        connection.unregister("feed")
    except BaseException as error:
        connection.close()
        if not isinstance(error, duckdb.Error | OSError | RuntimeError):
            raise
        if feed.error:
            raise feed.error from None
        task.check()
        if is_disk_full(error):
            raise
        if "Out of Memory" in str(error):
            raise RunError("The sort ran out of memory. Raise --memory.") from error
        raise RunError(f"The sort failed: {error}") from error
    with _taking:
        _idle.append(((task.folder, task.memory, threads), connection))


def _query(key_columns: int) -> str:
    return f"SELECT * FROM feed ORDER BY {', '.join(f'c{position}' for position in range(key_columns))}"


def sort_to_parquet(types: Sequence[pa.DataType], batches: Iterable[Columns], group_rows: int, task: Task) -> None:
    """Sort by every column. With no payload to carry beside the key, DuckDB needs half the memory."""
    literal = "'" + task.path.replace("'", "''") + "'"
    plain = "PARQUET_VERSION V1, COMPRESSION uncompressed, DICTIONARY_SIZE_LIMIT 0"
    options = f"FORMAT parquet, {plain}, ROW_GROUP_SIZE {group_rows}"
    with _connection(_Feed(types, batches, task), task, 1) as connection:
        connection.execute(f"COPY ({_query(len(types))}) TO {literal} ({options})")


def sorted_batches(
    types: Sequence[pa.DataType], batches: Iterable[Columns], batch_rows: int, task: Task, threads: int, keys: int = 1
) -> Iterator[Columns]:
    """Sort by the first columns, in one go. This is for `verify`, which must not rest on what it checks."""
    with _connection(_Feed(types, batches, task), task, threads) as connection:
        for batch in connection.sql(_query(keys)).to_arrow_reader(batch_rows):
            task.check()
            yield batch.columns
