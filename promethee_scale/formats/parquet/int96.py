"""The 12-byte timestamps of Spark and Hive. As nanoseconds they wrap outside the years 1677 to 2262."""

from collections.abc import Iterator, Mapping

import numpy as np
import pyarrow as pa

from promethee_scale.formats.parquet import parquet_files
from promethee_scale.table.arrays import to_numpy

_LARGEST_MICROSECONDS = 2**63 // 1000 - 1


def choose_unit(columns: Mapping[str, list[str]]) -> tuple[str, list[str]]:
    """The finest unit that holds every value in these columns of each file, and a warning if it loses digits."""
    if all(abs(values).max() <= _LARGEST_MICROSECONDS for *_, values in _values(columns, "us")):
        return "ns", []
    for (_, name, fine), (*_, coarse) in zip(_values(columns, "ns"), _values(columns, "us"), strict=True):
        if (fine != coarse * 1000).any():  # Both sides wrap alike.
            return "us", [
                f"Column {name!r} has nanoseconds, and the input has timestamps outside the years 1677 to 2262. No "
                "type holds both, so the timestamps are cut to microseconds."
            ]
    return "us", []


def _values(columns: Mapping[str, list[str]], unit: str) -> Iterator[tuple[str, str, np.ndarray]]:
    for location, names in columns.items():
        for name in names:
            with parquet_files.opened(location, int96_unit=unit) as reader:
                for batch in reader.iter_batches(columns=[name], use_threads=False):
                    yield from ((location, name, values) for values in _timestamps(batch.column(name)))


def _timestamps(column: pa.Array) -> Iterator[np.ndarray]:
    if pa.types.is_timestamp(column.type) and column.null_count < len(column):
        yield to_numpy(column.drop_null() if column.null_count else column, np.int64)
    elif column.type.num_fields:
        for child in column.flatten() if pa.types.is_struct(column.type) else [column.values]:
            yield from _timestamps(child)
