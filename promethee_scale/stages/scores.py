"""The results of a run in row order, read by their output column names."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from promethee_scale.stages.scratch_files import RowValues


@dataclass(frozen=True)
class Scores:
    rows: int
    """All the input's rows, the dropped ones too."""
    merged: RowValues
    extra: Mapping[str, RowValues] = field(default_factory=dict)
    """Ranks and unicriterion flows, as far as they were asked for."""

    def read(self, names: Sequence[str], start: int, stop: int) -> list[np.ndarray]:
        columns = {name: self.extra[name].read(start, stop).ravel() for name in names if name in self.extra}
        if len(columns) < len(set(names)):
            plus, minus = self.merged.read(start, stop).T
            columns |= {"phi": plus - minus, "phi_plus": plus, "phi_minus": minus}
        return [columns[name] for name in names]

    def ranked(self, names: Sequence[str], start: int, stop: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The numbers and the columns of the rows that were not dropped."""
        columns = self.read(names, start, stop)
        rows, dropped = np.arange(start, stop), np.isnan(columns[0])
        return (rows[~dropped], [column[~dropped] for column in columns]) if dropped.any() else (rows, columns)

    def batches(self, names: Sequence[str]) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
        """All ranked rows, in batches that are never empty."""
        size = min(2**20 // len(names), 2**17)
        for start in range(0, self.rows, size):
            rows, columns = self.ranked(names, start, min(start + size, self.rows))
            if len(rows):
                yield rows, columns
