"""Cells that do not store what a reader of the sheet sees in them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np

from promethee_scale.model.cell_range import CellRange, cell_name

MERGED, UNCALCULATED, ZERO = range(3)
_WARNINGS = {
    MERGED: (
        "In {sheet}, {cells} is merged{more}. A merged value counts for its first cell alone, and not for the others "
        "of column {column!r}. Unmerge them, and give each its value."
    ),
    UNCALCULATED: (
        "In {sheet}, {cells} of column {column!r} has a formula with no stored result{more}, so it is read as text. "
        "Open the workbook in a spreadsheet program, and save it."
    ),
    ZERO: (
        "In {sheet}, {cells} of column {column!r} has a formula whose stored result is 0{more}. The program that wrote "
        "the file seems not to have calculated it. Open the workbook in a spreadsheet program, and save it."
    ),
}
_MOST_NOTED = 1_000_000


@dataclass
class Doubts:
    """Of one sheet, noted as its cells stream by."""

    asks_for_calculation: bool = False
    has_results: bool = False
    """Whether any formula stores something other than 0."""
    _noted: dict[int, list[np.ndarray]] = field(default_factory=dict)
    _counts: dict[int, int] = field(default_factory=dict)

    def note(self, kind: int, ranges: np.ndarray) -> None:
        """Each row of `ranges` is as a `CellRange`."""
        if len(ranges) and self._counts.get(kind, 0) < _MOST_NOTED:
            self._noted.setdefault(kind, []).append(ranges)
            self._counts[kind] = self._counts.get(kind, 0) + len(ranges)

    def note_cells(self, kind: int, rows: np.ndarray, columns: np.ndarray) -> None:
        """Columns count from 0."""
        self.note(kind, np.column_stack([rows, columns + 1, rows, columns + 1]))

    def warnings(self, sheet: str, rows: np.ndarray, columns: Mapping[int, str], is_transposed: bool) -> Iterator[str]:
        """Of the cells that were read: in some rows of the table, in ascending order, and some of its columns."""
        for kind, parts in sorted(self._noted.items()):
            if kind == ZERO and not self.asks_for_calculation and (self.has_results or self._counts[kind] < 2):
                continue
            ranges = np.concatenate(parts)
            top, left, bottom, right = (ranges[:, [1, 0, 3, 2]] if is_transposed else ranges).T
            hits: dict[int, str] = {}
            for column, name in columns.items():
                first = top + ((kind == MERGED) & (left == column))
                has_rows = rows.searchsorted(first) < rows.searchsorted(bottom, "right")
                hits |= dict.fromkeys(np.flatnonzero(has_rows & (left <= column) & (column <= right)).tolist(), name)
            if hits:
                area = CellRange(*ranges[at := min(hits)].tolist())
                cells = str(area) if kind == MERGED else cell_name(area.top, area.left)
                more = f", like {len(hits) - 1:,} more" if len(hits) > 1 else ""
                yield _WARNINGS[kind].format(sheet=sheet, cells=cells, more=more, column=hits[at])
