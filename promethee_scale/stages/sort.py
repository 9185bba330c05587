"""Stage 2: sort one criterion to Parquet, as (key, row)."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from promethee_scale.model.criterion import Criterion
from promethee_scale.sources.arrays import to_arrow
from promethee_scale.sources.table import Table, criterion_key
from promethee_scale.sources.values import Coding
from promethee_scale.stages import engine
from promethee_scale.stages.scratch_files import read_flags
from promethee_scale.stages.source import measure_of
from promethee_scale.stages.task import Facts, Task


@dataclass(frozen=True)
class KeyColumn:
    """A criterion's keys, for the rows that take part in its comparisons."""

    table: Table
    criterion: Criterion
    coding: Coding
    dropped: str | None
    """The file that flags the dropped rows, if there are any."""

    def batches(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Keys and their row numbers, in row order."""
        measure = measure_of(self.table, self.criterion)
        row_type = f"u{engine.row_type(self.table.rows).byte_width}"
        for start, (column,) in self.table.batches([criterion_key(self.criterion)]):
            keys, present = measure.keys(column, start, self.coding)
            rows = np.arange(start, start + len(keys), dtype=row_type)
            if self.dropped:
                present = ~read_flags(self.dropped, start, start + len(keys))
            yield (keys, rows) if present is None else (keys[present], rows[present])


def sort(path: str, task: Task, column: KeyColumn) -> Facts:
    batches = ([to_arrow(keys), to_arrow(rows)] for keys, rows in column.batches())
    engine.sort_to_parquet([pa.uint64(), engine.row_type(column.table.rows)], batches, path, task)
    return {}
