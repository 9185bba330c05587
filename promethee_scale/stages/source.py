"""Converting input that cannot be read in place, a span at a time."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

import pyarrow as pa

from promethee_scale.model.errors import InputError
from promethee_scale.model.job import Job
from promethee_scale.model.locations import Format
from promethee_scale.model.names import matches
from promethee_scale.sources import raster
from promethee_scale.sources.companions import Companions
from promethee_scale.sources.layers import Picks, open_layers
from promethee_scale.sources.table import BATCH_ROWS, LINE, Table
from promethee_scale.stages.converted import StoredPart, write_part
from promethee_scale.stages.task import Facts, Task

if TYPE_CHECKING:
    from promethee_scale.sources.text.cells import Span
    from promethee_scale.sources.text.reading import Reading


def copy(task: Task, *, table: Table, spans: Sequence[tuple[int, int]]) -> Facts:
    """Copy Parquet that is remote, in very many pieces, or in pieces far larger than a block."""
    batch_rows = table.cautious_rows(min(max(2**19 // len(table.schema), 256), BATCH_ROWS))
    batches = (columns for _, columns in table.batches(table.schema.names, batch_rows, *spans[task.number]))
    return write_part(task.path, len(table.schema), batches, task.check)


def read_raster(
    task: Task,
    *,
    files: Sequence[Companions],
    picks: Picks,
    wanted: Mapping[str, str],
    missing_values: Sequence[str],
    lines: int,
) -> Facts:
    """Convert so many lines of cells."""
    try:
        with open_layers(files, picks, task.memory, task.folder) as layers:
            cells = raster.Cells(layers, wanted, missing_values, task.memory, checks_files=not task.number)
            batches = cells.batches(task.number * lines, (task.number + 1) * lines)
            part = write_part(task.path, len(wanted), batches, task.check)
            return part | {"types": list(map(str, cells.types)), "provenance": asdict(cells.provenance)}
    finally:
        for file in files:
            file.main.require_unchanged()
            file.require_unchanged()


def spool_layer(
    task: Task,
    *,
    files: Sequence[Companions],
    job: Job,
    names: Sequence[str],
    computed: Sequence[str],
    with_shapes: bool,
) -> Facts:
    """Store the wanted fields of one file's features."""
    from promethee_scale.sources import spool, vector

    found = files[task.number]
    try:
        with vector.open_layer(found, job, computed, task.folder) as layer:
            shapes = [layer.geometry.primary] if with_shapes and layer.geometry else []
            keys = list(found.main.keys_beside(layer.columns))
            stored = [name for name in names if matches(name, layer.columns) or not matches(name, keys)]
            rows = spool.write_spool(task.path, layer.batches([*stored, *shapes]), task.check)
            geometry = layer.geometry_read
            return {"rows": rows, "geometry": geometry and asdict(geometry), "warnings": layer.warnings}
    finally:
        found.main.require_unchanged()
        found.require_unchanged()


def read_text(
    task: Task, *, spans: Sequence[Sequence["Span"]], kind: Format, job: Job, wanted: Mapping[str, str]
) -> Facts:
    """Store the cells of some whole files, or of one span of a file, and note what they show.

    A span is read on trust: that a row starts there, and that the file's head tells its encoding. If anything fails,
    the file is to be read again in order, which either succeeds or names the line at fault.
    """
    from promethee_scale.sources.text.cells import Findings, Workplace, read_cells

    findings: list[Findings] = []

    def batches() -> Iterator[list[pa.Array]]:
        for span in spans[task.number]:
            try:
                findings.append(
                    (yield from read_cells(span, job, wanted, Workplace(kind, downloads, task.memory, task.check)))
                )
            finally:
                span.file.require_unchanged()

    try:
        with tempfile.TemporaryDirectory(dir=task.folder) as downloads:
            part = write_part(task.path, len(wanted) + 1, batches(), task.check)
    except InputError:
        if spans[task.number][0].is_whole:
            raise
        return {"findings": None}
    return part | {"findings": [vars(found) for found in findings]}


def add_up_text(
    task: Task,
    *,
    spans: Sequence[tuple[StoredPart, int, int, list[int]]],
    keys: Sequence[str],
    decimals: Sequence[str | None],
) -> Facts:
    """A span is stored cells, some of their rows, and the places of the suspects among those."""
    from promethee_scale.sources.screening.figures import add_up

    cells, start, stop, places = spans[task.number]
    batches = cells.read([pa.field(key, pa.string()) for key in keys], BATCH_ROWS, start, stop)
    return add_up(batches, stop - start, places, decimals, task.check)


def convert_text(
    task: Task,
    *,
    spans: Sequence[tuple[StoredPart, int, int, int]],
    keys: Sequence[str],
    readings: Mapping[str, "Reading"],
    missing_values: Sequence[str],
) -> Facts:
    """Give cells their types. A span is stored cells, some of their rows, and the lines of the file before them."""
    from promethee_scale.sources.text.conversion import converted

    cells, start, stop, lines_before = spans[task.number]
    fields = [*(pa.field(key, pa.string()) for key in keys), pa.field(LINE, pa.int64())]
    batches = cells.read(fields, BATCH_ROWS, start, stop)
    return write_part(
        task.path, len(fields), converted(batches, keys, readings, missing_values, lines_before), task.check
    )
