"""From the input files to a table that tasks can read by block: in place, or converted in tasks of bounded size."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, astuple, replace
from functools import partial
from typing import Any

import pyarrow as pa

from promethee_scale.model.errors import InputError
from promethee_scale.model.names import listing
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.session import Session
from promethee_scale.sources import dataset, remote, storage
from promethee_scale.sources.discovery import Input
from promethee_scale.sources.geometry import Geometry
from promethee_scale.sources.layers import glance
from promethee_scale.sources.table import Provenance, Table, label_key
from promethee_scale.stages import source
from promethee_scale.stages.converted import StoredPart
from promethee_scale.stages.sizes import Sizes
from promethee_scale.stages.task import Facts

ALL_MEMORY = 2**62


def open_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    """The table of the wanted columns, and the stages whose files hold it."""
    session.space_needed = 3 * sum(file.size for file in session.source.files)
    if session.source.format == "parquet":
        return _parquet_table(session, session.source, wanted)
    if session.source.format == "vector":
        return _vector_table(session, wanted)
    if session.source.format == "raster":
        return _raster_table(session, wanted)
    from promethee_scale.formats.text_table import text_table  # Late, as Arrow's compute functions are slow to import.

    return text_table(session, wanted)


def identity_of(session: Session, wanted: Mapping[str, str]) -> object:
    """Messages name the files, so what is stored depends on where they lie."""
    return [list(wanted.items()), [file.location for file in session.source.files], astuple(Sizes.for_rows(0))]


def parts_of(stage: Stage, facts: Sequence[Facts], keys: Sequence[str]) -> list[StoredPart]:
    keys = tuple(keys)
    return [StoredPart(at, keys, part["rows"], part["size"]) for at, part in zip(stage.files, facts, strict=True)]


def _parquet_table(session: Session, files: Input, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    if files.geometry and session.with_shapes and (session.carries_shapes or files.geometry.is_wkb):
        wanted = {**wanted, label_key(files.geometry.primary): files.geometry.primary}
    table = dataset.open_dataset(files, wanted, session.job.missing_values)
    table.provenance.geometry = asdict(files.geometry) if files.geometry else None
    sizes = Sizes.for_rows(table.rows)
    if dataset.reads_in_place(files, max(4 << sizes.block_bits, sizes.converted_rows)):
        return table, []
    spans = dataset.spans(files, sizes.converted_rows)
    work = partial(source.copy, table=table, spans=spans)
    stage = session.maker.stage(
        "copy", work, identity=identity_of(session, wanted), tasks=len(spans), rows=table.rows, kept=True
    )
    (facts,) = session.runner.results([stage], "reading")
    return Table(parts_of(stage, facts, table.schema.names), table.schema, table.provenance), [stage]


def _vector_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    files, names = session.source.files, sorted(set(wanted.values()))
    computed = sorted({name for key, name in wanted.items() if key != label_key(name)})
    chosen: dict[str, Any] = {"names": names, "computed": computed, "with_shapes": session.with_shapes}
    work = partial(source.spool_layer, files=session.companions, job=session.job, **chosen)
    stage = session.maker.stage("spool", work, identity=chosen, tasks=len(files), kept=True)
    (facts,) = session.runner.results([stage], "reading")
    filled = [(file, at, own) for file, at, own in zip(files, stage.files, facts, strict=True) if own["rows"]]
    if not filled:
        raise dataset.no_rows(files)
    geometry = Geometry.common([own["geometry"] and Geometry(**own["geometry"]) for *_, own in filled])
    needs_geometry = session.output_format.carries_geometry(is_layer=False)
    if not geometry and session.carries_shapes and (len(filled) > 1 or needs_geometry):
        raise InputError(
            f"The input has no geometry, or not in one CRS: {listing(map(str, files))}. Reproject it, or write .csv."
        )
    copies = [
        replace(storage.stat(at), keys=file.keys, own_keys=file.own_keys, stands_for=str(file))
        for file, at, _ in filled
    ]
    table, stages = _parquet_table(session, Input.of_copies(copies, geometry=geometry, has_loose_fields=True), wanted)
    table.provenance.warnings += [text for own in facts for text in own["warnings"]]
    return table, [stage, *stages]


def _raster_table(session: Session, wanted: Mapping[str, str]) -> tuple[Table, list[Stage]]:
    files = session.source.files
    lines, tasks, memory = 2**40, 1, ALL_MEMORY
    # A web server may send all of a file for any part.
    seen = [found for file in files if not remote.is_web(file.location) and (found := glance(file.location))]
    if len(seen) == len(files):
        tallest = max(layer.block_lines for layer in seen)
        lines = -(-Sizes.for_rows(0).converted_rows // (tallest * seen[0].width)) * tallest
        tasks, memory = -(-seen[0].height // lines), sum(layer.memory for layer in seen)
    work = partial(
        source.read_raster,
        files=session.companions,
        picks=session.source.layers,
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
