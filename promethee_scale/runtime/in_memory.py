"""`flows`: the same kernels, fed from memory."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.kernels.chunks import SortedKeys
from promethee_scale.kernels.ranks import Ranker
from promethee_scale.kernels.scan import scan
from promethee_scale.model.criterion import Criterion, criteria_problems, normalised_weights
from promethee_scale.model.errors import InputError, PrometheeWarning, refuse
from promethee_scale.model.job import choice_problems
from promethee_scale.model.names import find_columns, fold
from promethee_scale.sources import values
from promethee_scale.sources.arrays import to_arrow

_CHUNK_ROWS = 2**15


@dataclass(frozen=True)
class Flows:
    """One value for each input row, in input order. A dropped row has NaN flows and rank 0."""

    phi: np.ndarray
    phi_plus: np.ndarray
    phi_minus: np.ndarray
    rank: np.ndarray


def flows(table: Any, criteria: Sequence[Criterion], *, missing: str = "error") -> Flows:
    """The PROMETHEE flows and ranks of a table in memory, with the same bits as `rank` gives.

    `table` is a pandas, Polars or Arrow table, a dict of columns, or a 2-D array with one column for each criterion.
    The example is Sunshine in Calders and Van Assche, "PROMETHEE is Not Quadratic".

    >>> sunshine = Criterion("sunshine", "max", function="linear", q=1, p=3)
    >>> flows({"sunshine": [5, 6, 7, 7, 10]}, [sunshine]).phi_plus.tolist()
    [0.0, 0.0, 0.125, 0.125, 1.0]
    """
    refuse([*criteria_problems(criteria), *choice_problems("missing", missing)])
    columns = _columns(table, criteria)
    refuse([*filter(None, map(values.type_problem, criteria, (column.type for column in columns)))], InputError)
    rows = len(columns[0])
    measures = [values.Measure(c, column.type, "row {}".format) for c, column in zip(criteria, columns, strict=True)]
    profiles = [values.Profile() for _ in criteria]
    kept = np.ones(rows, bool)
    for measure, column, profile in zip(measures, columns, profiles, strict=True):
        if (absent := measure.survey(column, 0, profile)) is not None and fold(missing) == "drop":
            kept &= ~absent
    gaps = [
        (c.column, p.missing, f"row {p.first_missing}") for c, p in zip(criteria, profiles, strict=True) if p.missing
    ]
    if gaps and fold(missing) == "error":
        raise values.missing_error(gaps)
    if not (alternatives := int(np.count_nonzero(kept))):
        raise values.all_dropped(rows)

    plus, minus = np.zeros(rows), np.zeros(rows)
    weights = normalised_weights(criteria)
    for criterion, weight, measure, column, profile in zip(criteria, weights, measures, columns, profiles, strict=True):
        coding = measure.coding(profile)
        keys, present = measure.keys(column, 0, coding)
        order = np.argsort(keys)
        if gaps:
            order = order[(kept if present is None else kept & present)[order]]
        keys = keys[order]
        constant = not len(keys) or keys[0] == keys[-1]
        for message in filter(None, (measure.warning(profile), constant and values.constant_warning(criterion))):
            warnings.warn(message, PrometheeWarning, stacklevel=2)
        totals = (plus, minus) if criterion.direction == "max" else (minus, plus)
        for chunk, own in enumerate(scan(SortedKeys.of(keys, _CHUNK_ROWS), coding, criterion, alternatives)):
            for total, flow in zip(totals, own, strict=True):
                total[order[chunk * _CHUNK_ROWS : (chunk + 1) * _CHUNK_ROWS]] += weight * flow
    plus, minus = (np.where(kept, np.minimum(total, 1), np.nan) for total in (plus, minus))
    phi, ranks = plus - minus, np.zeros(rows, np.int64)
    best_first = np.argsort(-phi)[:alternatives]
    ranks[best_first] = Ranker().ranks(phi[best_first])
    return Flows(phi, plus, minus, ranks)


def _columns(table: Any, criteria: Sequence[Criterion]) -> list[pa.Array]:
    if type(table).__name__ == "LazyFrame":
        raise InputError("flows takes a table in memory. Call .collect() first, or write Parquet and use rank.")
    if isinstance(table, Mapping) or hasattr(table, "columns"):
        labels = list(table if isinstance(table, Mapping) else getattr(table, "column_names", table.columns))
        found = find_columns((c.column for c in criteria), [str(label) for label in labels], "the table")
        picked = [table[labels[found[criterion.column]]] for criterion in criteria]
    else:
        # As objects, a list's large integers are not rounded to match another column's floats.
        matrix = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
        if matrix.ndim != 2 or matrix.shape[1] != len(criteria):
            raise InputError(
                f"The array has shape {matrix.shape}. It needs one row for each alternative, and one column for each "
                f"of the {len(criteria)} criteria."
            )
        picked = list(np.asarray(matrix).T if isinstance(matrix, np.matrix) else matrix.T)
    columns = [_as_array(column, criterion) for column, criterion in zip(picked, criteria, strict=True)]
    if len({len(column) for column in columns}) > 1:
        raise InputError("The columns differ in length. Give each one value for each alternative.")
    if not len(columns[0]):
        raise InputError("The table has no rows. There is nothing to rank.")
    return columns


def _as_array(column: Any, criterion: Criterion) -> pa.Array:
    if type(column) is np.ndarray and column.ndim == 1 and column.dtype.kind in "biuf" and column.itemsize <= 8:
        return to_arrow(column.astype(column.dtype.newbyteorder("="), copy=False))
    try:
        if hasattr(column, "to_arrow"):
            column = column.to_arrow()
        array = column if isinstance(column, pa.Array | pa.ChunkedArray) else pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise InputError(f"Column {criterion.column!r} does not hold values of one type: {error}.") from None
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
