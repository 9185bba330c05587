"""A table of another library as batches of the wanted columns. It is read once, and never held whole."""

import json
import sys
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any

import pyarrow as pa

from promethee_scale.formats.frames.columns import as_array, column_at, index_levels
from promethee_scale.formats.parquet.spool import pieces
from promethee_scale.model.errors import InputError, PrometheeError
from promethee_scale.model.inputs import is_query, kinds_of, table_name
from promethee_scale.model.names import find_columns
from promethee_scale.table.geometry import Geometry, type_codes
from promethee_scale.table.table import BATCH_ROWS

_AGAIN = "A stream can be read only once. Make a new one for each call, or give a table or a file."
_UNORDERED = (
    "The job has no id, so `row` counts the rows as {} gave them, and it may give another order next time. Set id."
)
_NO_INDEX = (
    "The job has no id, so `row` counts the DataFrame's rows from 0, and is not its index. To use that, name it with "
    'rename_axis("key"), and set id="key".'
)
_begun: dict[int, bool] = {}
"""For each living stream that has been read from, by its id: whether that got to its end."""


@dataclass(frozen=True)
class Stream:
    name: str
    columns: list[str]
    read: Callable[[list[int]], Iterator[pa.RecordBatch]]
    """For the positions of some columns."""
    geometry: Geometry | None = None
    warnings: list[str] = field(default_factory=list)
    numbering: str | None = None
    """Why row numbers would mislead, if they would."""
    _codes: set[int] = field(default_factory=set)

    @property
    def geometry_read(self) -> Geometry | None:
        """With the types that the batches had."""
        return self.geometry.with_types(self._codes) if self.geometry and self._codes else self.geometry

    def batches(self, wanted: Sequence[str]) -> Iterator[pa.RecordBatch]:
        """A column that is absent is found before anything is read."""
        positions = sorted(set(find_columns(wanted, self.columns, self.name).values())) or [0]
        with _reading(self.name):
            for batch in self.read(positions):
                named = batch.rename_columns([self.columns[at] for at in positions])
                self.warnings.extend(text for text in _lost_orders(named) if text not in self.warnings)
                for piece in pieces(named):
                    if self.geometry and self.geometry.is_wkb and self.geometry.primary in piece.schema.names:
                        self._codes.update(type_codes(piece[self.geometry.primary]))
                    yield piece


def _lost_orders(batch: pa.RecordBatch) -> Iterator[str]:
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        kind = column.type
        if pa.types.is_dictionary(kind) and kind.ordered and pa.types.is_primitive(kind.value_type):
            categories = column.dictionary.drop_null().to_pylist()
            if categories != sorted(categories):
                yield (
                    f"Column {name!r} is an ordered categorical of numbers or dates, which count by their values, and "
                    "not in its order. Make its categories text, and give the criterion a scale."
                )


@contextmanager
def open_stream(table: Any) -> Iterator[Stream]:
    """A reader is closed even after an error, since DuckDB takes no other query while one is open."""
    with ExitStack() as stack:
        with _reading(name := table_name(table)):
            stream = _stream(name, table, stack)
        yield replace(stream, numbering=_UNORDERED.format(name)) if is_query(table) else stream


def _stream(name: str, table: Any, stack: ExitStack) -> Stream:
    kinds = kinds_of(table)
    if ("pandas", "DataFrame") in kinds:
        stream = _of_frames(name, table, lambda _labels: iter([table]))
        counts_rows = table.index.equals(sys.modules["pandas"].RangeIndex(len(table)))
        return stream if counts_rows else replace(stream, numbering=_NO_INDEX)
    if ("dask", "DataFrame") in kinds:
        from promethee_scale.formats.frames.partitions import partitions_of

        return _of_frames(name, table._meta, lambda labels: stack.enter_context(closing(partitions_of(table[labels]))))
    if kinds & {("polars", "DataFrame"), ("polars", "LazyFrame")}:
        return _of_polars(name, table)
    if ("pyarrow", "Dataset") in kinds:
        names = table.schema.names
        options = {"batch_readahead": 1, "fragment_readahead": 1}
        return Stream(name, names, lambda at: table.to_batches([names[k] for k in at], **options))
    return _of_arrow(name, table, table.to_reader() if ("pyarrow", "Scanner") in kinds else table, stack)


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (PrometheeError, MemoryError):
        raise
    except Exception as error:
        raise InputError(f"Cannot read {name}: {str(error)[:500].rstrip('. ')}. Correct it at its source.") from error


def _of_frames(name: str, model: Any, frames: Callable[[list[Any]], Iterator[Any]]) -> Stream:
    """Each slice is converted apart, as Arrow would copy all at once."""
    labels, levels = list(model.columns), index_levels(model)
    names, shape = list(map(str, labels + levels)), getattr(model, "active_geometry_name", None)

    def column(frame: Any, at: int) -> pa.Array:
        values = column_at(frame, labels, levels, at)
        if str(values.dtype) == "geometry":
            return pa.array(values.to_wkb(flavor="iso").to_numpy(), pa.large_binary())
        return as_array(values, names[at])

    def read(positions: list[int]) -> Iterator[pa.RecordBatch]:
        for frame in frames([labels[at] for at in positions if at < len(labels)]):
            for part in (frame.iloc[start : start + BATCH_ROWS] for start in range(0, len(frame), BATCH_ROWS)):
                yield pa.record_batch([column(part, at) for at in positions], [""] * len(positions))

    if shape is None:
        return Stream(name, names, read)
    return Stream(name, names, read, Geometry.of_projjson(str(shape), model.crs and model.crs.to_json_dict()))


def _of_polars(name: str, table: Any) -> Stream:
    names = table.collect_schema().names()

    def read(positions: list[int]) -> Iterator[pa.RecordBatch]:
        import polars

        chosen = table.select(polars.nth(positions))
        for column, kind in chosen.collect_schema().items():
            if str(kind) in ("Object", "Int128", "UInt128"):
                raise InputError(f"Column {column!r} is {kind}, which Arrow does not have. Cast it to another type.")
        is_lazy = isinstance(chosen, polars.LazyFrame)
        for frame in chosen.collect_batches(chunk_size=BATCH_ROWS) if is_lazy else chosen.iter_slices(BATCH_ROWS):
            yield from frame.to_arrow().to_batches()

    return Stream(name, names, read)


def _of_arrow(name: str, table: Any, source: Any, stack: ExitStack) -> Stream:
    """Whether an unknown kind can start again shows only when it does, so one that was cut off is not trusted."""
    is_relation = type(table).__name__ == "DuckDBPyRelation"
    starts_anew = isinstance(table, pa.Table | pa.RecordBatch) or is_relation
    was_read = id(table) in _begun and not starts_anew
    if was_read and (isinstance(table, pa.RecordBatchReader) or not _begun[id(table)]):
        raise InputError(f"The input, {name}, has been read already. {_AGAIN}")
    is_theirs = isinstance(source, pa.RecordBatchReader)
    reader = source if is_theirs else stack.enter_context(pa.RecordBatchReader.from_stream(source))

    def read(positions: list[int]) -> Iterator[pa.RecordBatch]:
        with suppress(TypeError):  # Not everything can be referred to weakly.
            weakref.finalize(table, _begun.pop, id(table), None)
            _begun[id(table)] = False
        rows = 0
        for batch in reader:
            rows += len(batch)
            yield _with_ordered_enums(batch.select(positions)) if is_relation else batch.select(positions)
        if id(table) in _begun:
            _begun[id(table)] = True
        if not rows and not starts_anew:
            raise InputError(f"The input, {name}, has no rows, or has been read already. {_AGAIN}")

    return Stream(name, reader.schema.names, read, geometry_of(reader.schema))


def _with_ordered_enums(batch: pa.RecordBatch) -> pa.RecordBatch:
    """DuckDB gives an ENUM, and nothing else, as a dictionary. It does not mark that as ordered."""
    columns = [
        pa.DictionaryArray.from_arrays(column.indices, column.dictionary, ordered=True)
        if pa.types.is_dictionary(column.type)
        else column
        for column in batch.columns
    ]
    return pa.record_batch(columns, batch.schema.names)


def geometry_of(schema: pa.Schema) -> Geometry | None:
    """As GeoParquet's metadata or GeoArrow's has it."""
    if found := Geometry.of_metadata(schema.metadata or {}):
        return found if found.primary in schema.names else None
    for column in schema:
        if (column.metadata or {}).get(b"ARROW:extension:name") in (b"geoarrow.wkb", b"ogc.wkb"):
            with suppress(ValueError, AttributeError, PrometheeError):
                crs = json.loads(column.metadata.get(b"ARROW:extension:metadata") or "{}").get("crs")
                return Geometry.of_wkb(column.name, json.dumps(crs) if isinstance(crs, dict) else crs)
    return None
