"""A ranking as CSV, with the record of its run in a hidden file beside it."""

import csv
import io
from collections.abc import Iterable, Iterator
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from promethee_scale.model.errors import InputError
from promethee_scale.model.locations import shown
from promethee_scale.outputs.labels import label_text, restored
from promethee_scale.outputs.record_file import read_record
from promethee_scale.sources import storage

_FORMULA = r"^(?:[\t\r]|\s*[=+\-@])"
_NUMBER = r"^[+-]?[\d.,]+(?:[eE][+-]?\d+)?%?$"


def write(path: str, schema: pa.Schema, batches: Iterable[pa.RecordBatch], *, with_header: bool) -> int:
    """Write a part of the file, and return how many cells were guarded against running as formulas."""
    header, guarded = _guard(pa.array(schema.names))
    written = pa.schema(
        (name, field.type if _is_plain(field.type) else pa.string())
        for name, field in zip(header.to_pylist(), schema, strict=True)
    )
    guarded *= with_header
    with pyarrow.csv.CSVWriter(
        path, written, write_options=pyarrow.csv.WriteOptions(include_header=with_header)
    ) as writer:
        for batch in batches:
            columns = []
            for column in batch.columns:
                text, count = (column, 0) if _is_plain(column.type) else _guard(label_text(column))
                columns.append(text)
                guarded += count
            writer.write_batch(pa.record_batch(columns, schema=written))
    return guarded


def _is_plain(kind: pa.DataType) -> bool:
    return pa.types.is_primitive(kind) or pa.types.is_decimal(kind)


def _guard(text: pa.Array) -> tuple[pa.Array, int]:
    risky = pc.match_substring_regex(text, _FORMULA)
    if not risky.true_count:
        return text, 0
    risky = pc.and_not(risky, pc.match_substring_regex(text, _NUMBER))
    return pc.if_else(risky, pc.binary_join_element_wise("'", text, ""), text), risky.true_count


def unguarded(text: pa.Array) -> pa.Array:
    return pc.replace_substring_regex(text, r"^'+([\t\r]|\s*[=+\-@])", r"\1")


def read(location: str, batch_rows: int, types: dict[str, str] | None = None) -> Iterator[pa.RecordBatch]:
    """The scores come back with their types, and the labels as text unless they were plain numbers."""
    types = types or (read_record(location) or {}).get("columns", {})
    csv.field_size_limit(2**31 - 1)
    with storage.reading(location), storage.open_binary(location) as file:
        try:
            rows = csv.reader(io.TextIOWrapper(file, "utf-8-sig", newline=""))
            names = unguarded(pa.array(next(rows, []), pa.string())).to_pylist()
            while batch := list(islice(rows, min(batch_rows, 2**14))):
                columns = zip(names, zip(*batch, strict=True), strict=True)
                yield pa.record_batch([_typed(name, cells, types.get(name)) for name, cells in columns], names)
        except (ValueError, csv.Error) as error:
            raise InputError(
                f"{shown(location)} is no longer a ranking as written ({error}). Run rank again."
            ) from None


def _typed(name: str, cells: tuple[str, ...], written_type: str | None) -> pa.Array:
    column = restored(name, pa.array([cell or None for cell in cells], pa.string()), written_type)
    return unguarded(column) if column.type == pa.string() else column
