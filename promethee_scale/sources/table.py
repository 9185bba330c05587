"""The input as the stages see it: Parquet parts, one schema, and a dense row number."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from promethee_scale.model.criterion import Criterion
from promethee_scale.model.job import Job, label_columns
from promethee_scale.sources import parquet, storage
from promethee_scale.sources.grid import Grid
from promethee_scale.sources.parquet import Part

BATCH_ROWS = 2**17
LINE = "line"
"""The column in which converted text keeps each row's line number."""


def value_key(name: str) -> str:
    """A column read as numbers. Text input can serve one column both ways, so the table names them apart."""
    return f"value:{name}"


def label_key(name: str) -> str:
    """A column as it stands."""
    return f"label:{name}"


def criterion_key(criterion: Criterion) -> str:
    """Grades are read as they stand, like labels, but `missing_values` applies to them."""
    return f"grade:{criterion.column}" if criterion.scale else value_key(criterion.column)


def wanted_columns(job: Job) -> dict[str, str]:
    """The table's key for each column that the job reads, and the column's name."""
    labels = {label_key(name): name for name in label_columns(job)}
    return labels | {criterion_key(criterion): criterion.column for criterion in job.criteria}


@dataclass
class Provenance:
    """What is known of a table besides its rows. Plain data, so that it can be stored as JSON."""

    origins: list[tuple[str, int]] = field(default_factory=list)
    """Each input file, and the rows that it gave."""
    spellings: dict[str, str] = field(default_factory=dict)
    """The input's own spelling of each name in the job."""
    readings: dict[str, str] = field(default_factory=dict)
    """For text, how each column's cells were read."""
    layout: list[Any] = field(default_factory=list)
    """What was taken for the table: sheets, header rows, masks. It may depend on which columns the job asks for."""
    guesses: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    grid: dict[str, Any] | None = None


@dataclass(frozen=True)
class Table:
    parts: list[Part]
    schema: pa.Schema
    provenance: Provenance

    @classmethod
    def converted(cls, path: str, provenance: Provenance) -> "Table":
        """A table that `write_converted` wrote."""
        schema, rows, row_groups, *_ = parquet.read_footer(path)
        names = dict(zip(schema.names, schema.names, strict=True))
        part = Part(storage.stat(path), rows, row_groups, names, watched=False)
        return cls([part], schema, provenance)

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def grid(self) -> Grid | None:
        return Grid(**self.provenance.grid) if self.provenance.grid else None

    def cautious_rows(self, most: int) -> int:
        """A batch size for columns of unknown width, which allows for files that are compressed eightfold."""
        row_bytes = sum(part.file.size for part in self.parts) // self.rows
        return max(min(most, 2**22 // max(row_bytes, 1)), 16)

    def batches(self, keys: Sequence[str], batch_rows: int = BATCH_ROWS) -> Iterator[tuple[int, list[pa.Array]]]:
        """The first row number and the columns of each batch, in order."""
        if not keys:
            raise ValueError("no columns were asked for")
        fields = [self.schema.field(key) for key in keys]
        start = 0
        for part in self.parts:
            for columns in part.read(fields, batch_rows):
                yield start, columns
                start += len(columns[0])

    def cell(self, key: str, row: int) -> pa.Array:
        """One value, as an array of length 1."""
        batches = self.batches([key], 2**14)
        return next(column.slice(row - start, 1) for start, (column,) in batches if row < start + len(column))

    def locate(self, row: int) -> str:
        """Where a user finds a row."""
        if self.grid:
            return "row {}, col {}".format(*divmod(row, self.grid.width))
        within = row
        for name, rows in self.provenance.origins:
            if within < rows:
                if LINE in self.schema.names:
                    return f"line {self.cell(LINE, row)[0].as_py()} of {name}"
                return f"row {within} of {name}, counting from 0"
            within -= rows
        return f"row {row}"


def write_converted(path: str, schema: pa.Schema, batches: Iterable[list[pa.Array]], check: Callable[[], None]) -> None:
    """Write scratch Parquet, gathering small batches into row groups of bounded size."""
    deltas = {LINE: "DELTA_BINARY_PACKED"} if LINE in schema.names else None
    with pq.ParquetWriter(
        path, schema, compression="none", use_dictionary=False, write_statistics=False, column_encoding=deltas
    ) as writer:
        held: list[pa.RecordBatch] = []
        size = 0
        for columns in batches:
            check()
            held.append(pa.record_batch(columns, schema=schema))
            size += held[-1].get_total_buffer_size() + 1000 * len(columns)
            if size > 16e6:
                writer.write_table(pa.Table.from_batches(held))
                held, size = [], 0
        writer.write_table(pa.Table.from_batches(held, schema))
