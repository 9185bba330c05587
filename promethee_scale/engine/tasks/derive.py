"""What the job works out from each block before it ranks: an expression's column, or the sums of a statistic."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from promethee_scale.decision.expressions import Doubted, Formula
from promethee_scale.decision.statistics import Pass
from promethee_scale.engine.tasks.columns import KeyColumn
from promethee_scale.runtime.sizes import Blocks
from promethee_scale.runtime.task import Facts, Task
from promethee_scale.table.arrays import to_numpy
from promethee_scale.table.converted import write_part
from promethee_scale.table.pieces import piece_writer
from promethee_scale.table.table import BATCH_ROWS, WHERE, Table


@dataclass(frozen=True)
class Excluded:
    """The rows for which `where` is not true."""

    table: Table

    def read(self, start: int, stop: int) -> np.ndarray:
        batches = self.table.batches([WHERE], BATCH_ROWS, start, stop)
        return ~np.concatenate([to_numpy(flags, bool) for _, (flags,) in batches])


def derive(
    task: Task, *, formula: Formula, table: Table, keys: Sequence[str], blocks: Blocks, excluded: Excluded | None
) -> Facts:
    first, last = blocks.span(task.number)
    kept = ~excluded.read(first, last) if excluded else None
    is_fixed = all(map(pa.types.is_primitive, [formula.type, *(table.schema.field(key).type for key in keys)]))
    batch_rows = max(min(BATCH_ROWS, 2**20 // max(len(keys), 1)), 1) if is_fixed else table.cautious_rows(2**15)
    doubted = Doubted()

    def batches() -> Iterator[list[pa.Array]]:
        for start, stop, columns in table.spans(keys, batch_rows, first, last):
            among = None if kept is None else kept[start - first : stop - first]
            yield [formula.evaluate(columns, range(start, stop), among, table.locate, doubted)]

    return write_part(task.path, 1, batches(), task.check) | {"doubted": doubted.stored()}


def add_up(task: Task, *, sums: Pass, columns: Mapping[int, KeyColumn]) -> Facts:
    def read(position: int) -> tuple[np.ndarray, np.ndarray | None]:
        task.check()
        return columns[position].read(task.number)

    with piece_writer(task.path, 1):
        return {"sums": sums.over(read)}
