"""Noticing a total at the foot of a table, which would otherwise be ranked, and come first."""

import re

from promethee_scale.model.errors import InputError
from promethee_scale.model.names import fold
from promethee_scale.sources.text.blocks import Block, Record

_TOTAL = re.compile(r"((grand )?totals?|sum|summe|gesamt(summe|ergebnis)?|somme|totaal|average|mittelwert):?")
FOOT_ROWS = 6


def foot_of(last_blocks: list[Block], width: int) -> list[Record]:
    foot: list[Record] = []
    for block in last_blocks:
        columns = [block.typed(position)[-FOOT_ROWS:].to_pylist() for position in range(width)]
        foot += [Record(int(line), cells) for line, *cells in zip(block.lines[-FOOT_ROWS:], *columns, strict=True)]
    return foot[-FOOT_ROWS:]


def check_for_total(name: str, foot: list[Record]) -> str | None:
    """An error if the evidence is plain, and else perhaps a warning."""
    for position, row in enumerate(foot):
        label = next(cell for cell in [*row.cells, "-"] if cell.strip())
        # Only notes, or more totals, can follow a total.
        if _TOTAL.fullmatch(fold(label)) and all(_ends_table(later) for later in foot[position + 1 :]):
            raise InputError(
                f"{label!r} at line {row.line} of {name} looks like a total. Set footer_rows = "
                f"{len(foot) - position} to end the table above it, or footer_rows = 0 to rank it "
                "(--footer-rows for init)."
            )
    if len(foot) > 1 and foot[-1].figures == foot[-1].filled and all(row.figures < row.filled for row in foot[:-1]):
        return (
            f"Line {foot[-1].line} of {name} has only numbers, unlike the rows above it. "
            "If it is a total, set footer_rows = 1. If not, footer_rows = 0 ends this warning."
        )
    return None


def _ends_table(row: Record) -> bool:
    return row.filled == 1 or not row.figures or any(_TOTAL.fullmatch(fold(cell)) for cell in row.cells)
