"""Dealing rows to the slots of a task's file: to ranges by key, and back to blocks by row."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa

from promethee_scale.sources.arrays import to_arrow
from promethee_scale.stages.pieces import Column, PieceWriter, as_piece, piece_writer
from promethee_scale.stages.sizes import Blocks, Sizes
from promethee_scale.stages.task import Task

Dealt = tuple[np.ndarray, Sequence[Column]]
"""The destination of each row of a batch, and its columns."""


def deal(writer: PieceWriter, slots: range, batches: Iterable[Dealt], round_bytes: int) -> None:
    """Give each slot its rows, in the order that they came, holding no more than a round of them at a time."""
    held: list[Dealt] = []
    size = 0
    for to, columns in batches:
        held.append((to, columns))
        size += sum(column.nbytes for column in columns)
        del to, columns
        if size >= round_bytes:
            _deal_round(writer, slots, held)
            size = 0
    if held:
        _deal_round(writer, slots, held)


def scatter(task: Task, blocks: Blocks, sizes: Sizes, batches: Iterable[Sequence[np.ndarray]]) -> None:
    """Write a range's results, with their row numbers first, for the blocks to fetch."""
    dealt = (((columns[0] >> blocks.bits).astype(np.uint32, copy=False), columns) for columns in batches)
    with piece_writer(task.path, len(blocks)) as writer:
        deal(writer, range(len(blocks)), dealt, sizes.round_bytes)


def _deal_round(writer: PieceWriter, slots: range, held: list[Dealt]) -> None:
    from promethee_scale.kernels.dealing import grouped

    plain = [isinstance(column, np.ndarray) for column in held[0][1]]
    parts, first = [], 0
    for to, columns in held:  # Arrow's columns follow the positions.
        positions = [] if all(plain) else [np.arange(first, first := first + len(to), dtype=np.uint32)]
        parts.append((to, [column for column in columns if isinstance(column, np.ndarray)] + positions))
    starts, numbers = grouped(parts, len(slots))
    arrays = [pa.concat_arrays([columns[at] for _, columns in held]) for at in range(len(plain)) if not plain[at]]
    del parts, columns
    held.clear()
    arrays = [array.take(to_arrow(numbers[-1])) for array in arrays]
    ordered = as_piece([(numbers if is_plain else arrays).pop(0) for is_plain in plain])
    for slot, start, stop in zip(slots, starts.tolist(), starts[1:].tolist(), strict=False):
        if start < stop:
            writer.write(slot, ordered.slice(start, stop - start))
