"""The weights, directions, functions and thresholds that a sheet states, each with its cell."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pyarrow as pa

from promethee_scale.model.cell_range import cell_name
from promethee_scale.model.names import fold
from promethee_scale.model.preference import FUNCTIONS
from promethee_scale.sources.screening import words
from promethee_scale.sources.text import numbers
from promethee_scale.sources.text.blocks import Record, is_figure, transposed
from promethee_scale.sources.text.header import joined
from promethee_scale.sources.values import MISSING_WORDS

_THRESHOLDS = ("q", "p", "s", "threshold")


class Stated(NamedTuple):
    value: str | float
    cell: str
    is_percent: bool = False


@dataclass
class Parameters:
    of: dict[str, dict[str, Stated]] = field(default_factory=dict)
    """For each criterion, what is stated under each key. A `threshold` is for whichever its function takes."""
    doubts: list[str] = field(default_factory=list)

    def add(self, criterion: str, key: str, stated: Stated) -> None:
        first = self.of.setdefault(criterion, {}).setdefault(key, stated)
        if first.value != stated.value:
            self.doubts.append(
                f"The {key} of {criterion!r} is {first.value} in {first.cell}, and {stated.value} in {stated.cell}. "
                "The job has the first."
            )

    def has(self, key: str) -> bool:
        return any(key in stated for stated in self.of.values())


class Grid(NamedTuple):
    """A sheet's rows or, transposed, its columns."""

    rows: list[Record]
    is_transposed: bool
    prefix: str
    """What comes before a cell's name, if the sheet is not the table's own."""
    decimal: str | None

    @property
    def turned(self) -> "Grid":
        return self._replace(rows=transposed(self.rows), is_transposed=not self.is_transposed)


def number_in(cell: str, decimal: str | None) -> float | None:
    """With no decimal mark given, None also for one such as 1,234."""
    if not is_figure(cell):
        return None
    cells = numbers.bare(pa.array([cell.strip()]))
    found = {
        mark: numbers.parse(cells, mark, pa.float64())[0].as_py()
        for mark in ".,"
        if numbers.fits(cells, mark)[0].as_py()
    }
    number = next(iter(found.values())) if len(set(found.values())) == 1 else found.get(decimal or "")
    return number if number is not None and math.isfinite(number) else None


def read_parameters(
    grid: Grid, criteria: Collection[str], columns: Mapping[int, str], alternatives: Collection[int], found: Parameters
) -> None:
    """`columns` are where the criteria lie unless a row names them anew. `alternatives` are rows to pass over."""
    above: Record | None = None
    own = dict(columns)
    for row in grid.rows:
        if row.row in alternatives:
            columns, above = own, None
            continue
        for names in (row.cells, joined([above, row]) if above else []):
            if named := _named(names, criteria):
                columns = named if not own.items() & named.items() else own
                break
        else:
            _read_row(grid, row, columns, found)
        above = row


def _named(cells: list[str], criteria: Collection[str]) -> dict[int, str]:
    """Where a row names criteria, in full or without the unit in brackets."""
    short = [re.sub(r"\s*[(\[].*", "", fold(name)) for name in criteria]
    known = {key: name for key, name in zip(short, criteria, strict=True) if short.count(key) == 1}
    known |= {fold(name): name for name in criteria}
    named: dict[str, int] = {}
    for at, cell in enumerate(cells):
        if cell and (name := known.get(fold(cell)) or known.get(re.sub(r"\s*[(\[].*", "", fold(cell)))):
            named[name] = at if name not in named or not _is_word(cell) else named[name]
    telling = [name for name in named if not _is_word(name)]
    is_enough = len(named) > 1 or (len(named) == 1 and len(criteria) < 3)
    return {at: name for name, at in named.items()} if is_enough and (telling or len(named) == len(criteria)) else {}


def _is_word(name: str) -> bool:
    """A criterion may be called Weight."""
    return words.label_of(name) is not None or is_figure(name)


def _read_row(grid: Grid, row: Record, columns: Mapping[int, str], found: Parameters) -> None:
    cells = {at: cell for at in columns if (cell := row.measured(at)) and fold(cell) not in MISSING_WORDS}
    if not cells:
        return
    own = words.label_of(first := cells[min(cells)])  # The names may be in a column that is not the id.
    is_label = own and own.kind in words.PARAMETERS and not words.kind_of_words([first]) and len(cells) > 1
    start = min(cells) + bool(is_label)
    cells = {at: cell for at, cell in cells.items() if at >= start}
    before = [cell for at in range(start) if (cell := row.cell(at))] or [
        cell for at in range(max(columns) + 1, len(row.cells)) if (cell := row.cell(at))
    ][:1]
    label = next(filter(None, map(words.label_of, reversed(before))), None)
    values = {at: number_in(cell, grid.decimal) for at, cell in cells.items()}
    given = [_as_code(cell, values[at]) for at, cell in cells.items()]
    if label and label.kind in ("type", "direction"):
        given = words.legend_of(" ".join(before), given) or given
        label = label._replace(kind="direction") if "?" in given else label
    kind = words.kind_of_words(given)
    kind = label.kind if label and kind in (None, "unit") else kind  # 100 € is a threshold as well as a unit.
    if not before and not kind and None not in values.values() and len(values) > 1:
        kind = "weight" if round(sum(filter(None, values.values())), 2) == 1 else None
    if kind == "type":  # Nothing but 1s could be directions or functions.
        kind = None if set(given) <= {"1", "0"} else "direction" if set(given) <= {"1", "-1"} else "function"
        kind = None if set(given) == {"1", "2"} and not found.has("q") and not _has_q(grid) else kind
    if kind == "threshold" and any("perc" in fold(cell) or "proz" in fold(cell) for cell in given):
        found.doubts.append(
            f"The thresholds are percentages, by {_cell(grid, row, min(cells))}. "
            "The job takes them as absolute: correct them."
        )
    if kind == "veto":
        found.doubts.append(f"PROMETHEE has no veto, so those from {_cell(grid, row, min(cells))} on are left out.")
    if kind not in ("weight", "direction", "function", *_THRESHOLDS) or (
        kind == "direction" and set(given) & {"0", "2"}
    ):
        return
    for (at, cell), code in zip(cells.items(), given, strict=True):
        value = {"direction": words.direction_of, "function": words.function_of}.get(kind, lambda _, at=at: values[at])(
            code
        )
        if value is not None and (isinstance(value, str) or value >= 0):
            found.add(columns[at], kind, Stated(value, _cell(grid, row, at), "%" in cell))
        elif any(map(str.isalnum, cell)) and kind != "threshold":
            found.doubts.append(
                f"Cell {_cell(grid, row, at)}, {row.cell(at)[:40]!r}, could not be read as the "
                f"{kind} of {columns[at]!r}."
            )


def _has_q(grid: Grid) -> bool:
    labels = (words.label_of(cell) for row in grid.rows for cell in row.cells[:3] if cell)
    return any(label and label.kind == "q" for label in labels)


def _as_code(cell: str, number: float | None) -> str:
    return str(int(number)) if number is not None and number.is_integer() else cell


def _cell(grid: Grid, row: Record, at: int) -> str:
    return grid.prefix + cell_name(row.row, at + 1, grid.is_transposed)


def directions_in_names(names: Mapping[str, str], found: Parameters) -> None:
    """From each criterion's name to its cell. One name that ends in (min) may be in minutes, so all must have one."""
    ends = {name: re.search(r"[(\[]\s*([^()\[\]]+?)\s*[)\]]$|([↑↓])$", name[-40:]) for name in names}
    directions = {name: words.direction_of(end[1] or end[2]) if end else None for name, end in ends.items()}
    if all(directions.values()) and "max" in directions.values():
        for name, direction in directions.items():
            found.add(name, "direction", Stated(str(direction), names[name]))


def preference(stated: Mapping[str, Stated]) -> Iterator[tuple[str, Stated | None]]:
    """The function and each threshold that it takes, or None for one that is not stated. Nothing if none is."""
    given = {key: stated[key] for key in _THRESHOLDS if key in stated}
    if not (function := stated.get("function")):
        if not given.keys() - {"threshold"}:
            return
        some = {key for key in "qps" if key in given and given[key].value}
        name = (
            "linear"
            if {"q", "p"} <= some
            else "v_shape"
            if "p" in some
            else "u_shape"
            if "q" in some
            else "gaussian"
            if some
            else "usual"
        )
        function = Stated(name, "as its thresholds imply")
    yield "function", function
    taken = FUNCTIONS[str(function.value)].parameters
    for key in taken:
        # A sheet with fewer rows of thresholds than there are kinds puts s in the row for p.
        others = [given.get("threshold"), given.get("p") if key == "s" else None] if len(taken) == 1 else []
        own = given.get(key) if key != "s" or (key in given and given[key].value) else None
        yield key, own or next(filter(None, others), None)
