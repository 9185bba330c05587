"""The results of a run in row order, read by their output column names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from promethee_scale.kernels.keys import float_keys
from promethee_scale.stages.sizes import Blocks
from promethee_scale.stages.store import Files, Reader


@dataclass(frozen=True)
class Scores:
    """Each file holds a block's float64 values, and NaN for its dropped rows."""

    blocks: Blocks
    merged: Files
    extra: Mapping[str, Files] = field(default_factory=dict)
    """Ranks and unicriterion flows, as far as they were asked for."""

    def read(self, names: Sequence[str], start: int, stop: int) -> list[np.ndarray]:
        columns = {name: self._values(self.extra[name], 1, start, stop) for name in names if name in self.extra}
        if len(columns) < len(set(names)):
            plus, minus = self._values(self.merged, 2, start, stop).reshape(-1, 2).T
            columns |= {"phi_plus": plus, "phi_minus": minus} | ({"phi": plus - minus} if "phi" in names else {})
        return [columns[name] for name in names]

    def ranked(self, names: Sequence[str], start: int, stop: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers and the columns of the rows that were not dropped."""
        columns = self.read(names, start, stop)
        rows, dropped = np.arange(start, stop), np.isnan(columns[0])
        return (rows[~dropped], [column[~dropped] for column in columns]) if dropped.any() else (rows, columns)

    def batches(
        self, names: Sequence[str], start: int = 0, stop: int | None = None
    ) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """Ranked rows, in batches that are never empty."""
        size, stop = min(2**20 // len(names), 2**17), self.blocks.rows if stop is None else stop
        for first in range(start, stop, size):
            rows, columns = self.ranked(names, first, min(first + size, stop))
            if len(rows):
                yield rows, columns

    def _values(self, files: Files, width: int, start: int, stop: int) -> np.ndarray:
        parts = []
        for block, first, last in self.blocks.within(start, stop):
            with Reader(files[block]) as file:
                parts.append(np.frombuffer(file.read(8 * width * first, 8 * width * (last - first))))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)


@dataclass(frozen=True)
class ScoreKeys:
    """Scores to order the rows by."""

    scores: Scores
    names: tuple[str, ...]
    descending: bool

    def keyed(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        start, stop = self.scores.blocks.span(block)
        keys, filled = np.empty((len(self.names), stop - start), np.uint64), 0
        numbers = np.empty(stop - start, self.scores.blocks.row_type)
        for rows, columns in self.scores.batches(self.names, start, stop):
            here = slice(filled, filled := filled + len(rows))
            numbers[here] = rows
            for key, column in zip(keys, columns, strict=True):
                key[here] = float_keys(-column if self.descending else column)
        return keys[:, :filled], numbers[:filled]
