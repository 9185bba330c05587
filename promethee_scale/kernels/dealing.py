"""Moving rows between blocks and ranges: where each goes, and putting it there."""

from collections.abc import Sequence

import numpy as np

from promethee_scale.kernels.chunks import frozen
from promethee_scale.kernels.jit import compiled

LARGEST_KEY = np.uint64(2**64 - 1)
_TILE = 1024


def splitters(sample: np.ndarray, weights: np.ndarray, ranges: int, wanted: int | None = None) -> np.ndarray:
    """The last (key, ..., row) of each range, one column a range, from a sample of the same form.

    A sampled row stands for `weights` rows. With `wanted`, the last range ends once it is sure to reach so many.
    """
    order = np.lexsort(sample[::-1])
    reached = np.cumsum(weights[order])
    total = wanted or (int(reached[-1]) if len(reached) else 0)
    ends = np.searchsorted(reached, [-(-total * number // ranges) for number in range(1, ranges + 1)])
    if not wanted:
        ends[-1] = len(order)
    return np.hstack([sample[:, order], np.full((len(sample), 1), LARGEST_KEY)])[:, ends]


def destinations(keys: np.ndarray, rows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """The range of each row, or the number of ranges if it lies past the last. `keys` has one row a key."""
    padded = np.full((len(ends), 1 << ends.shape[1].bit_length()), LARGEST_KEY)
    padded[:, : ends.shape[1]] = ends
    found = np.empty(len(rows), np.uint32)
    _destinations(frozen(keys), frozen(rows), padded, found)
    return found


def grouped(
    parts: Sequence[tuple[np.ndarray, Sequence[np.ndarray]]], groups: int
) -> tuple[np.ndarray, list[np.ndarray]]:
    """From batches of destinations and columns: where each group starts, and the columns in a stable order by group."""
    counts = np.zeros(groups + 1, np.uint32)
    for to, _ in parts:
        _count(frozen(to), counts[1:])
    starts = np.cumsum(counts, dtype=np.uint32)
    ordered, cursors = [np.empty(starts[-1], column.dtype) for column in parts[0][1]], starts[:-1].copy()
    for to, columns in parts:
        places = np.empty(len(to), np.uint32)
        _places(frozen(to), cursors, places)
        for column, target in zip(columns, ordered, strict=True):
            _put(places, frozen(column).view(f"u{column.itemsize}"), target.view(f"u{column.itemsize}"))
    return starts, ordered


@compiled
def _destinations(keys: np.ndarray, rows: np.ndarray, ends: np.ndarray, found: np.ndarray) -> None:
    """A binary search, one level at a time for many rows. One row at a time, each level would be a guessed branch."""
    first_ends, last = ends[0], len(keys)
    for start in range(0, len(rows), _TILE):
        first, at = keys[0][start : start + _TILE], found[start : start + _TILE]
        for i in range(len(at)):
            at[i] = 0
        step = len(first_ends) >> 1
        while step:
            level = first_ends[step - 1 :]
            for i in range(len(at)):
                at[i] += step * (level[at[i]] < first[i])
            step >>= 1
        for i in range(len(at)):
            if first_ends[at[i]] == first[i]:
                place, step = 0, len(first_ends) >> 1
                while step:
                    after = ends[last, place + step - 1] < np.uint64(rows[start + i])
                    for k in range(last - 1, -1, -1):
                        end, key = ends[k, place + step - 1], keys[k, start + i]
                        after = (end < key) | ((end == key) & after)
                    place, step = place + step * after, step >> 1
                at[i] = place


@compiled
def _count(to: np.ndarray, counts: np.ndarray) -> None:
    for i in range(len(to)):
        if to[i] >= len(counts):
            raise IndexError("a row has no destination")
        counts[to[i]] += 1


@compiled
def _places(to: np.ndarray, cursors: np.ndarray, places: np.ndarray) -> None:
    for i in range(len(to)):
        places[i] = cursors[to[i]]
        cursors[to[i]] += 1


@compiled
def _put(places: np.ndarray, values: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(places)):
        target[places[i]] = values[i]


@compiled
def add_weighted(
    rows: np.ndarray, first: int, plus: np.ndarray, minus: np.ndarray, weight: float, totals: np.ndarray
) -> None:
    """Add flows to the φ⁺ and φ⁻ of their rows, of which `totals` holds those from `first` on."""
    for i in range(len(rows)):
        at = np.uint64(rows[i]) - np.uint64(first)
        if at >= len(totals):
            raise IndexError("a row lies outside its block")
        totals[at, 0] += weight * plus[i]
        totals[at, 1] += weight * minus[i]
