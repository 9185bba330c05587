"""`flows`: the same kernels, fed from memory."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from promethee_scale.kernels.chunks import SortedKeys
from promethee_scale.kernels.ranks import Ranker
from promethee_scale.kernels.scan import scan
from promethee_scale.model.criterion import Criterion, criteria_problems, normalised_weights
from promethee_scale.model.errors import InputError, PrometheeWarning, refuse
from promethee_scale.model.job import choice_problems
from promethee_scale.model.names import fold
from promethee_scale.sources import values
from promethee_scale.sources.frames import columns_of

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
    columns = columns_of(table, [criterion.column for criterion in criteria])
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
