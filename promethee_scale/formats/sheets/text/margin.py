"""Values to the right of a table: a remark, or the end of a row that has shifted."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from promethee_scale.formats.sheets.text.blocks import Block, figures, filled, flags, is_figure
from promethee_scale.formats.sheets.text.layout import Layout
from promethee_scale.formats.sheets.text.reading import without_gaps
from promethee_scale.model.cell_range import CellRange, cell_name, line_name
from promethee_scale.model.names import counted


@dataclass
class Margin:
    """Plain data. A cell is its line, row, column and text."""

    remarks: int = 0
    remark: list[Any] = field(default_factory=list)
    shifted: list[Any] = field(default_factory=list)
    lengths: list[Any] = field(default_factory=list)
    """Each number of cells that a line of text has, and the first such line."""

    def absorb(self, later: "Margin", lines: int, rows: int) -> None:
        """Take in the next span's, which starts after so many lines and rows."""

        def moved(cell: list[Any]) -> list[Any]:
            return cell and [cell[0] + lines, cell[1] + rows, *cell[2:]]

        self.remarks += later.remarks
        self.remark, self.shifted = self.remark or moved(later.remark), self.shifted or moved(later.shifted)
        seen = dict(self.lengths)
        self.lengths += [(cells, line + lines) for cells, line in later.lengths if cells not in seen]


class MarginWatch:
    def __init__(self, layout: Layout, missing_values: tuple[str, ...]) -> None:
        self.found, self._missing_values = Margin(), missing_values
        self._width, self._area = len(layout.names), layout.area
        self._last = layout.right
        self._of_text = bool(layout.page.delimiter)
        sound = [row for row in layout.body if not row.cell(self._width)]
        self._usual = sound or layout.body
        # In text, a line with more cells than the header has is suspect however many there are.
        has_cell = not self._of_text or not layout.header or len(layout.header[-1].cells) > self._width
        self._is_column = (has_cell or self._last == self._area.right) and 2 * len(sound) < len(layout.body)

    def note(self, block: Block) -> None:
        """Any rows may be blank within the table."""
        distances = block.beyond[0] if block.beyond else np.zeros(len(block), np.int64)
        if block.lengths is not None and len(plain := np.flatnonzero(distances == 0)):
            lengths, seen = block.lengths[plain], dict(self.found.lengths)
            firsts = [0] if lengths.min() == lengths.max() else np.sort(np.unique(lengths, return_index=True)[1])
            self.found.lengths += [
                (int(lengths[at]), int(block.lines[plain[at]])) for at in firsts if lengths[at] not in seen
            ]
        if not distances.any():
            return
        block = block.where(distances > 0)
        assert block.beyond
        distances, values = block.beyond
        is_inside = self._last + distances <= (self._area.right or np.inf)
        # Past the job's range, only text can have shifted unseen.
        shifted = self._shifted(block, distances == 1, figures(values)) & (is_inside | self._of_text)

        def first(among: np.ndarray) -> list[Any]:
            at = int(among.argmax())
            place = [int(block.lines[at]), int(block.rows[at]), self._last + int(distances[at])]
            return [*place, values[at].as_py().strip()[:80]] if among[at] else []

        remarks = is_inside & ~shifted
        self.found.absorb(Margin(int(remarks.sum()), first(remarks), first(shifted)), 0, 0)

    def _shifted(self, block: Block, is_next: np.ndarray, is_number: np.ndarray) -> np.ndarray:
        """A number right after the last one, or a row whose cells are not of their columns' kinds."""
        if self._is_column or not (is_next | is_number).any():
            return np.zeros(len(block), bool)
        misfits, has_values, share = np.zeros(len(block), bool), np.zeros(len(block), bool), None
        for at in range(self._width):
            usual = [is_figure(cell) for row in self._usual if (cell := row.cell(at))]
            share, cells = sum(usual) / len(usual) if usual else None, block.typed(at)
            has_values |= filled(cells)
            if at and (share or 0) > 0.5:
                misfits |= flags(without_gaps(cells, self._missing_values).is_valid()) & ~figures(cells)
            elif at and not share:
                misfits |= figures(cells)
        return has_values & ((is_next & is_number & (share != 0)) | (misfits & (is_next | is_number)))


def shift_problem(margin: Margin, name: str, table: CellRange, delimiter: str | None, transposed: bool) -> str | None:
    if not margin.shifted:
        return None
    line, row, column, text = margin.shifted
    place = line_name(line, transposed)
    cause = f"Put values that hold {delimiter!r} in quotes" if delimiter else "Move its cells back"
    return (
        f"{place[0].upper()}{place[1:]} of {name} has {column} cells, and the table has {table.right}, so it seems to "
        f"have shifted: {cell_name(row, column, transposed)} holds {text!r}. {cause}, or name that column."
    )


def remark_warning(margin: Margin, name: str, table: CellRange, transposed: bool) -> str | None:
    if not margin.remarks:
        return None
    _, row, column, text = margin.remark
    more = f", nor {counted(margin.remarks - 1, 'more such cell')}" if margin.remarks > 1 else ""
    return (
        f"Cell {cell_name(row, column, transposed)} of {name}, {text!r}, lies beside the table and is not read{more}. "
        f"Check that the names stand over the right columns. {range_advice(table, transposed)}"
    )


def range_advice(table: CellRange, transposed: bool) -> str:
    return f'If the table is right as it is, set range = "{table.transposed if transposed else table}".'


def uneven_lines(margin: Margin, name: str, table: CellRange, delimiter: str | None) -> str | None:
    """A comma within a number shifts a row, and an empty last cell would hide that."""
    earliest = dict(margin.lengths[:2])
    for cells, line in earliest.items():
        if cells < (table.right or 0):
            return (
                f"Line {line} of {name} has {cells} cells, and the header has {table.right}. "
                "The last cells of such lines count as empty: check that none is shifted."
            )
    if len(earliest) < 2:
        return None
    return (
        f"Line {earliest[max(earliest)]} of {name} has {max(earliest)} cells, more than other lines have. "
        f"Check that no value in it holds a {delimiter!r}."
    )
