"""The first pass over text or a workbook: the wanted cells of a span of a file, and what they show."""

from collections.abc import Callable, Collection, Generator, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.model.errors import InputError
from promethee_scale.model.job import Job
from promethee_scale.model.locations import format_of
from promethee_scale.model.names import find_columns
from promethee_scale.sources import stand_ins
from promethee_scale.sources.arrays import repeated_text, to_arrow
from promethee_scale.sources.storage import InputFile
from promethee_scale.sources.table import label_key, value_key
from promethee_scale.sources.text.blocks import Block, Sheet
from promethee_scale.sources.text.column import Cell, Evidence, nulled, without_gaps
from promethee_scale.sources.text.delimited import open_delimited
from promethee_scale.sources.text.totals import FOOT_ROWS, foot_of
from promethee_scale.sources.text.workbook import open_workbook

_FIRST_LOOK = 256
"""Cells that are looked at apart. After them, the rest of a plain column takes the quick way."""


class Span(NamedTuple):
    """The lines of a file that start within some of its bytes."""

    file: InputFile
    start: int = 0
    stop: int | None = None

    @property
    def is_whole(self) -> bool:
        return not self.start and self.stop is None


@dataclass
class Findings:
    """Plain data, so that it can be stored as JSON. Lines count from the start of the span."""

    name: str
    width: int
    spellings: dict[str, str]
    layout: list[Any]
    guesses: dict[str, str | int]
    has_decimal_point: bool
    rows: int
    lines: int
    lengths: list[Any]
    """Each number of cells that a line has, and the first such line."""
    foot: list[Any]
    """The last rows of the file, if the job does not say where its table ends."""
    evidence: dict[str, Any]


def column_names(file: InputFile, job: Job, folder: str, memory: int) -> list[str]:
    header = _open(Span(file), job, (), folder, memory, lambda: None).header
    return [name for name in header + [key for key in file.keys if key not in header] if name]


def read_cells(
    span: Span, job: Job, wanted: Mapping[str, str], folder: str, memory: int, check: Callable[[], None]
) -> Generator[list[pa.Array], None, Findings]:
    """Batches of the wanted columns as text, with null for a gap, and then of the line numbers."""
    sheet = _open(span, job, wanted.values(), folder, memory, check)
    columns, is_last = _Columns(span.file, sheet, wanted), span.stop is None
    evidence = {key: Evidence(name) for key, name in wanted.items() if key == value_key(name)}

    def cells_of(key: str, block: Block) -> pa.Array:
        if key not in evidence:
            cells = nulled(cells := columns.typed(block, key), pc.equal(cells, ""))
            return cells if key == label_key(wanted[key]) else stand_ins.nulled(cells, job.missing_values)
        cells = without_gaps(columns.measured(block, key), job.missing_values)
        if not rows:
            evidence[key].observe(cells[:_FIRST_LOOK], partial(columns.cell, block, key))
        if rows or len(cells) > _FIRST_LOOK:
            evidence[key].observe(cells, partial(columns.cell, block, key))
        return cells

    rows, last = 0, list[Block]()
    for block in _without_footer(sheet.blocks(), (job.footer_rows or 0) if is_last else 0):
        check()
        yield [*(cells_of(key, block) for key in wanted), to_arrow(block.lines.astype(np.int64))]
        rows, last = rows + len(block.lines), [*last[-1:], block]
    if is_last and span.start and rows < FOOT_ROWS:
        raise InputError(f"The end of the table in {sheet.name} lies before its last span.")
    return Findings(
        name=sheet.name,
        width=len(sheet.header),
        spellings=columns.spellings,
        layout=sheet.layout,
        guesses=sheet.guesses,
        has_decimal_point=sheet.has_decimal_point,
        rows=rows,
        lines=sheet.extent.next_line - 1,
        lengths=list(sheet.extent.first_of_length.items()),
        foot=foot_of(last, len(sheet.header)) if is_last and job.footer_rows is None else [],
        evidence={key: column.stored() for key, column in evidence.items()},
    )


def _open(span: Span, job: Job, names: Collection[str], folder: str, memory: int, check: Callable[[], None]) -> Sheet:
    if format_of(span.file.location) == "workbook":
        return open_workbook(span.file, job, names, folder, memory)
    return open_delimited(span.file, job, names, check, None if span.is_whole else (span.start, span.stop))


def _without_footer(blocks: Iterator[Block], footer: int) -> Iterator[Block]:
    held: list[Block] = []
    for block in blocks:
        held.append(block)
        while held and sum(len(later.lines) for later in held[1:]) >= footer:
            yield held.pop(0)
    if held and (rows := sum(len(block.lines) for block in held) - footer) > 0:
        lines, typed, measured = held[0]
        yield Block(lines[:rows], lambda at: typed(at).slice(0, rows), lambda at: measured(at).slice(0, rows))


class _Columns:
    """Where one file has each wanted column: under its header, or among its partition keys."""

    def __init__(self, file: InputFile, sheet: Sheet, wanted: Mapping[str, str]) -> None:
        names = sheet.header + [key for key in file.keys if key not in sheet.header]
        found = find_columns(wanted.values(), names, sheet.name)
        self.spellings = {name: names[position] for name, position in found.items()}
        self._sheet = sheet.name
        self._positions = {key: found[name] for key, name in wanted.items()}
        self._constants = {at: file.keys[names[at]] or "" for at in range(len(sheet.header), len(names))}

    def cell(self, block: Block, key: str, index: int) -> Cell:
        return Cell(self.typed(block, key)[index].as_py().strip(), int(block.lines[index]), self._sheet)

    def typed(self, block: Block, key: str) -> pa.Array:
        return self._take(block, block.typed, self._positions[key])

    def measured(self, block: Block, key: str) -> pa.Array:
        return self._take(block, block.measured, self._positions[key])

    def _take(self, block: Block, column: Callable[[int], pa.Array], at: int) -> pa.Array:
        return repeated_text(self._constants[at], len(block.lines)) if at in self._constants else column(at)
