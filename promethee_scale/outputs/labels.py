"""The columns that say which row is which: the ids and the kept columns."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from promethee_scale.model.job import Job, as_names, label_columns, score_columns
from promethee_scale.model.limits import MOST_COLUMNS
from promethee_scale.model.locations import output_format
from promethee_scale.sources.arrays import plain_type, to_arrow
from promethee_scale.sources.table import Table, label_key


@dataclass(frozen=True)
class Labels:
    job: Job
    table: Table

    @property
    def keys(self) -> list[str]:
        """The table's columns that travel to the output."""
        return [label_key(name) for name in label_columns(self.job)]

    @property
    def id_keys(self) -> list[str]:
        return self.keys[: len(as_names(self.job.id))]

    @property
    def id_fields(self) -> list[pa.Field]:
        if self.job.id:
            return self._fields(as_names(self.job.id))
        made = self._made_ids(np.zeros(0, np.int64))
        return [pa.field(name, pa.from_numpy_dtype(values.dtype)) for name, values in made.items()]

    @property
    def output_schema(self) -> pa.Schema:
        scores = [(name, score_type(name)) for name in score_columns(self.job)]
        return pa.schema([*self.id_fields, *scores, *self._fields(as_names(self.job.keep))])

    def ids(self, rows: np.ndarray, stored: list[pa.Array]) -> list[pa.Array]:
        """The id columns of some rows, given their stored columns with the ids first."""
        return stored[: len(self.id_keys)] or [to_arrow(values) for values in self._made_ids(rows).values()]

    def batches(
        self, keys: list[str], batch_rows: int, start: int, stop: int
    ) -> Iterator[tuple[int, int, list[pa.Array]]]:
        """The range of rows and the columns of each batch, even of no columns."""
        if keys:
            for first, columns in self.table.batches(keys, batch_rows, start, stop):
                yield first, first + len(columns[0]), columns
        else:
            yield from ((first, min(first + batch_rows, stop), []) for first in range(start, stop, batch_rows))

    def problems(self) -> Iterator[str]:
        schema = self.output_schema
        for name, count in Counter(schema.names).items():
            if count > 1:
                yield (
                    f"The output would have two columns named {name!r}, a clash. "
                    "Take it out of id or keep, list it once, or rename it in the input."
                )
        kind = output_format(str(self.job.output))
        if kind == "workbook" and len(schema) > MOST_COLUMNS:
            yield f"The output would have {len(schema):,} columns, and a sheet holds {MOST_COLUMNS:,}. Keep fewer."
        as_text = schema if kind in ("text", "workbook") else self.id_fields
        for field in as_text:
            if pa.types.is_nested(getattr(field.type, "storage_type", field.type)):
                yield f"Column {field.name!r} is {field.type}, which only a kept column of a Parquet output can be."

    def _fields(self, names: tuple[str, ...]) -> list[pa.Field]:
        spellings = self.table.provenance.spellings
        return [pa.field(spellings[name], self.table.schema.field(label_key(name)).type) for name in names]

    def _made_ids(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        grid = self.table.grid
        return grid.place(rows) if grid else {"row": rows.astype(np.int64)}


def score_type(name: str) -> pa.DataType:
    return pa.bool_() if name == "unbeaten" else pa.int64() if name.startswith("rank") else pa.float64()


def restored(name: str, text: pa.Array, written_type: str | None) -> pa.Array:
    """A column that was read back as text, in its type if it is a score or held plain numbers."""
    if re.fullmatch(r"u?int\d+|double|bool", written_type or ""):
        return text.cast(pa.type_for_alias(written_type))
    is_score = written_type is None and re.fullmatch(r"(rank|phi)(_plus|_minus)?|unbeaten|flow_.*", name)
    return text.cast(score_type(name)) if is_score else text


def label_text(column: pa.Array) -> pa.Array:
    """Any flat column as text. Bytes come as hexadecimal."""
    if isinstance(column.type, pa.BaseExtensionType):
        return pa.array([None if item is None else str(item) for item in column.to_pylist()], pa.string())
    if "binary" in str(plain_type(column.type)):
        return pa.array([None if item is None else item.hex() for item in column.to_pylist()], pa.string())
    return column.cast(plain_type(column.type)).cast(pa.string())
