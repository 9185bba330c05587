"""Telling a sheet's rows apart: data, parameters, and the names of columns."""

import re

from promethee_scale.formats.sheets.screening import words
from promethee_scale.formats.sheets.text.blocks import Record, is_figure
from promethee_scale.formats.sheets.text.header import joined
from promethee_scale.model.names import fold
from promethee_scale.table.values import MISSING_WORDS

Rows = list[Record]


def label(row: Record) -> str:
    return next((cell.strip() for cell in row.cells[:3] if cell.strip() and not is_figure(cell)), "")


def is_parameter(row: Record) -> bool:
    first = next(at for at, cell in enumerate(row.cells) if cell.strip())
    named, cells = words.label_of(label(row)), [cell.strip() for cell in row.cells]
    if words.kind_of_words(cells[1:] if not first else cells) and (not first or len(cells) - first > 1):
        is_named = named or not label(row) or first or words.kind_of_words(cells[1:]) != "unit"
        return bool(is_named) and not (row.figures and not named and words.kind_of_words(cells[1:]) == "unit")
    # A header may well start with Type or Unit.
    return bool(named and named.kind in words.PARAMETERS and named.is_exact and row.figures >= (row.filled - 1) / 2)


def holds_data(row: Record) -> bool:
    return bool(row.figures) and not is_parameter(row)


def numeric_columns(data: Rows) -> set[int]:
    some = data[:30]
    columns = [
        [cell for row in some if _has_value(cell := row.cell(at))] for at in range(max(row.extent for row in some))
    ]
    return {at for at, cells in enumerate(columns) if 2 * sum(map(is_figure, cells)) > len(cells)}


def _has_value(cell: str) -> bool:
    return fold(cell) not in MISSING_WORDS and any(map(str.isalnum, cell))


def heads(row: Record, below: Rows) -> bool:
    """Whether a row has names over the numbers of some rows."""
    numeric = sorted(numeric_columns(below))
    cells = [cell for at in numeric if (cell := row.cell(at))]
    if is_parameter(row) or not cells or (2 * len(cells) < len(numeric) and row.filled < 2):
        return False
    texts = [cell for cell in cells if not is_figure(cell)]
    if row.filled == 1 < max(other.filled for other in below[:30]) and (len(numeric) > 1 or row.cell(0)):
        return False
    names, figures = set(filter(_has_value, texts)), [cell for cell in cells if is_figure(cell)]
    if figures and len(names) <= len(figures) and _fits_in(row, numeric, below):
        return _is_series(row, figures, below, has_names=False)  # Else it is data, with a remark in a cell.
    if 2 * len(names) >= len(cells) or (not figures and len(set(texts)) > 1):
        return True
    return _is_series(row, figures, below, bool(names))


def _fits_in(row: Record, numeric: list[int], below: Rows) -> bool:
    """Whether its numbers are about as long as those under them."""

    def digits(cell: str) -> int:
        return sum(map(str.isdigit, re.sub(r"[.,]\d{1,2}$|[.,]\d{4,}$", "", cell)))

    return all(
        any(abs(digits(other.cell(at)) - digits(row.cell(at))) <= 1 for other in below[:30] if other.cell(at))
        for at in numeric
        if is_figure(row.cell(at))
    )


def _is_series(row: Record, cells: list[str], below: Rows, has_names: bool) -> bool:
    """Years, dates or 0, 1, 2 as the names of columns."""
    if len(set(cells)) < len(cells):
        return False

    def are_years(some: list[str]) -> bool:
        return bool(some) and all(
            re.fullmatch(r"(19|20)\d\d([-/.]\d\d?){0,2}|(\d\d?[-/.]){1,2}(19|20)\d\d", cell) for cell in some
        )

    under = [other.cell(at) for other in below[:5] for at, cell in enumerate(row.cells) if cell.strip() in cells]
    if are_years(cells) and not are_years(under):
        return True
    has_corner = not row.cell(0) and all(other.cell(0) for other in below[:5])
    counts = cells in ([str(first + n) for n in range(len(cells))] for first in (0, 1)) and len(cells) > 1
    own, next_one = (
        words.names_alternatives(name) or words.names_criteria(name) for name in map(label, (row, below[0]))
    )
    is_named = has_names or (own and not next_one)
    return is_named or (counts and (has_corner or cells[0] == "0"))


def header_of(above: Rows, run: Rows) -> Rows:
    naming = [at for at, row in enumerate(above) if heads(row, run)]
    if not naming:
        return []
    while len(naming) > 1 and _describes(above[naming[-1]], above[naming[-2]], naming[-1] - naming[-2]):
        naming.pop()
    lower = above[at := naming[-1]]
    if not at or (upper := above[at - 1]).row != lower.row - 1 or is_parameter(upper):
        return [lower]
    names = [fold(cell) for cell in lower.cells if cell.strip()]
    width = max(row.extent for row in run)
    is_whole = upper.filled >= width and len({fold(cell) for cell in upper.cells if cell.strip()}) == upper.filled
    if is_whole and ((not lower.cell(0) and run[0].cell(0)) or words.kind_of_words(lower.cells[1:]) == "unit"):
        return [upper]  # The lower one holds units or explanations.
    fills_gaps = upper.filled > 1 and any(
        upper.cell(at) and not lower.cell(at) and run[0].cell(at) for at in range(width)
    )
    spans = not upper.cell(0) and upper.filled > 1 and not upper.figures
    tells_apart = len(set(names)) < len(names) and upper.filled > 1
    return [*_third(above[: at - 1], upper, lower), upper, lower] if fills_gaps or spans or tells_apart else [lower]


def _describes(row: Record, upper: Record, steps: int) -> bool:
    """Whether it says something in words of the columns that a row so many steps above has named."""
    named = words.label_of(label(row))
    is_about = named and named.is_exact and named.kind in (*words.PARAMETERS, "remark")
    return bool(is_about) and row.row - upper.row == steps and all(upper.cell(at) for at in range(1, row.extent))


def _third(above: Rows, upper: Record, lower: Record) -> Rows:
    names = [name for name in joined([upper, lower]) if name]
    return above[-1:] if len(set(names)) < len(names) and above and above[-1].row == upper.row - 1 else []
