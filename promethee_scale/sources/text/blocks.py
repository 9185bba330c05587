"""What delimited text and workbooks have in common: rows of text cells under a header."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from statistics import median_high
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import InputError
from promethee_scale.model.limits import MOST_COLUMNS
from promethee_scale.model.names import fold

HEAD_ROWS = 200
"""How far down the header is looked for."""
_FIGURE = re.compile(r"[^\w]*\d[\d\W]*")


class Record(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())

    @property
    def figures(self) -> int:
        return sum(1 for cell in self.cells if _FIGURE.fullmatch(cell))


class Block(NamedTuple):
    """Consecutive rows, none of them blank."""

    lines: np.ndarray
    typed: Callable[[int], pa.Array]
    """A column as it was typed."""
    measured: Callable[[int], pa.Array]
    """The same, but with a workbook's own numbers in a spelling that no locale changes."""


@dataclass
class Extent:
    """What the lines of delimited text have shown, so far as they have been read."""

    next_line: int = 1
    first_of_length: dict[int, int] = field(default_factory=dict)
    """For each number of cells, the first line that has so many."""


@dataclass
class Sheet:
    """One file's table."""

    name: str
    header: list[str]
    blocks: Callable[[], Iterator[Block]]
    guesses: dict[str, str | int]
    """The settings that the job left open, and what was taken for them."""
    layout: list[str | int]
    """All that decides which cells are the table, whether it was guessed or given."""
    extent: Extent
    has_decimal_point: bool = False
    """Whether the layout rules out a locale with decimal commas."""


def names_matched(record: Record, wanted: Collection[str]) -> int:
    return len({fold(name) for name in wanted} & {fold(cell) for cell in record.cells})


def find_header(head: Sequence[Record], wanted: Collection[str], header_row: int | None) -> Record | None:
    """The row that names the wanted columns or, with none, the first that is as full as the table."""
    rows = [record for record in head if record.filled]
    if header_row or not rows:
        return next((record for record in rows if record.line == header_row), None)
    typical = median_high(record.filled for record in rows[len(rows) // 2 :])

    def is_full(record: Record) -> bool:  # A column of row labels often has no name.
        return record.filled >= typical or (record.filled == typical - 1 > 1 and not record.cells[0].strip())

    full = [record for record in rows if is_full(record)]
    shaped = next((record for record in full[:10] if not record.figures), full[0])
    return max(rows, key=lambda record: (names_matched(record, wanted), record is shaped))


def header_names(header: Record | None, name: str, header_row: int | None) -> list[str]:
    if header is None:
        place = f"at header_row = {header_row}. Correct or remove that setting" if header_row else "and no rows"
        raise InputError(f"{name} has no header {place}.")
    last = max(position for position, cell in enumerate(header.cells) if cell.strip())
    if last >= MOST_COLUMNS:
        raise InputError(
            f"{name} has {last + 1:,} columns, and the limit is {MOST_COLUMNS:,}. Alternatives go in rows: "
            "check the delimiter, or transpose the table."
        )
    return [cell.strip() for cell in header.cells[: last + 1]]
