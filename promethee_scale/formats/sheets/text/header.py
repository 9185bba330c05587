"""Finding a table's header, and naming its columns."""

import re
from collections.abc import Collection, Mapping, Sequence
from statistics import median_high

from promethee_scale.formats.sheets.screening import words
from promethee_scale.formats.sheets.text.blocks import Page, Record, is_figure
from promethee_scale.model.cell_range import column_of, letters
from promethee_scale.model.names import fold
from promethee_scale.table.table import label_key, value_key


def names_matched(names: Sequence[str], wanted: Collection[str]) -> int:
    return len({fold(name) for name in wanted} & {fold(name) for name in names})


def joined(header: Sequence[Record]) -> list[str]:
    """One name for each column. A blank upper cell continues the one to its left, as a merged one does."""
    names, upper = [], [""] * len(header)
    for at in range(max((record.extent for record in header), default=0)):
        cells = [record.cell(at) for record in header]
        first = next((level for level, cell in enumerate(cells) if cell), 0)
        upper = upper[:first] + cells[first:]
        names.append(" / ".join(dict.fromkeys(filter(None, upper))))
    return names


def find_header(rows: Sequence[Record], wanted: Collection[str], line: int | None, height: int) -> list[Record]:
    """The rows that name the wanted columns or, with none, start at the first that is as full as the table."""
    if line:
        # 0.1.0 counted the lines of text, which differ from its rows only below a cell with a line break.
        starts = [at for key in (0, 1) for at, record in enumerate(rows) if record[key] == line]
    else:
        starts = [_shaped(rows), *range(len(rows))] if rows else []
    headers = (list(rows[at : at + height]) for at in starts)
    return max(headers, key=lambda header: names_matched(joined(header), wanted), default=[])


def _shaped(rows: Sequence[Record]) -> int:
    typical = median_high(record.filled for record in rows[len(rows) // 2 :])
    # A column of row labels often has no name.
    full = [at for at, row in enumerate(rows) if row.filled >= typical or row.filled == typical - 1 > 1]
    return next((at for at in full[:10] if not rows[at].figures), full[0])


def lacks_first_name(
    names: Sequence[str], header: Record, body: Sequence[Record], page: Page, wanted: Mapping[str, str], first: str
) -> bool:
    """Whether the names belong one column further right, as R writes them. `first` is the first column's letter.

    Each row then has one cell more than the header. So has each row under an unnamed last column, and each row with a
    decimal comma between commas, and a wrong guess would rank the wrong columns.
    """
    width, labels = len(names), [record.cell(0) for record in body]
    longer = sum(record.extent == width + 1 for record in body)
    if not names[0] or longer <= len(body) / 2 or any(record.extent > width + 1 for record in body):
        return False
    keys = {key for key, name in wanted.items() if fold(name) == fold(names[0])}
    as_value, as_label = (any(key == make(wanted[key]) for key in keys) for make in (value_key, label_key))
    are_names = not any(map(is_figure, labels))
    if names_matched([first], wanted.values()) and not names_matched(names, [first]):
        return True
    if are_names and as_value and not as_label:
        return True
    if len(set(labels)) < len(labels) or (page.delimiter and len(header.cells) > width):
        return False
    has_figures = [any(is_figure(record.cell(at)) for record in body) for at in (1, width)]
    if are_names and has_figures[0] and (as_label or words.names_alternatives(names[0])):
        return False
    if page.quotes_names:
        return True
    counts_up = labels == [str(number + 1) for number in range(len(labels))]
    may_guess = page.delimiter != "," if page.delimiter else not wanted
    return may_guess and has_figures[1] and (are_names or (counts_up and not words.names_alternatives(names[0])))


def own_name(column: int, transposed: bool, taken: Collection[str]) -> str:
    """For an unnamed column: its letter or, as a row of the sheet, its number."""
    name = str(column) if transposed else letters(column)
    return f"{'row' if transposed else 'column'} {name}" if fold(name) in taken else name


def column_named(name: str, transposed: bool) -> int | None:
    """The column whose own name this may be."""
    name = re.sub("^(row|column) ", "", fold(name))
    return int(name) if transposed and re.fullmatch("[0-9]{1,5}", name) else column_of(name)
