"""From the input files to a table that tasks can read by block: in place, or converted in tasks of bounded size."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple
from functools import partial

import pyarrow as pa

from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.session import Session
from promethee_scale.sources import dataset, raster, remote
from promethee_scale.sources.table import Provenance, Table
from promethee_scale.stages import source
from promethee_scale.stages.converted import StoredPart
from promethee_scale.stages.sizes import Sizes
from promethee_scale.stages.task import Facts

ALL_MEMORY = 2**62


def open_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    """The table of the wanted columns, and the stages whose files hold it."""
    session.space_needed = 3 * sum(file.size for file in session.source.files)
    if session.source.format == "parquet":
        return _parquet_table(session, wanted)
    if session.source.format == "raster":
        return _raster_table(session, wanted)
    from promethee_scale.runtime.text_table import text_table  # Late, as Arrow's compute functions are slow to import.

    return text_table(session, wanted)


def identity_of(session: Session, wanted: Mapping[str, str]) -> object:
    """Messages name the files, so what is stored depends on where they lie."""
    return [list(wanted.items()), [file.location for file in session.source.files], astuple(Sizes.for_rows(0))]


def parts_of(stage: Stage, facts: Sequence[Facts], keys: Sequence[str]) -> list[StoredPart]:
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
        "copy", work, identity=identity_of(session, wanted), tasks=len(spans), rows=table.rows, kept=True
    )
    (facts,) = session.runner.results([stage], "reading")
    return Table(parts_of(stage, facts, table.schema.names), table.schema, table.provenance), [stage]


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
        "convert", work, identity=identity_of(session, wanted), tasks=tasks, memory=memory, kept=True
    )
    (facts,) = session.runner.results([stage], "reading")
    provenance = Provenance(**facts[0]["provenance"])
    provenance.warnings = list(dict.fromkeys(text for part in facts for text in part["provenance"]["warnings"]))
    schema = pa.schema(zip(wanted, map(pa.type_for_alias, facts[0]["types"]), strict=True))
    return Table(parts_of(stage, facts, schema.names), schema, provenance), [stage]
