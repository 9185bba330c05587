"""Reading a ranking back, whatever its format."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import pyarrow as pa

from promethee_scale import storage
from promethee_scale.model.formats import output_of
from promethee_scale.model.locations import joined


class StoredRanking:
    """An output that exists. If it is remote and its format cannot read that, it is downloaded to `folder`."""

    def __init__(self, location: str, folder: str) -> None:
        self.format = output_of(joined(location, "") if os.path.isdir(location) else location)
        self.is_sorted = self.format.is_sorted
        self._location = storage.local_copy(location, folder) if self.format.is_read_locally else location

    def record(self) -> dict[str, Any] | None:
        return self.format.read_record(self._location)

    def batches(self, batch_rows: int) -> Iterator[pa.RecordBatch]:
        return self.format.read(self._location, batch_rows)

    def batches_with(self, rows: Sequence[int], batch_rows: int) -> Iterator[pa.RecordBatch]:
        return self.format.read_rows(self._location, rows, batch_rows)

    def top(self, count: int) -> pa.Table:
        return self.format.read_top(self._location, count)
