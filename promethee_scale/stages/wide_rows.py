"""Bringing wide rows, such as those with long text, into the output's order, outside DuckDB.

DuckDB's sort holds thousands of rows at a time, whatever their size, so long text would break the memory cap. Here each
row is dealt to the file for its range of output positions, and each file is small enough to order in memory.
"""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.stages.engine import Columns
from promethee_scale.stages.row_ranks import write_by_row
from promethee_scale.stages.scratch_files import Buckets, RowValues
from promethee_scale.stages.task import Task

WIDE_BYTES = 200
"""A row counts as wide from this size on."""


def attach(
    ordered: Iterable[Columns], cargo: Iterable[tuple[int, int, Columns]], rows: int, row_bytes: int, task: Task
) -> Iterator[Columns]:
    """Add columns that come in row order to sorted batches whose second column is the row number."""
    spool, positions = (os.path.join(task.folder, name) for name in ("ordered", "positions"))
    write_by_row(positions, task, Buckets.for_rows(rows), _spooled(ordered, spool))
    room = task.memory // 6
    group_rows = max(room // row_bytes, 1)
    _deal(cargo, RowValues([positions], rows), group_rows, room, task)
    narrow, held = _read(spool), None
    for group in range(-(-rows // group_rows)):
        if not os.path.exists(path := _group_path(task, group)):
            break
        table = pa.Table.from_batches(_read(path)).combine_chunks().to_batches()[0]
        os.remove(path)
        order = np.argsort(to_numpy(table.column(0), np.int64))
        while len(order):
            task.check()
            held = held or next(narrow)
            count = min(len(held), len(order))
            yield [*held[:count].columns, *table.take(to_arrow(order[:count])).columns[1:]]
            held, order = held[count:], order[count:]
        del table


def _spooled(ordered: Iterable[Columns], path: str) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Keep the batches for later, and give each row's position."""
    position = 0
    for columns in ordered:
        _append(path, _batch(columns))
        rows = to_numpy(columns[1], f"u{columns[1].type.byte_width}")
        yield rows, np.arange(position, position := position + len(rows))


def _deal(
    cargo: Iterable[tuple[int, int, Columns]], positions: RowValues, group_rows: int, room: int, task: Task
) -> None:
    def flush() -> None:
        batch = pa.concat_batches(held)
        held.clear()
        groups = to_numpy(batch.column(0), np.int64) // group_rows
        order = np.argsort(groups, kind="stable")
        for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            if (group := int(groups[members[0]])) >= 0:
                _append(_group_path(task, group), batch.take(to_arrow(members)))

    held: list[pa.RecordBatch] = []
    size = 0
    for start, stop, columns in _read_ahead(iter(cargo)):
        task.check()
        places = np.nan_to_num(positions.read(start, stop).ravel(), nan=-1).astype(np.int64)  # −1 for dropped rows.
        held.append(_batch([to_arrow(places), *columns]))
        if (size := size + held[-1].nbytes) > room:
            flush()
            size = 0
    if held:
        flush()


def _read_ahead(batches: Iterator[tuple[int, int, Columns]]) -> Iterator[tuple[int, int, Columns]]:
    """Decode the next batch while this one is dealt."""
    with ThreadPoolExecutor(1) as background:
        coming = background.submit(next, batches, None)
        while batch := coming.result():
            coming = background.submit(next, batches, None)
            yield batch


def _group_path(task: Task, group: int) -> str:
    return os.path.join(task.folder, f"group-{group}")


def _batch(columns: Columns) -> pa.RecordBatch:
    return pa.record_batch(columns, [str(position) for position in range(len(columns))])


def _append(path: str, batch: pa.RecordBatch) -> None:
    """Each batch is a whole Arrow stream, so no file has to stay open."""
    with pa.OSFile(path, "ab") as file, pa.ipc.new_stream(file, batch.schema) as writer:
        writer.write_batch(batch)


def _read(path: str) -> Iterator[pa.RecordBatch]:
    with pa.OSFile(path) as file:
        while file.tell() < file.size():
            yield from pa.ipc.open_stream(file)
