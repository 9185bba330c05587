"""A criterion's column as keys, one block at a time."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from promethee_scale.model.criterion import Criterion
from promethee_scale.sources.arrays import to_numpy
from promethee_scale.sources.table import BATCH_ROWS, Table, criterion_key
from promethee_scale.sources.values import Coding, Measure, Profile
from promethee_scale.stages.pieces import read_pieces
from promethee_scale.stages.sizes import Blocks
from promethee_scale.stages.store import Files, Reader

DROPPED_SLOT = 0


@dataclass(frozen=True)
class Dropped:
    """The rows that some criterion lacks, as the survey flagged them."""

    files: Files
    blocks: Blocks

    def read(self, start: int, stop: int) -> np.ndarray:
        flags = []
        for block, first, last in self.blocks.within(start, stop):
            with Reader(self.files[block]) as file:  # As Arrow's bits, which are an eighth of the size.
                found = [to_numpy(bits, bool) for (bits,) in read_pieces(file, DROPPED_SLOT, first, last)]
            flags += found or [np.zeros(last - first, bool)]
        return np.concatenate(flags)


def measure_of(table: Table, criterion: Criterion) -> Measure:
    return Measure(criterion, table.schema.field(criterion_key(criterion)).type, table.locate)


@dataclass(frozen=True)
class KeyColumn:
    table: Table
    blocks: Blocks
    criterion: Criterion
    coding: Coding
    dropped: Dropped | None = None

    def batches(
        self, block: int, profile: Profile | None = None
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray | None]]:
        """Each batch's place in the block, its keys and, unless all do, which rows take part in the comparisons."""
        measure, (first, last) = measure_of(self.table, self.criterion), self.blocks.span(block)
        kept = ~self.dropped.read(first, last) if self.dropped else None
        for start, (column,) in self.table.batches([criterion_key(self.criterion)], BATCH_ROWS, first, last):
            if profile is not None:
                measure.survey(column, start, profile)
            keys, present = measure.keys(column, start, self.coding)
            yield start - first, keys, present if kept is None else kept[start - first :][: len(keys)]

    def read(self, block: int, profile: Profile | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        first, last = self.blocks.span(block)
        keys, present = np.empty(last - first, np.uint64), None
        for start, some, flags in self.batches(block, profile):
            keys[start : start + len(some)] = some
            if flags is not None:
                present = np.ones(len(keys), bool) if present is None else present
                present[start : start + len(some)] = flags
        return keys, present

    def keyed(self, block: int) -> tuple[np.ndarray, np.ndarray]:
        return self.taking_part(block, *self.read(block))

    def taking_part(self, block: int, keys: np.ndarray, present: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(*self.blocks.span(block), dtype=self.blocks.row_type)
        return (keys[None], rows) if present is None else (keys[present][None], rows[present])
