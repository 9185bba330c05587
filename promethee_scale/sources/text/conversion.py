"""Text files and workbooks to Parquet, in two passes: one decides each column's type, and one converts."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.model.errors import InputError, refuse
from promethee_scale.model.job import Job
from promethee_scale.model.job_file import stated
from promethee_scale.model.locations import format_of
from promethee_scale.model.names import find_columns
from promethee_scale.sources import stand_ins
from promethee_scale.sources.arrays import repeated_text, to_arrow
from promethee_scale.sources.dataset import no_rows
from promethee_scale.sources.storage import InputFile
from promethee_scale.sources.table import LINE, Provenance, label_key, value_key, write_converted
from promethee_scale.sources.text.blocks import Block, Sheet
from promethee_scale.sources.text.column import Cell, Context, Evidence, Reading, nulled, without_gaps
from promethee_scale.sources.text.delimited import open_delimited
from promethee_scale.sources.text.totals import check_for_total
from promethee_scale.sources.text.workbook import open_workbook


@dataclass
class Survey:
    """What the first pass found."""

    evidence: dict[str, Evidence]
    context: Context
    provenance: Provenance
    guesses: dict[str, str | int]


class TextInput:
    def __init__(self, files: Sequence[InputFile], job: Job, folder: str, memory: int, check: Callable[[], None]):
        self._files, self._job, self._folder, self._memory, self._check = files, job, folder, memory, check
        self._only_sheet: Sheet | None = None

    def column_names(self) -> list[str]:
        header = self._open(self._files[0], ()).header
        return [name for name in header + [key for key in self._files[0].keys if key not in header] if name]

    def survey(self, wanted: Mapping[str, str]) -> Survey:
        job, provenance = self._job, Provenance()
        evidence = {key: Evidence(name) for key, name in wanted.items() if key == value_key(name)}
        guesses: dict[str, str | int] = {}
        has_decimal_point = True
        for file in self._files:
            sheet = self._open(file, wanted.values())
            columns = _Columns(file, sheet, wanted)
            rows, last = 0, list[Block]()
            for block in self._blocks(sheet):
                rows, last = rows + len(block.lines), [*last[-1:], block]
                for key, column in evidence.items():
                    cells = without_gaps(columns.measured(block, key), job.missing_values)
                    column.observe(cells, partial(columns.cell, block, key))
            if job.footer_rows is None:
                check_for_total(sheet, last)
            has_decimal_point &= sheet.has_decimal_point
            guesses |= sheet.guesses
            provenance.layout.append(sheet.layout)
            provenance.origins.append((sheet.name, rows))
            provenance.spellings = columns.spellings | provenance.spellings
            provenance.warnings += sheet.warnings
            provenance.guesses += [stated(key, value) for key, value in sheet.guesses.items()]
        if not any(rows for _, rows in provenance.origins):
            raise no_rows(self._files)
        provenance.warnings += filter(None, (column.warning() for column in evidence.values()))
        shown = {mark for column in evidence.values() for mark in column.decimals_shown}
        return Survey(evidence, Context(shown, has_decimal_point), provenance, guesses)

    def convert(self, wanted: Mapping[str, str], path: str) -> Provenance:
        survey = self.survey(wanted)
        readings, problems, provenance = {}, [], survey.provenance
        for key, column in survey.evidence.items():
            guesses: dict[str, str | int] = {}
            try:
                readings[key] = reading = column.decide(self._job, survey.context, guesses)
            except InputError as error:
                problems.append(str(error))
                continue
            provenance.readings[key] = repr(reading)
            provenance.guesses += [f"{stated(*guess)} for {column.name!r}" for guess in guesses.items()]
        refuse(problems, InputError, "The input")
        provenance.guesses = list(dict.fromkeys(provenance.guesses))
        self.write(wanted, readings, path)
        return provenance

    def write(self, wanted: Mapping[str, str], readings: Mapping[str, Reading], path: str) -> None:
        job = self._job

        def column(key: str, columns: _Columns, block: Block) -> pa.Array:
            if key in readings:
                values = readings[key].convert(without_gaps(columns.measured(block, key), job.missing_values))
                return stand_ins.nulled(values, readings[key].respelt(job.missing_values))
            cells = columns.typed(block, key)
            cells = nulled(cells, pc.equal(cells, ""))
            return cells if key == label_key(wanted[key]) else stand_ins.nulled(cells, job.missing_values)

        def batches() -> Iterator[list[pa.Array]]:
            for file in self._files:
                sheet = self._open(file, wanted.values())
                columns = _Columns(file, sheet, wanted)
                for block in self._blocks(sheet):
                    yield [*(column(key, columns, block) for key in wanted), to_arrow(block.lines.astype(np.int64))]

        fields = [(key, readings[key].type if key in readings else pa.string()) for key in wanted]
        write_converted(path, pa.schema([*fields, (LINE, pa.int64())]), batches(), self._check)

    def _open(self, file: InputFile, names: Collection[str]) -> Sheet:
        if self._only_sheet:
            return self._only_sheet
        if format_of(file.location) == "workbook":
            sheet = open_workbook(file, self._job, names, self._folder, self._memory)
        else:
            sheet = open_delimited(file, self._job, names, self._check)
        self._only_sheet = sheet if len(self._files) == 1 else None
        return sheet

    def _blocks(self, sheet: Sheet) -> Iterator[Block]:
        """The sheet's blocks, without its footer."""
        held: list[Block] = []
        footer = self._job.footer_rows or 0
        for block in sheet.blocks():
            self._check()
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
