"""`flows`: the same kernels, fed from memory."""

import os
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.kernels.chunks import Chunk, frozen
from promethee_scale.kernels.dealing import add_weighted
from promethee_scale.kernels.keys import float_keys, key_floats
from promethee_scale.kernels.ranks import Ranker
from promethee_scale.kernels.scan import held, scan
from promethee_scale.kernels.sorting import stable_order
from promethee_scale.model.criterion import Criterion, criteria_problems, normalised_weights
from promethee_scale.model.errors import InputError, PrometheeWarning, refuse
from promethee_scale.model.job import choice_problems
from promethee_scale.model.names import fold
from promethee_scale.sources import values
from promethee_scale.sources.frames import columns_of

_CHUNK_ROWS = 2**15
_MOST_THREADS = 4
"""Each holds several arrays as long as the table."""
_Scanned = tuple[bool, list[tuple[np.ndarray, np.ndarray, np.ndarray]]]
"""Whether a column is constant, and batches of its rows with their φ⁺ and φ⁻."""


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

    totals, taking_part = np.zeros((rows, 2)), kept if alternatives < rows else None
    each = zip(criteria, measures, columns, profiles, strict=True)
    scans = _in_turn([partial(_scanned, *parts, taking_part, alternatives) for parts in each], rows)
    for criterion, weight, measure, profile, (constant, batches) in zip(
        criteria, normalised_weights(criteria), measures, profiles, scans, strict=True
    ):
        for message in filter(
            None, (measure.warning(profile), values.constant_warning(criterion) if constant else None)
        ):
            warnings.warn(message, PrometheeWarning, stacklevel=2)
        while batches:
            order, *own = map(frozen, batches.pop())
            add_weighted(order, 0, *own[:: 1 if criterion.direction == "max" else -1], weight, totals)
    plus, minus = (np.minimum(total, 1) for total in totals.T)
    if taking_part is not None:
        plus[~kept] = minus[~kept] = np.nan
    phi, ranks = plus - minus, np.zeros(rows, np.int64)
    keys, best_first = _ordered(float_keys(-phi), taking_part)
    ranker = Ranker()
    for cut in _cuts(alternatives):
        ranks[best_first[cut]] = ranker.assign(key_floats(keys[cut]))
    return Flows(phi, plus, minus, ranks)


def _cuts(rows: int) -> list[slice]:
    return [slice(start, start + _CHUNK_ROWS) for start in range(0, rows, _CHUNK_ROWS)]


def _ordered(keys: np.ndarray, present: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    if present is None:
        return stable_order(keys)
    keys, order = stable_order(keys[present])
    return keys, np.flatnonzero(present).astype(np.uint64)[order]


def _scanned(
    criterion: Criterion,
    measure: values.Measure,
    column: pa.Array,
    profile: values.Profile,
    kept: np.ndarray | None,
    alternatives: int,
) -> _Scanned:
    coding = measure.coding(profile)
    keys, present = measure.keys(column, 0, coding)
    keys, order = _ordered(keys, present if kept is None else kept)
    if not len(keys) or keys[0] == keys[-1]:
        return True, []
    cuts = _cuts(len(keys))
    chunks = held([Chunk(keys[cut]) for cut in cuts], coding, criterion)
    own = scan(chunks, range(len(cuts)), coding, criterion, alternatives)
    return False, [(order[cut], *both) for cut, both in zip(cuts, own, strict=True)]


def _in_turn(scans: list[Callable[[], _Scanned]], rows: int) -> Iterator[_Scanned]:
    """Their results in order, while the next few are under way."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if rows < 2 * _CHUNK_ROWS or (threads := min(cores, _MOST_THREADS)) == 1:
        yield from (scanned() for scanned in scans)
        return
    with ThreadPoolExecutor(threads) as pool:
        coming = deque(map(pool.submit, scans[:threads]))
        for position in range(threads, threads + len(scans)):
            result = coming.popleft().result()
            coming.extend(map(pool.submit, scans[position : position + 1]))
            yield result
