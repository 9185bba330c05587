"""Whether a table has its criteria in rows. Numbers alone never say so: that takes a clue in words too."""

import math
from statistics import fmean, pvariance

from promethee_scale.formats.sheets.screening import words
from promethee_scale.formats.sheets.text.blocks import Record
from promethee_scale.formats.sheets.text.header import joined
from promethee_scale.init.finding import Found
from promethee_scale.init.headers import label
from promethee_scale.init.parameters import number_in


def why_transposed(table: Found) -> str | None:
    names, data = joined(table.header), table.data[:50]
    if len(data) < 2 or len(data) < len([row for row in table.body[:50] if row.figures]) - 1:
        return None
    if len(data) > 2 and (last := words.label_of(label(data[-1]))) and last.kind == "total":
        data = data[:-1]
    columns = [[row.measured(at) for row in data] for at in range(1, len(names))]
    kinds = [named.kind if (named := words.label_of(name)) and named.is_exact else None for name in names[1:]]
    numbers = [[number_in(cell, None) for cell in cells] for cells in columns]
    others = [
        [math.log10(abs(number)) if number else 0 for number in column]
        for column, kind in zip(numbers, kinds, strict=True)
        if kind not in words.PARAMETERS and None not in column
    ]
    if len(others) < 2:
        return None
    clues = []
    for name, kind, cells, values in zip(names[1:], kinds, columns, numbers, strict=True):
        stated = words.kind_of_words(cells) if all(cells) else None
        if stated in ("direction", "function") and (kind in words.PARAMETERS or not name):
            return f"its column {name!r} holds {stated}s"
        if kind == "weight" and None not in values:
            are_shares = round(sum(filter(None, values)), 2) in (1, 100) and len(others) > 2
            clues += [f"it has a column {name!r}"] * (2 if are_shares else 1)
        elif kind in ("direction", "type") and set(values) == {-1, 1}:
            clues += [f"its column {name!r} holds directions"] * 2
        elif kind in ("q", "p", "unit") and not (kind == "unit" and stated != "unit"):
            clues.append(f"it has a column {name!r}")
    if words.names_criteria(corner := label(table.header[-1])) and corner == names[0]:
        clues.insert(0, f"its first column is called {corner!r}")
    along_rows = fmean(pvariance(row) for row in zip(*others, strict=True))
    down_columns = fmean(map(pvariance, others))
    if along_rows > 4 * down_columns:  # Each column has a size of its own, as criteria have.
        return None
    rows_are_alike = down_columns > 0.1 + 10 * along_rows
    has_corner = words.names_criteria(names[0])
    needed = 2 if has_corner or len(others) > 2 else 3
    is_clear = len(clues) + rows_are_alike >= needed and (has_corner or rows_are_alike or len(set(clues)) > 1)
    return " and ".join(dict.fromkeys(clues)) if is_clear else None


def why_maybe_transposed(body: list[Record], names: list[str]) -> str | None:
    """By shape alone, which is enough for a warning: a column of weights, beside directions or alike columns."""
    data = [row for row in body if label(row) and row.figures > 1]
    if not 3 <= len(data) <= 50:
        return None
    columns = [[row.measured(at) for row in data] for at in range(1, len(names))]
    numbers = [[number_in(cell, ".") or 0 for cell in cells] for cells in columns]
    sizes = [[math.log10(number) for number in column] for column in numbers if min(column) > 0]
    clues = []
    if any(round(sum(column), 2) in (1, 100) and min(column) > 0 for column in numbers):
        clues.append("one column adds up to 1 or 100")
    if any({cell[:2].lower() for cell in cells} == {"mi", "ma"} for cells in columns):
        clues.append("one has min and max")
    triples = zip(sizes, sizes[1:], sizes[2:], strict=False)
    if any(fmean(map(pvariance, some)) > 0.2 + 20 * fmean(map(pvariance, zip(*some, strict=True))) for some in triples):
        clues.append("each row has a size of its own")
    return " and ".join(clues) if len(clues) > 1 else None
