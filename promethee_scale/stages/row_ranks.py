"""Ranks and PROMETHEE I dominance in row order: each is a sort, a streamed pass, and a deal back to the rows."""

import os
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from promethee_scale.kernels.keys import float_keys, key_floats
from promethee_scale.kernels.ranks import Front, Ranker
from promethee_scale.sources.arrays import to_arrow, to_numpy
from promethee_scale.sources.table import BATCH_ROWS
from promethee_scale.stages import engine
from promethee_scale.stages.scores import Scores
from promethee_scale.stages.scratch_files import Buckets
from promethee_scale.stages.task import Facts, Task


def rank_rows(path: str, task: Task, scores: Scores, flow: str, buckets: Buckets) -> Facts:
    """Write each row's rank by one flow."""
    ranker = Ranker()
    ordered = _ordered(scores, [flow], 1 if flow == "phi_minus" else -1, task)
    write_by_row(path, task, buckets, ((rows, ranker.ranks(values)) for rows, (values,) in ordered))
    return {}


def flag_unbeaten(path: str, task: Task, scores: Scores, buckets: Buckets) -> Facts:
    """Write 1 for each row that no other outranks, and 0 for the rest."""
    front = Front()
    ordered = _ordered(scores, ["rank_plus", "rank_minus"], 1, task)
    flags = ((rows, front.unbeaten(plus.astype(np.int64), minus.astype(np.int64))) for rows, (plus, minus) in ordered)
    write_by_row(path, task, buckets, flags)
    return {}


def _ordered(scores: Scores, names: list[str], sign: int, task: Task) -> Iterator[tuple[np.ndarray, list[np.ndarray]]]:
    """Rows, and their columns times `sign`, ascending."""
    row_type = engine.row_type(scores.rows)
    unsigned = f"u{row_type.byte_width}"
    feed = (
        [*(to_arrow(float_keys(sign * column)) for column in columns), to_arrow(rows.astype(unsigned))]
        for rows, columns in scores.batches(names)
    )
    types = [pa.uint64()] * len(names) + [row_type]
    for *keys, rows in engine.sorted_batches(types, feed, len(types), BATCH_ROWS, task):
        yield to_numpy(rows, unsigned), [key_floats(to_numpy(column, np.uint64)) for column in keys]


def write_by_row(path: str, task: Task, buckets: Buckets, batches: Iterable[tuple[np.ndarray, np.ndarray]]) -> None:
    """Write (rows, values) that come in any order as one value for each row, or NaN."""
    dealt = os.path.join(task.folder, "dealt")
    buckets.write(dealt, ((rows, values.astype(np.float64), np.zeros(len(rows))) for rows, values in batches))
    with open(path, "wb") as file:
        for bucket in range(len(buckets)):
            task.check()
            start, stop = buckets.span(bucket)
            records, values = buckets.read(dealt, bucket), np.full(stop - start, np.nan)
            values[records["offset"]] = records["first"]
            file.write(values.data)
