"""Ranks and PROMETHEE I dominance: a sweep over each sorted range, whose results go back to the rows."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from promethee_scale.kernels.keys import key_floats
from promethee_scale.kernels.ranks import Front, Ranker
from promethee_scale.stages.pieces import read_slot
from promethee_scale.stages.ranges import Index, Ranges
from promethee_scale.stages.scatter import scatter
from promethee_scale.stages.sizes import Blocks, Sizes
from promethee_scale.stages.store import Files
from promethee_scale.stages.task import Facts, Task


@dataclass(frozen=True)
class Sweep:
    keys: int
    """One key gives ranks, and two give whether a row is unbeaten."""
    top: int | None = None

    @property
    def _method(self) -> type[Ranker] | type[Front]:
        return Ranker if self.keys == 1 else Front

    def summary(self, columns: list[np.ndarray]) -> np.ndarray:
        return self._method.summary(*map(key_floats, columns))

    def over(self, task: Task, ranges: Ranges, index: Files) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """For each chunk of the task's range: its last column, and the result for each row up to the top."""
        chunks = Index(index)
        own = chunks.chunks_of(task.number)
        method = self._method(chunks.summaries[: own.start].view(np.float64))
        left = (self.top or 2**63) - chunks.rows_before(own.start)
        reader = ranges.reader(task)
        for chunk in own:
            if left <= 0:
                break
            *keys, last = (reader.read(*chunks.place(chunk), column) for column in range(self.keys + 1))
            yield last[:left], method.assign(*map(key_floats, keys))[:left]
            left -= len(last)


def rank(task: Task, *, sweep: Sweep, ranges: Ranges, index: Files, blocks: Blocks, sizes: Sizes) -> Facts:
    results = ([rows, values.astype(np.float64)] for rows, values in sweep.over(task, ranges, index))
    scatter(task, blocks, sizes, results)
    return {}


def place(task: Task, *, ranked: Files, blocks: Blocks) -> Facts:
    """Write a block's results in row order, with NaN for a row that has none."""
    start, stop = blocks.span(task.number)
    placed = np.full(stop - start, np.nan)
    for rows, values in read_slot(ranked, task.number):
        placed[rows - rows.dtype.type(start)] = values
    with open(task.path, "wb") as file:
        file.write(placed.data)
    return {}
