"""The results of a run in row order, read by their output column names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from promethee_scale.kernels.keys import float_keys
from promethee_scale.stages.columns import Groups
from promethee_scale.stages.sizes import Blocks
from promethee_scale.stages.store import Files


@dataclass(frozen=True)
class Scores:
    """Each file holds a block's float64 values, and NaN for the rows that are not ranked."""

    blocks: Blocks
    merged: Files
    extra: Mapping[str, Files] = field(default_factory=dict)
    """Ranks and unicriterion flows, as far as they were asked for."""
    groups: Groups | None = None
    group: int | None = None
    """The number of the only one whose rows count as ranked."""

    def read(self, names: Sequence[str], start: int, stop: int) -> list[np.ndarray]:
        columns = {
            name: self.blocks.read(self.extra[name], "f8", 1, start, stop) for name in names if name in self.extra
        }
        if len(columns) < len(set(names)):
            plus, minus = self.blocks.read(self.merged, "f8", 2, start, stop).reshape(-1, 2).T
            columns |= {"phi_plus": plus, "phi_minus": minus} | ({"phi": plus - minus} if "phi" in names else {})
        return [columns[name] for name in names]

    def ranked(self, names: Sequence[str], start: int, stop: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers and the columns of the rows that are ranked."""
        columns = self.read(names, start, stop)
        rows, dropped = np.arange(start, stop), np.isnan(columns[0])
        if self.groups and self.group is not None:
            dropped |= self.groups.read(start, stop)[0] != self.group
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


@dataclass(frozen=True)
class ScoreKeys:
    """Scores to order the rows by, within their groups."""

    scores: Scores
    names: tuple[str, ...]
    descending: bool

    @property
    def leads_with_group(self) -> bool:
        """Two ranks need no key for the group. They are moved, so that no row outranks one of another group."""
        return self.scores.groups is not None and len(self.names) == 1

    def keyed(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        start, stop = self.scores.blocks.span(block)
        keys, filled = np.empty((self.leads_with_group + len(self.names), stop - start), np.uint64), 0
        numbers = np.empty(stop - start, self.scores.blocks.row_type)
        groups = self.scores.groups.read(start, stop) if self.scores.groups else None
        for rows, columns in self.scores.batches(self.names, start, stop):
            here = slice(filled, filled := filled + len(rows))
            numbers[here] = rows
            if groups and self.leads_with_group:
                keys[0, here] = groups[0][rows - start]
            elif groups:
                before, size = (column[rows - start] for column in groups)
                columns = [columns[0] + before, columns[1] - before - size]
            for key, column in zip(keys[self.leads_with_group :], columns, strict=True):
                key[here] = float_keys(-column if self.descending else column)
        return keys[:, :filled], numbers[:filled]
