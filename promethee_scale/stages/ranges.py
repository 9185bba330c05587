"""Sorted ranges, read in chunks, and the index of all their chunks, with which a task can start at any of them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, pairwise

import numpy as np
import pyarrow.parquet as pq

from promethee_scale.model.errors import RunError
from promethee_scale.sources.arrays import to_numpy
from promethee_scale.stages import store
from promethee_scale.stages.pieces import piece_writer, read_numbers
from promethee_scale.stages.store import Files
from promethee_scale.stages.task import Facts, Task

Summary = Callable[[list[np.ndarray]], np.ndarray]
"""From a chunk's first columns to a few 64-bit numbers that stand for it."""
_RANGE, _CHUNK, _ROWS, _FIRST, _LAST, _SUMMARY = range(6)


class SortedReader:
    def __init__(self, files: Files, chunk_rows: int, task: Task) -> None:
        self._files, self._chunk_rows, self._task = files, chunk_rows, task
        self._file = lru_cache(maxsize=6)(self._open)
        self._group = lru_cache(maxsize=4)(self._read_group)

    def chunks(self, number: int) -> range:
        return range(-(-self._file(number)[1][-1] // self._chunk_rows))

    def read(self, number: int, chunk: int, column: int) -> np.ndarray:
        self._task.check()
        start, stop = chunk * self._chunk_rows, (chunk + 1) * self._chunk_rows
        parts = [
            self._group(number, group, column)[max(start - first, 0) : stop - first]
            for group, (first, last) in enumerate(pairwise(self._file(number)[1]))
            if first < stop and last > start
        ]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def close(self) -> None:
        self._file.cache_clear()
        self._group.cache_clear()

    def _open(self, number: int) -> tuple[pq.ParquetFile, list[int]]:
        with store.reading(self._files[number]):
            file = pq.ParquetFile(store.open_file(self._files[number]), pre_buffer=False)
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        return file, [0, *accumulate(group.num_rows for group in groups)]

    def _read_group(self, number: int, group: int, column: int) -> np.ndarray:
        with store.reading(self._files[number]):
            (array,) = self._file(number)[0].reader.read_row_group(group, [column], use_threads=False).columns
        return to_numpy(
            array.chunk(0) if array.num_chunks == 1 else array.combine_chunks(), f"u{array.type.byte_width}"
        )


@dataclass(frozen=True)
class Ranges:
    files: Files
    chunk_rows: int

    @contextmanager
    def opened(self, task: Task) -> Iterator[SortedReader]:
        reader = SortedReader(self.files, self.chunk_rows, task)
        try:
            yield reader
        finally:
            reader.close()


class Index:
    """One entry for each chunk of every range, in order."""

    def __init__(self, files: Files) -> None:
        self._table = _read(files)
        self.lasts, self.summaries = self._table[:, _LAST], self._table[:, _SUMMARY:]

    def chunks_of(self, number: int) -> range:
        return range(*np.searchsorted(self._table[:, _RANGE], np.array([number, number + 1], np.uint64)).tolist())

    def rows_before(self, chunk: int) -> int:
        return int(self._table[:chunk, _ROWS].sum())

    def place(self, chunk: int) -> tuple[int, int]:
        """A chunk's range, and its number within that."""
        return int(self._table[chunk, _RANGE]), int(self._table[chunk, _CHUNK])


def summarise(task: Task, *, ranges: Ranges, columns: int, summary: Summary) -> Facts:
    entries = []
    with ranges.opened(task) as reader:
        for chunk in reader.chunks(task.number):
            values = [reader.read(task.number, chunk, column) for column in range(columns)]
            _require_order(keys := values[0])
            place = np.array([task.number, chunk, len(keys), keys[0], keys[-1]], np.uint64)
            entries.append(np.concatenate([place, summary(values).view(np.uint64)]))
    _write(task.path, np.array(entries, np.uint64))
    return {}


def collect(task: Task, *, summaries: Files) -> Facts:
    table = _read(summaries)
    _require_order(table[:, [_FIRST, _LAST]].ravel())
    _write(task.path, table)
    return {}


def _write(path: str, table: np.ndarray) -> None:
    with piece_writer(path, 1) as writer:
        if len(table):
            writer.write(0, list(table.T))


def _read(files: Files) -> np.ndarray:
    columns = read_numbers(files)
    return np.column_stack(columns) if columns else np.zeros((0, _SUMMARY + 1), np.uint64)


def _require_order(keys: np.ndarray) -> None:
    if (keys[1:] < keys[:-1]).any():
        raise RunError("A sorted file is out of order. Remove the work folder, and run again.")
