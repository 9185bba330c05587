"""Reading one Parquet file in bounded memory, even when it is one huge row group."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.parquet as pq

from promethee_scale.model.errors import InputError
from promethee_scale.model.locations import is_url, shown
from promethee_scale.sources import storage
from promethee_scale.sources.arrays import repeated_text
from promethee_scale.sources.storage import InputFile


@contextmanager
def opened(location: str, columns: int = 1) -> Iterator[pq.ParquetFile]:
    remote = is_url(location)
    with storage.reading(location), ExitStack() as stack:
        source = stack.enter_context(storage.open_binary(location, sequential=False) if remote else pa.OSFile(location))
        buffer_size = max((2**24 if remote else 2**20) // columns, 2**14)
        try:
            yield pq.ParquetFile(source, pre_buffer=False, buffer_size=buffer_size, page_checksum_verification=True)
        except (pa.ArrowException, OSError) as error:
            if isinstance(error, MemoryError) or getattr(error, "errno", None):
                raise
            raise InputError(
                f"{shown(location)} is not a whole Parquet file: {str(error).strip()} "
                "It may be truncated or still being written: export it again."
            ) from None


@dataclass(frozen=True)
class Part:
    file: InputFile
    rows: int
    row_groups: int
    names: dict[str, str]
    """For each of the table's columns, its name in the file or among the file's partition keys."""
    from_keys: frozenset[str] = frozenset()
    watched: bool = True
    """Whether this is a user's file, which may change under the run."""

    def read(self, fields: Sequence[pa.Field], batch_rows: int) -> Iterator[list[pa.Array]]:
        stored = list({self.names[field.name] for field in fields if field.name not in self.from_keys})
        try:
            for rows, batch in self._batches(stored, batch_rows):
                yield [self._column(field, rows, batch) for field in fields]
        except InputError:
            self._check()  # A change during the run explains a file that no longer reads.
            raise
        self._check()

    def _check(self) -> None:
        if self.watched:
            self.file.require_unchanged()

    def _batches(self, stored: list[str], batch_rows: int) -> Iterator[tuple[int, pa.RecordBatch]]:
        if not stored:
            yield from ((min(batch_rows, self.rows - start), None) for start in range(0, self.rows, batch_rows))
            return
        left = self.rows
        with opened(self.file.location, len(stored)) as reader:
            for batch in reader.iter_batches(batch_rows, columns=stored, use_threads=False):
                left -= len(batch)
                if left < 0 or any(name not in batch.schema.names for name in stored):
                    break
                yield len(batch), batch
        if left:
            raise InputError(f"{self.file} does not hold the {self.rows:,} rows that it declares. Export it again.")

    def _column(self, field: pa.Field, rows: int, batch: pa.RecordBatch) -> pa.Array:
        name = self.names[field.name]
        column = repeated_text(self.file.keys[name], rows) if field.name in self.from_keys else batch.column(name)
        if column.type == field.type:
            return column
        try:
            if pa.types.is_decimal(column.type) and pa.types.is_floating(field.type):
                column = column.cast(pa.string())  # Arrow's direct cast is not correctly rounded.
            return pa.nulls(rows, field.type) if column.null_count == rows else column.cast(field.type)
        except pa.ArrowException as error:
            raise InputError(
                f"Column {name!r} is {column.type} in {self.file} and needs to be {field.type} to match the other "
                f"files, which would change it: {error}. Write it with one type in every file."
            ) from None
