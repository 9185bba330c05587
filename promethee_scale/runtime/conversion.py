"""From the input files to a table that tasks can read by block: in place, or converted in tasks of bounded size."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING

import pyarrow as pa

from promethee_scale.model.locations import shown
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.session import Session
from promethee_scale.sources import dataset, raster, remote
from promethee_scale.sources.table import LINE, Provenance, Table
from promethee_scale.stages import source
from promethee_scale.stages.converted import StoredPart
from promethee_scale.stages.sizes import Sizes
from promethee_scale.stages.task import Facts

if TYPE_CHECKING:
    from promethee_scale.sources.text.cells import Span
    from promethee_scale.sources.text.column import Reading

ALL_MEMORY = 2**62


def open_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    """The table of the wanted columns, and the stages whose files hold it."""
    session.space_needed = 3 * sum(file.size for file in session.source.files)
    if session.source.format == "parquet":
        return _parquet_table(session, wanted)
    if session.source.format == "raster":
        return _raster_table(session, wanted)
    text = TextReader(session, wanted)
    return text.table(text.survey.readings(session.job))


def _identity(session: Session, wanted: Mapping[str, str]) -> object:
    """Messages name the files, so what is stored depends on where they lie."""
    return [list(wanted.items()), [file.location for file in session.source.files], astuple(Sizes.for_rows(0))]


def _parts(stage: Stage, facts: Sequence[Facts], keys: Sequence[str]) -> list[StoredPart]:
    keys = tuple(keys)
    return [StoredPart(at, keys, part["rows"], part["size"]) for at, part in zip(stage.files, facts, strict=True)]


def _parquet_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    table = dataset.open_dataset(session.source, wanted, session.job.missing_values)
    sizes = Sizes.for_rows(table.rows)
    if dataset.reads_in_place(session.source, max(4 << sizes.block_bits, sizes.converted_rows)):
        return table, []
    spans = dataset.spans(session.source, sizes.converted_rows)
    work = partial(source.copy, table=table, spans=spans)
    stage = session.maker.stage(
        "copy", work, identity=_identity(session, wanted), tasks=len(spans), rows=table.rows, kept=True
    )
    (facts,) = session.runner.results([stage], "reading")
    return Table(_parts(stage, facts, table.schema.names), table.schema, table.provenance), [stage]


def _raster_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    files = session.source.files
    lines, tasks, memory = 2**40, 1, ALL_MEMORY
    if not any(remote.is_web(file.location) for file in files):  # A web server may send all of a file for any part.
        seen = [raster.glance(file.location) for file in files]
        tallest = max(layer.block_lines for layer in seen)
        lines = -(-Sizes.for_rows(0).converted_rows // (tallest * seen[0].width)) * tallest
        tasks, memory = -(-seen[0].height // lines), sum(layer.memory for layer in seen)
    work = partial(
        source.read_raster,
        files=session.companions,
        names=session.source.layers,
        wanted=wanted,
        missing_values=session.job.missing_values,
        lines=lines,
    )
    stage = session.maker.stage(
        "convert", work, identity=_identity(session, wanted), tasks=tasks, memory=memory, kept=True
    )
    (facts,) = session.runner.results([stage], "reading")
    provenance = Provenance(**facts[0]["provenance"])
    provenance.warnings = list(dict.fromkeys(text for part in facts for text in part["provenance"]["warnings"]))
    schema = pa.schema(zip(wanted, map(pa.type_for_alias, facts[0]["types"]), strict=True))
    return Table(_parts(stage, facts, schema.names), schema, provenance), [stage]


class TextReader:
    """Text and workbooks take two passes: one stores the cells and surveys them, and one gives them their types."""

    def __init__(self, session: Session, wanted: Mapping[str, str]) -> None:
        from promethee_scale.sources.text.cells import Findings, Span
        from promethee_scale.sources.text.conversion import Survey

        self._session, self._wanted, self._sizes = session, wanted, Sizes.for_rows(0)
        self._stages: list[Stage] = []
        read = self._read(self._spans())
        if unsplit := dict.fromkeys(spans[0].file for spans, _, facts in read if facts["findings"] is None):
            read = [task for task in read if task[0][0].file not in unsplit]
            read += self._read([[Span(file)] for file in unsplit])
        places = {file: place for place, file in enumerate(session.source.files)}
        files: list[list[Findings]] = [[] for _ in places]
        self._cells: list[tuple[StoredPart, int]] = []
        """Stored cells, and the lines of their file before them."""
        lines = 0
        for spans, location, facts in sorted(read, key=lambda task: (places[task[0][0].file], task[0][0].start)):
            lines = lines if spans[0].start else 0
            self._cells.append((StoredPart(location, (*wanted, LINE), facts["rows"], facts["size"]), lines))
            for span, found in zip(spans, facts["findings"], strict=True):
                files[places[span.file]].append(Findings(**found))
                lines += found["lines"]
        self.survey = Survey.of(files, wanted)
        if not any(cells.rows for cells, _ in self._cells):
            raise dataset.no_rows(session.source.files)

    def table(self, readings: Mapping[str, "Reading"]) -> tuple[Table, list[Stage]]:
        """A column of values that has no reading is left out."""
        session, spans = self._session, list[tuple[StoredPart, int, int, int]]()
        keys = [key for key in self._wanted if key in readings or key not in self.survey.evidence]
        for cells, lines in self._cells:
            count = min(-(-cells.size // (2 * self._sizes.text_bytes)), cells.rows)
            cuts = [cells.rows * number // count for number in range(count + 1)] if count else []
            spans += [(cells, start, stop, lines) for start, stop in pairwise(cuts)]
        work = partial(
            source.convert_text, spans=spans, keys=keys, readings=readings, missing_values=session.job.missing_values
        )
        identity = [[stage.name for stage in self._stages], repr(readings)]
        stage = session.maker.stage("convert", work, identity=identity, tasks=len(spans), needs=self._stages, kept=True)
        (facts,) = session.runner.results([stage], "converting")
        fields = [(key, readings[key].type if key in readings else pa.string()) for key in keys]
        schema = pa.schema([*fields, (LINE, pa.int64())])
        return Table(_parts(stage, facts, schema.names), schema, self.survey.provenance), [*self._stages, stage]

    def _spans(self) -> list[list["Span"]]:
        """For each task, one span of a large file, or some small files."""
        from promethee_scale.sources.text.cells import Span

        tasks: list[list[Span]] = []
        most, room = self._sizes.text_bytes, 0
        for file in self._session.source.files:
            in_order = remote.is_web(file.location) or shown(file.location).lower().endswith(".gz")
            if file.size > most and self._session.source.format == "text" and not in_order:
                count = -(-file.size // most)
                starts = [file.size * number // count for number in range(count)]
                tasks += [[Span(file, start, stop)] for start, stop in zip(starts, [*starts[1:], None], strict=True)]
                room = 0
                continue
            if room < (size := max(file.size, most // 256)):
                tasks.append([])
                room = most
            tasks[-1].append(Span(file))
            room -= size
        return tasks

    def _read(self, spans: list[list["Span"]]) -> list[tuple[list["Span"], str, Facts]]:
        session = self._session
        stage = session.maker.stage(
            "read",
            partial(source.read_text, spans=spans, job=session.job, wanted=self._wanted),
            identity=[_identity(session, self._wanted), len(self._stages)],
            tasks=len(spans),
            memory=ALL_MEMORY if session.source.format == "workbook" else 0,
            recalled=True,
        )
        self._stages.append(stage)
        return list(zip(spans, stage.files, session.runner.recall(stage, "reading"), strict=True))
