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
from promethee_scale.stages import engine
from promethee_scale.stages.scores import Scores
from promethee_scale.stages.task import Facts, Task


def write_output(
    path: str, task: Task, scores: Scores, labels: Labels, batch_rows: int, record: dict[str, Any]
) -> Facts:
    names = score_columns(labels.job)
    kind = format_of(str(labels.job.output))
    if kind == "raster" and (grid := labels.table.grid):
        bands = {name: _band(scores, name) for name in names}
        geotiff.write(path, grid, bands, record, task.threads, task.check)
    elif kind == "text":
        from promethee_scale.outputs import delimited

        return {"guarded": delimited.write(path, labels.output_schema, _best_first(scores, labels, batch_rows, task))}
    else:
        parquet.write(path, labels.output_schema, _best_first(scores, labels, batch_rows, task), names, record)
    return {"guarded": 0}


def _band(scores: Scores, name: str) -> geotiff.Band:
    return lambda start, stop: scores.read([name], start, stop)[0]


def _best_first(scores: Scores, labels: Labels, batch_rows: int, task: Task) -> Iterator[pa.RecordBatch]:
    _, *names = score_columns(labels.job)
    carried = names[1:]  # φ travels as the sort key.
    label_types = [labels.table.schema.field(key).type for key in labels.keys]
    row_type = engine.row_type(scores.rows)
    unsigned = f"u{row_type.byte_width}"

    def feed() -> Iterator[engine.Columns]:
        for start, stop, stored in labels.batches(labels.keys, batch_rows):
            rows, (phi, *others) = scores.ranked(names, start, stop)
            cargo = [engine.to_cargo(column) for column in stored]
            if len(rows) < stop - start:
                cargo = [column.take(to_arrow(rows - start)) for column in cargo]
            yield [to_arrow(float_keys(-phi)), to_arrow(rows.astype(unsigned)), *map(to_arrow, others), *cargo]

    cargo_types = [engine.to_cargo(pa.nulls(0, kind)).type for kind in label_types]
    types = [pa.uint64(), row_type, *[pa.float64()] * len(carried), *cargo_types]
    ranker, schema = Ranker(), labels.output_schema
    for keys, rows, *rest in engine.sorted_batches(types, feed(), 2, batch_rows, task):
        phi = 0.0 - key_floats(to_numpy(keys, np.uint64))
        others = [_as_score(column, name) for column, name in zip(rest, carried, strict=False)]
        stored = [
            engine.from_cargo(column, kind) for column, kind in zip(rest[len(carried) :], label_types, strict=True)
        ]
        ids = labels.ids(to_numpy(rows, unsigned), stored)
        columns = [*ids, to_arrow(ranker.ranks(phi)), to_arrow(phi), *others, *stored[len(labels.id_keys) :]]
        yield pa.record_batch(columns, schema=schema)


def _as_score(column: pa.Array, name: str) -> pa.Array:
    return column if column.type == score_type(name) else column.cast(score_type(name))
