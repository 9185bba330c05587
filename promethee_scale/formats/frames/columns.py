"""The columns of a table in memory as Arrow arrays, and back."""

from collections.abc import Iterable, Mapping, Sequence, Set
from datetime import date, datetime, time, timedelta
from importlib.util import find_spec
from numbers import Number
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import InputError, JobError
from promethee_scale.model.inputs import is_query, kinds_of, table_name
from promethee_scale.model.names import find_columns, matches
from promethee_scale.table.arrays import to_arrow

_SORTS = {"dates": date | np.datetime64, "durations": timedelta | np.timedelta64, "times": time, "numbers": Number}


def columns_of(table: Any, criteria: Sequence[str], others: Sequence[str]) -> list[pa.Array]:
    """The columns of some criteria, and then some others. An array has only the former."""
    names = [*criteria, *others]
    if is_query(table) or kinds_of(table) & {("pyarrow", kind) for kind in ("RecordBatchReader", "Dataset", "Scanner")}:
        raise InputError(
            f"flows takes a table in memory, and {table_name(table)} is none. Load it first, as with .collect(), or "
            "give it to Job and use rank."
        )
    if isinstance(table, list | tuple) and table:
        table = _by_label(table, names)
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        labels = list(table if isinstance(table, Mapping) else getattr(table, "column_names", None) or table.columns)
        levels = index_levels(table) if ("pandas", "DataFrame") in kinds_of(table) else []
        # A level must not make a column's name ambiguous.
        levels = [level for level in levels if not matches(str(level), list(map(str, labels)))]
        found = find_columns(names, list(map(str, labels + levels)), "the table")
        picked = [column_at(table, labels, levels, found[name]) for name in names]
        _require_lined_up(zip(names, picked, strict=True), "rows")
    else:
        # As objects, a list's large integers are not rounded to match another column's floats.
        matrix = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
        if matrix.ndim != 2 or matrix.shape[1] != len(criteria):
            raise InputError(
                f"The array has shape {matrix.shape}. It needs one row for each alternative, and one column for each "
                f"of the {len(criteria)} criteria."
            )
        picked = list(np.asarray(matrix).T if isinstance(matrix, np.matrix) else matrix.T)
        found = find_columns(others, criteria, "the array, whose columns are named after the criteria")
        picked += [picked[found[name]] for name in others]
    columns = [as_array(column, name) for column, name in zip(picked, names, strict=True)]
    if len({len(column) for column in columns}) > 1:
        raise InputError("The columns differ in length. Give each one value for each alternative.")
    if not columns or not len(columns[0]):
        raise InputError("The table has no rows. There is nothing to rank.")
    return columns


def index_levels(frame: Any) -> list[Any]:
    """The levels of a pandas index that count as columns."""
    return [level for level in frame.index.names if level is not None and level not in list(frame.columns)]


def column_at(table: Any, labels: Sequence[Any], levels: Sequence[Any], at: int) -> Any:
    """The levels of the index come after the columns."""
    return table[labels[at]] if at < len(labels) else table.index.get_level_values(levels[at - len(labels)])


def _by_label(rows: Sequence[Any], names: Sequence[str]) -> Any:
    """Rows that name a criterion, as Series, dicts and named tuples can, become columns. Others go by position."""
    _require_lined_up(enumerate(rows), "columns")
    labels = _labels(rows[0])
    if labels is None or not any(matches(name, list(map(str, labels))) for name in names):
        return rows
    if any(len(row) != len(labels) for row in rows):
        raise InputError("The rows differ in length. Give each one value for each column.")
    values = (row.values() if isinstance(row, Mapping) else row for row in rows)
    return dict(zip(labels, zip(*values, strict=True), strict=True))


def _labels(part: Any) -> Any:
    labels = (
        part.keys() if isinstance(part, Mapping) else getattr(part, "_fields", None) or getattr(part, "index", None)
    )
    return None if callable(labels) else labels


def _require_lined_up(parts: Iterable[tuple[object, Any]], labelled: str) -> None:
    """Series and dicts label their values. Pairing them by position would be wrong unless the labels agree."""
    first: tuple[object, Any] | None = None
    for name, part in parts:
        if (labels := _labels(part)) is None:
            continue
        first = first or (name, labels)
        both_pandas = hasattr(labels, "equals") and hasattr(first[1], "equals")
        if not (labels.equals(first[1]) if both_pandas else list(labels) == list(first[1])):
            raise InputError(
                f"{first[0]!r} and {name!r} label their {labelled} differently, or in another order. "
                "Line them up first: pandas.DataFrame(table)."
            )


def as_array(column: Any, name: str) -> pa.Array:
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "biuf" and column.itemsize <= 8:
        return to_arrow(column.astype(column.dtype.newbyteorder("="), copy=False))
    if isinstance(column, Set | str | bytes) and not isinstance(column, type({}.keys())):
        raise InputError(f"Column {name!r} is a {type(column).__name__}, which has no row order. Give a list or array.")
    try:
        column = _spans_as_text(column)
        if hasattr(column, "to_arrow"):
            column = column.to_arrow()
        if isinstance(column, pa.Array | pa.ChunkedArray):
            array = column
        elif str(getattr(column, "dtype", "object")) == "object":
            array = _from_objects(list(column.values() if isinstance(column, Mapping) else column), name)
        else:
            array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(f"Column {name!r} does not hold values of one type: {error}.") from None
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _spans_as_text(column: Any) -> Any:
    """Arrow has no type for the periods and intervals of pandas, and would show how they are stored."""
    categories = getattr(getattr(column, "dtype", None), "categories", None)
    is_categorical = hasattr(categories, "dtype")
    if not str(getattr(categories if is_categorical else column, "dtype", "")).startswith(("period[", "interval[")):
        return column
    return column.array.rename_categories(str) if is_categorical else column.astype("string")


def _from_objects(values: list[Any], name: str) -> pa.Array:
    """Arrow takes the first value's type, and forces the others into it."""
    if all(issubclass(kind, int | float | str | None) for kind in set(map(type, values))):
        return pa.array(values, from_pandas=True)
    gaps = [value is None or type(value).__name__ == "NAType" or value != value for value in values]
    values = [None if gap is True or gap is np.True_ else value for value, gap in zip(values, gaps, strict=True)]
    kinds = set(map(type, values))
    sorts = {next((sort for sort, base in _SORTS.items() if issubclass(kind, base)), None) for kind in kinds} - {None}
    if len(sorts) > 1:
        raise InputError(f"Column {name!r} mixes {' and '.join(sorted(map(str, sorts)))}. Give values of one kind.")
    if not any(issubclass(kind, datetime | timedelta) for kind in kinds):
        return pa.array(values, from_pandas=True)
    if sorts == {"dates"}:  # One time makes the whole column timestamps, as in text.
        values = [datetime.combine(value, time()) if type(value) is date else value for value in values]
        if len({getattr(value, "tzinfo", None) is None for value in values if value is not None}) > 1:
            raise InputError(f"Column {name!r} has a time zone in some values and none in others. Use one form.")
    fine = any(getattr(value, "nanosecond", 0) or getattr(value, "nanoseconds", 0) for value in values)
    return pa.array(values, (pa.timestamp if sorts == {"dates"} else pa.duration)("ns" if fine else "us"))


def as_pandas(table: pa.Table) -> Any:
    if find_spec("pandas") is None:
        raise JobError("to_pandas needs pandas: pip install pandas")
    return table.to_pandas(integer_object_nulls=True)  # As floats, large ids would be rounded.
