"""Where a sheet's table is, among titles, parameters and other blocks. It is judged from the first rows."""

from dataclasses import dataclass, field
from itertools import groupby, pairwise
from typing import Any

from promethee_scale.formats.sheets.screening import words
from promethee_scale.formats.sheets.text.blocks import Record, is_figure
from promethee_scale.formats.sheets.text.header import joined
from promethee_scale.init.headers import Rows, header_of, heads, holds_data, is_parameter, label, numeric_columns
from promethee_scale.model.cell_range import CellRange
from promethee_scale.model.names import fold


@dataclass
class Found:
    """A table. Its rows start at the left edge of its columns, which count from 0 in the sheet."""

    start: int
    stop: int
    header: Rows
    body: Rows
    others: list[tuple[CellRange, str]] = field(default_factory=list)
    """The blocks that are left out, and why."""

    @property
    def area(self) -> CellRange:
        return CellRange((self.header or self.body)[0].row, self.start + 1, self.body[-1].row, self.stop)

    @property
    def data(self) -> Rows:
        return [row for row in self.body if holds_data(row)]

    @property
    def names(self) -> set[str]:
        return {name for row in self.data if (name := label(row))}

    @property
    def weight(self) -> float:
        """How many numbers it has. A list of parameters counts for little, and so does working."""
        kinds = [words.label_of(name) for name in joined(self.header)[1:] if name]
        is_parameters = 2 * sum(bool(kind and kind.kind in words.PARAMETERS) for kind in kinds) > len(kinds)
        names, data = joined(self.header), self.data
        unnamed = [at for at in numeric_columns(data) if at >= len(names) or not names[at]] if data else []
        is_working = len(unnamed) > 1 and 2 * len(self.names) < len(data)  # Nothing names its rows or its columns.
        return sum(row.figures for row in data) / (100 if is_parameters else 20 if is_working else 1)


def _strips(rows: Rows) -> list[tuple[int, int]]:
    """Runs of columns. One with no table of its own, such as a column of remarks, goes with the run before it."""
    wide = [row for row in rows if row.filled > 1] or rows
    used: dict[int, set[int]] = {}
    for row in wide:
        for at, cell in enumerate(row.cells):
            if cell.strip():
                used.setdefault(at, set()).add(row.row)
    runs = [[at for _, at in run] for _, run in groupby(enumerate(sorted(used)), lambda pair: pair[1] - pair[0])]
    strips: list[tuple[int, int]] = []
    for start, stop in (part for run in runs for part in _split_at_repeats(wide, run[0], run[-1] + 1)):
        if strips and not _stands_apart(_cut(wide, *strips[-1]), _cut(wide, start, stop)):
            start = strips.pop()[0]
        strips.append((start, stop))
    return strips


def _split_at_repeats(rows: Rows, start: int, stop: int) -> list[tuple[int, int]]:
    """Where the first column's names come again, and other names of the header with them."""
    some = [row for row in rows[:40] if row.figures and row.cell(start) and not is_figure(row.cell(start))]
    cuts = [
        at
        for at in range(start + 2, stop - 1)
        if len(some) > 1 and all(row.cell(at) == row.cell(start) for row in some)
    ]
    return list(pairwise([start, *cuts, stop]))


def _cut(rows: Rows, start: int, stop: int | None) -> Rows:
    return [part for row in rows if (part := row.cut(start, stop)).filled]


def _stands_apart(left: Rows, right: Rows) -> bool:
    if sum(row.filled > 1 for row in right) < 2 and sum(row.figures for row in right) < 2:
        return False
    rows = [{row.row for row in side if row.filled > 1 or len(row.cells) == 1} for side in (left, right)]
    names = [{name for row in side if row.figures and (name := label(row))} for side in (left, right)]
    headings = [
        {fold(cell) for row in side[:5] if not row.figures for cell in row.cells if cell.strip()}
        for side in (left, right)
    ]
    is_level = len(rows[0] & rows[1]) >= 0.8 * len(rows[0] | rows[1])
    is_headless = [not any(not row.figures and row.filled > 1 for row in side[:5]) for side in (left, right)]
    if is_headless == [False, True] and not names[1] and sum(row.figures > 1 for row in right) > 1:
        return True
    if any(row.figures for row in left) and max(row.filled for row in right) == 1:
        return False
    return (
        (not is_level and (bool(names[1]) or not rows[1] <= rows[0]))
        or 2 * len(names[0] & names[1]) > len(names[1])
        or 2 * len(headings[0] & headings[1]) > len(headings[1])
        or 2 * len({fold(name) for name in names[1]} & headings[0]) > len(names[1])
        or 2 * sum(map(is_parameter, right)) > len(right)
    )


def _tables(rows: Rows, start: int, stop: int) -> list[Found]:
    """The tables of one strip, from top to bottom."""
    tables: list[Found] = []
    waiting: Rows = []
    """The rows since the last one of data."""
    is_data, seen = [holds_data(row) for row in rows], set[str]()
    data = [row for row, has_figures in zip(rows, is_data, strict=True) if has_figures]
    done = 0
    for at, row in enumerate(rows):
        is_break = not tables or bool(waiting) or row.row > rows[at - 1].row + 1
        after, done = data[done + 1 : done + 31] if is_break else [], done + is_data[at]
        is_apart = not tables or (waiting or [row])[0].row > tables[-1].body[-1].row + 1
        if not is_data[at] or (
            is_apart and after and not header_of(waiting, [row, *after]) and heads(row, _run(row, after) or after)
        ):
            waiting.append(row)
            continue
        run = [row, *_run(row, after)]
        header = header_of(waiting, run) if is_break else []
        if header and len(tables) == 1 and _holds_only_parameters(tables[0], header, run):
            tables.clear()
        if not tables or (is_break and _starts_anew(tables[-1], seen, header, run, waiting)):
            above = [other for other in waiting if not header or other.row < header[0].row]
            if tables:
                tables[-1].body += _trailing(tables[-1], above)
            rest = [other for other in waiting if header and other.row > header[-1].row]
            tables.append(Found(start, stop, header, rest))
            seen = set()
        else:
            tables[-1].body += waiting
        tables[-1].body.append(row)
        seen.add(label(row))
        waiting = []
    if tables:
        tables[-1].body += _trailing(tables[-1], waiting, is_last=True)
    return tables


def _holds_only_parameters(first: Found, header: Rows, run: Rows) -> bool:
    """A few rows of numbers, above the header of some more. `init` names those that it does not use."""
    is_attached = first.body[-1].row + 1 == header[0].row
    return not first.header and (is_attached or not first.names) and len(first.body) < min(len(run), 4)


def _run(row: Record, after: Rows) -> Rows:
    """Those that follow it with no gap."""
    return [other for step, other in enumerate(after, 1) if other.row == row.row + step]


def _trailing(table: Found, rows: Rows, is_last: bool = False) -> Rows:
    """Of the rows after a table's data, those that are still within it."""
    attached = _run(table.body[-1], rows)
    return rows if is_last and all(row.filled == 1 or is_parameter(row) for row in rows[len(attached) :]) else attached


def _starts_anew(table: Found, seen: set[str], header: Rows, run: Rows, waiting: Rows) -> bool:
    names = {name for row in run if (name := label(row))}
    criteria = {fold(name) for name in joined(table.header)}
    if len(names) > 1 and _repeats(names, seen, 0.8) and len(names) >= 0.9 * len(run):
        return True
    if 2 * len({fold(name) for name in names} & criteria) > len(names):
        return True
    has_gap = run[0].row > table.body[-1].row + len(waiting) + 1 or any(row.filled == 1 for row in waiting)
    if header and has_gap:
        return {fold(name) for name in joined(header)[1:]} - criteria != set() or not table.header
    if not has_gap or all(words.label_of(label(row)) for row in run):
        return False
    own, usual = numeric_columns(run), numeric_columns(table.data)
    if len(run) > 1 and max(own, default=0) >= max(row.extent for row in table.header + table.body):
        return True
    return not own & usual or (len(run) > 1 and (2 * len(own) <= len(usual) > 2 or 2 * len(usual) <= len(own)))


def find_table(rows: Rows, start: int = 0, depth: int = 2) -> Found | None:
    """The first table that is about as large as any. None if no row has a number."""
    strips = _strips(rows) if rows else []
    tables = [
        table for left, right in strips for table in _tables(_cut(rows, left, right), start + left, start + right)
    ]
    if not tables:
        return None
    weights = [0 if _is_working(table, tables[:at]) else table.weight for at, table in enumerate(tables)]
    large = [table for table, weight in zip(tables, weights, strict=True) if weight >= 0.5 * max(weights)]
    main = min(
        large,
        key=lambda table: (not table.header, table.area.top // 4 if len(strips) > 1 else table.area.top, table.start),
    )
    others = [(table.area, _why(table, main)) for table in tables if table is not main]
    # Another block may have hidden a gap between this one and its neighbour.
    if others and depth > 1 and (inner := find_table(main.header + main.body, main.start, depth - 1)):
        main = inner
    main.others += others
    return main


def _repeats(names: set[str], earlier: set[str], share: float) -> bool:
    return bool(names) and sum(words.repeats(name, earlier) for name in names) >= share * len(names)


def _is_working(table: Found, earlier: list[Found]) -> bool:
    """Whether it compares the alternatives of an earlier table in pairs, and so is larger than that."""
    names, columns = table.names, set(filter(None, joined(table.header)[1:]))
    return any(
        _repeats(names, own := other.names, 0.8) and (not names & own or _repeats(columns, own, 0.8))
        for other in earlier[:3]
    )


def _why(table: Found, main: Found) -> str:
    if _repeats(table.names, main.names, 0.51):
        return "repeats the names of the alternatives"
    return "is another block"


def settings_for(table: Found, rows: Rows, is_whole: bool) -> dict[str, Any]:
    """The keys without which `rank` would read other cells. `is_whole` says that no more rows follow these."""
    area, settings = table.area, dict[str, Any]()
    inside = _cut(rows, table.start, table.stop)
    goes_on = inside[-1].row > table.body[-1].row
    above = [row for row in inside if row.row < area.top]
    beside = [row for row in rows if area.has_row(row.row) and row.filled > row.cut(table.start, table.stop).filled]
    is_crowded = len(beside) > 1 and any(row.figures > row.cut(table.start, table.stop).figures for row in beside)
    is_crowded |= any(row.cut(0, table.start).filled for row in beside)
    if goes_on or table.others or is_crowded or (above and not table.header):
        closes = goes_on and (is_whole or any(other.top > area.top for other, _ in table.others))
        settings["range"] = area if closes else area._replace(bottom=None)
    if not table.header:
        settings["header_row"] = 0
    elif len(table.header) > 1:
        settings["header_rows"] = len(table.header)
    return settings
