"""Cells and ranges as a spreadsheet names them. Rows and columns both count from 1."""

import re
from typing import NamedTuple

_RANGE = re.compile(r"([A-Z]{1,3})([1-9]\d{0,11})?:([A-Z]{1,3})([1-9]\d{0,11})?", re.ASCII)


def letters(column: int) -> str:
    """
    >>> letters(1), letters(28)
    ('A', 'AB')
    """
    return letters((column - 1) // 26) + chr(65 + (column - 1) % 26) if column else ""


def column_of(name: str) -> int | None:
    if not re.fullmatch("[A-Za-z]{1,3}", name):
        return None
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(name.upper())))


def cell_name(row: int, column: int, transposed: bool = False) -> str:
    """The sheet's own name for a cell of a table."""
    return f"{letters(row)}{column}" if transposed else f"{letters(column)}{row}"


def line_name(line: int, transposed: bool) -> str:
    """Where the sheet has a row of a table."""
    return f"column {letters(line)}" if transposed else f"line {line}"


class CellRange(NamedTuple):
    top: int = 1
    left: int = 1
    bottom: int | None = None
    right: int | None = None
    """None runs to the end."""

    @classmethod
    def parse(cls, text: str) -> "CellRange | None":
        if not (found := _RANGE.fullmatch(re.sub(r"[$\s]", "", text).upper())):
            return None
        top, bottom = int(found[2] or 1), int(found[4]) if found[4] else None
        left, right = column_of(found[1]) or 0, column_of(found[3]) or 0
        return cls(top, left, bottom, right) if left <= right and top <= (bottom or top) else None

    def __str__(self) -> str:
        return f"{letters(self.left)}{self.top}:{letters(self.right or self.left)}{self.bottom or ''}"

    @property
    def transposed(self) -> "CellRange":
        return CellRange(self.left, self.top, self.right, self.bottom)

    def has_row(self, row: int) -> bool:
        return self.top <= row <= (self.bottom or row)
