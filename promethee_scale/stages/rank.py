"""Stage 5: sort by φ, assign ranks while the rows stream by, and write the output."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.kernels.keys import float_keys, key_floats
from promethee_scale.kernels.ranks import Ranker
from promethee_scale.model.job import score_columns
from promethee_scale.model.locations import format_of
from promethee_scale.outputs import geotiff, parquet
from promethee_scale.outputs.labels import Labels, score_type
from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.stages import engine, wide_rows
from promethee_scale.stages.scores import Scores
from promethee_scale.stages.task import Facts, Task


def write_output(
    path: str, task: Task, scores: Scores, labels: Labels, label_bytes: int, batch_rows: int, record: dict[str, Any]
) -> Facts:
    names = score_columns(labels.job)
    kind = format_of(str(labels.job.output))
    if kind == "raster" and (grid := labels.table.grid):
        bands = {name: _band(scores, name) for name in names}
        geotiff.write(path, grid, bands, record, task.threads, task.check)
        return {"guarded": 0}
    batches = _output_batches(_best_first(scores, labels, label_bytes, batch_rows, task), labels)
    if kind == "text":
        from promethee_scale.outputs import delimited

        return {"guarded": delimited.write(path, labels.output_schema, batches)}
    parquet.write(path, labels.output_schema, batches, names, record)
    return {"guarded": 0}


def _band(scores: Scores, name: str) -> geotiff.Band:
    return lambda start, stop: scores.read([name], start, stop)[0]


def _best_first(
    scores: Scores, labels: Labels, label_bytes: int, batch_rows: int, task: Task
) -> Iterator[engine.Columns]:
    """Batches of the key of −φ, the row number, the scores after φ, and the labels as cargo."""
    _, _, *names = score_columns(labels.job)
    row_type = engine.row_type(scores.rows)
    row_bytes = label_bytes + 8 * len(names)
    label_types = [engine.to_cargo(pa.nulls(0, labels.table.schema.field(key).type)).type for key in labels.keys]
    # DuckDB would change, or not know, the types within a list or a struct.
    wide = row_bytes >= wide_rows.WIDE_BYTES or any(kind.num_fields for kind in label_types)

    def cargo(names: list[str], keys: list[str]) -> Iterator[tuple[int, int, engine.Columns]]:
        for start, stop, stored in labels.batches(keys, batch_rows):
            yield start, stop, [*map(to_arrow, scores.read(names, start, stop)), *map(engine.to_cargo, stored)]

    def feed() -> Iterator[engine.Columns]:
        for start, stop, columns in cargo([], []) if wide else cargo(names, labels.keys):
            rows, (phi,) = scores.ranked(["phi"], start, stop)
            if len(rows) < stop - start:
                columns = [column.take(to_arrow(rows - start)) for column in columns]
            yield [to_arrow(float_keys(-phi)), to_arrow(rows.astype(f"u{row_type.byte_width}")), *columns]

    if wide:
        ordered = engine.sorted_batches([pa.uint64(), row_type], feed(), 2, batch_rows, task)
        return wide_rows.attach(ordered, cargo(names, labels.keys), scores.rows, row_bytes, task)
    types = [pa.uint64(), row_type, *[pa.float64()] * len(names), *label_types]
    return engine.sorted_batches(types, feed(), 2, batch_rows, task)


def _output_batches(ordered: Iterator[engine.Columns], labels: Labels) -> Iterator[pa.RecordBatch]:
    _, _, *names = score_columns(labels.job)
    label_types = [labels.table.schema.field(key).type for key in labels.keys]
    ranker, schema = Ranker(), labels.output_schema
    for keys, rows, *rest in ordered:
        phi = 0.0 - key_floats(to_numpy(keys, np.uint64))
        others = [_as_score(column, name) for column, name in zip(rest, names, strict=False)]
        stored = list(map(engine.from_cargo, rest[len(names) :], label_types))
        ids = labels.ids(to_numpy(rows, f"u{rows.type.byte_width}"), stored)
        columns = [*ids, to_arrow(ranker.ranks(phi)), to_arrow(phi), *others, *stored[len(labels.id_keys) :]]
        yield pa.record_batch(columns, schema=schema)


def _as_score(column: pa.Array, name: str) -> pa.Array:
    return column if column.type == score_type(name) else column.cast(score_type(name))
