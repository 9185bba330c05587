"""Evaluating `where` and `value` on batches of rows."""

import re
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import duckdb
import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import InputError
from promethee_scale.model.expression import parse, quoted, sandbox
from promethee_scale.sources.arrays import as_plain, masked, to_arrow, to_numpy

_NUMERIC = (pa.types.is_integer, pa.types.is_floating, pa.types.is_decimal, pa.types.is_boolean)
_FAILURES = (duckdb.Error, pa.ArrowException, OSError)


class _Stream:
    """DuckDB imports pandas to take a table, but not to take a stream."""

    def __init__(self, batch: pa.RecordBatch) -> None:
        self._batch = batch

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        return pa.RecordBatchReader.from_batches(self._batch.schema, [self._batch]).__arrow_c_stream__()


@dataclass(frozen=True)
class Formula:
    """An expression that fits the types of its columns."""

    subject: str
    sql: str
    type: pa.DataType

    @classmethod
    def of(cls, key: str, text: str, kinds: Sequence[pa.DataType]) -> "Formula":
        """`key` is where or value."""
        (sql, names), subject = parse(text), quoted(key, text)
        try:
            kind = _run(sql, [pa.nulls(0, kind) for kind in kinds], 0).type
        except _FAILURES as error:
            columns = ", ".join(f"{name!r} is {kind}" for name, kind in zip(names, kinds, strict=True))
            problem = f"{subject} cannot be worked out: {_reason(error)} {columns}".strip(" .")
            example = "days::int" if "BIGINT" in problem else "code::text or code::double"
            raise InputError(f"{problem}. Correct it, or convert a column, as in {example}.") from None
        if key == "where":
            if not any(test(kind) for test in _NUMERIC):
                raise InputError(f"{subject} gives {kind}, not true or false. Compare it with something.")
            return cls(subject, f"coalesce(CAST({sql} AS BOOLEAN), false)", pa.bool_())
        if pa.types.is_interval(kind):
            return cls(subject, f"epoch_us({sql})", pa.duration("us"))
        return cls(subject, sql, kind)

    def evaluate(
        self, columns: Sequence[pa.Array], rows: range, among: np.ndarray | None, locate: Callable[[int], str]
    ) -> pa.Array:
        """Null for the rows that are not `among` those that count. They are not worked out, so they cannot fail."""
        if among is None or among.all():
            return self._values(columns, rows, locate)
        some = [as_plain(column).filter(to_arrow(among)) for column in columns]
        found = self._values(some, np.flatnonzero(among) + rows.start, locate)
        return found.take(to_arrow(np.cumsum(among) - 1, among))

    def _values(self, columns: Sequence[pa.Array], rows: range | np.ndarray, locate: Callable[[int], str]) -> pa.Array:
        def fails(count: int) -> bool:
            try:
                _run(self.sql, [column[:count] for column in columns], count)
            except _FAILURES:
                return True
            return False

        try:
            return _run(self.sql, columns, len(rows)).cast(self.type)
        except _FAILURES as error:
            if isinstance(error, duckdb.OutOfMemoryException | MemoryError):
                raise MemoryError from error
            row = int(rows[bisect_left(range(1, len(rows)), True, key=fails)])
            reason = _reason(error)
            hint = "Cast one operand to double" if "verflow" in reason else "Correct the row or the expression"
            raise InputError(f"{self.subject} fails at {locate(row)}: {reason} {hint}.") from None


def _run(sql: str, columns: Sequence[pa.Array], rows: int) -> pa.Array:
    operands = list(map(_operand, columns)) or [to_arrow(np.zeros(rows, np.int8))]
    batch = pa.record_batch(operands, [f"c{position}" for position in range(len(operands))])
    with sandbox() as connection:
        connection.register("feed", _Stream(batch))
        return connection.sql(f"SELECT {sql} FROM feed").to_arrow_table(max(rows, 1))[0].combine_chunks()


def _operand(column: pa.Array) -> pa.Array:
    kind = (column := as_plain(column)).type
    if pa.types.is_integer(kind):
        return column.cast(pa.int64())
    if pa.types.is_decimal(kind):  # Up to 18 digits, DuckDB would keep a product within 18 too.
        is_exact = kind.precision <= 38
        return column.cast(pa.decimal128(max(kind.precision, 19), kind.scale) if is_exact else pa.float64())
    if not pa.types.is_floating(kind):
        return column
    is_finite = np.isfinite(to_numpy(column, f"f{kind.byte_width}"))
    return masked(column.cast(pa.float32()) if kind == pa.float16() else column, is_finite)


def _reason(error: Exception) -> str:
    """DuckDB's first sentence or two, without its kind of error and the query."""
    text = re.sub(r"^(\w+ )+Error: | when casting from source column c\d+", "", str(error).partition("\n")[0])[:300]
    return text.rstrip(".!") + "."
