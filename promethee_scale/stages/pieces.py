"""A task's file: pieces of columns in numbered slots, with an index of where each lies.

A slot is a destination in a dealt file, and a column in a converted table. A piece is a whole Arrow stream. The file
starts with the index's position and depth, and the index lists each slot's pieces as (offset, bytes, rows).
"""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TypeAlias

import numpy as np
import pyarrow as pa

from promethee_scale.sources import storage
from promethee_scale.sources.arrays import to_arrow
from promethee_scale.stages import store

Column: TypeAlias = np.ndarray | pa.Array
_HEADER = struct.Struct("<qq")
_ENTRY_BYTES = 24
_OPTIONS = pa.ipc.IpcWriteOptions(use_threads=False), pa.ipc.IpcReadOptions(use_threads=False)


def as_piece(columns: Sequence[Column]) -> pa.RecordBatch:
    arrays = [to_arrow(column) if isinstance(column, np.ndarray) else column for column in columns]
    return pa.RecordBatch.from_arrays(arrays, [""] * len(arrays))


def numbers(column: pa.Array) -> np.ndarray:
    """A column that was written from NumPy."""
    return np.from_dlpack(column) if len(column) else np.empty(0, f"u{column.type.byte_width}")


class PieceWriter:
    def __init__(self, file: pa.NativeFile, slots: int) -> None:
        self._file = file
        self.index: list[list[tuple[int, int, int]]] = [[] for _ in range(slots)]

    def write(self, slot: int, piece: pa.RecordBatch | Sequence[Column]) -> None:
        batch, start = piece if isinstance(piece, pa.RecordBatch) else as_piece(piece), self._file.tell()
        if len(batch):
            with pa.ipc.new_stream(self._file, batch.schema, options=_OPTIONS[0]) as stream:
                stream.write_batch(batch)
            self.index[slot].append((start, self._file.tell() - start, len(batch)))


@contextmanager
def piece_writer(path: str, slots: int) -> Iterator[PieceWriter]:
    with pa.output_stream(path, compression=None, buffer_size=2**14) as file:
        file.write(_HEADER.pack(0, 0))
        yield (writer := PieceWriter(file, slots))
        position, depth = file.tell(), max(map(len, writer.index), default=0)
        file.write(
            np.array([entries + [(0, 0, 0)] * (depth - len(entries)) for entries in writer.index], "<i8").tobytes()
        )
    with open(path, "rb+") as start:
        start.write(_HEADER.pack(position, depth))


class PieceReader:
    def __init__(self, read: store.ReadAt) -> None:
        self._read = read
        self._position, self._depth = _HEADER.unpack(read(0, _HEADER.size))

    def pieces(self, slot: int, start: int = 0, stop: int = 2**63) -> Iterator[pa.RecordBatch]:
        """The pieces of a slot, cut to some of its rows."""
        size, first = self._depth * _ENTRY_BYTES, 0
        entries = self._read(self._position + slot * size, size) if size else b""
        for offset, length, rows in struct.iter_unpack("<qqq", entries):
            if rows and first < stop and first + rows > start:
                piece = pa.ipc.open_stream(self._read(offset, length), options=_OPTIONS[1]).read_next_batch()
                yield piece if start <= first and first + rows <= stop else piece[max(start - first, 0) : stop - first]
            first += rows


@contextmanager
def piece_reader(location: str) -> Iterator[PieceReader]:
    with store.reader(location) as read:
        yield PieceReader(read)


def read_slot(locations: Iterable[str], slot: int) -> Iterator[pa.RecordBatch]:
    """One slot's pieces from each file in turn. Requests to a store overlap, a few at a time."""

    def read(location: str) -> Iterator[pa.RecordBatch]:
        with piece_reader(location) as reader:
            yield from reader.pieces(slot)

    def begun(location: str) -> tuple[list[pa.RecordBatch], Iterator[pa.RecordBatch]]:
        return list(islice(rest := read(location), 1)), rest

    remaining = iter(locations)
    while some := list(islice(remaining, 8)):
        for first, rest in storage.read_each(begun, some, storage.threads_for(some[0]) if len(some) > 1 else 1):
            yield from first
            yield from rest


def read_numbers(locations: Iterable[str], slot: int = 0) -> list[np.ndarray]:
    """The columns of a slot that is known to be small. A slot with no rows has no columns."""
    pieces = [list(map(numbers, piece.columns)) for piece in read_slot(locations, slot)]
    return [np.concatenate(parts) for parts in zip(*pieces, strict=True)]
