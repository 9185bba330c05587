"""Ordering keys that are in memory."""

import numpy as np

from promethee_scale.kernels.chunks import frozen
from promethee_scale.kernels.jit import compiled

_SHORT_RUN = 24
_MOST_BITS = 15
_BITS_PAST_THE_CACHE = 11
"""Of a long run, which is dealt to fewer places at once."""


def stable_order(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys in order, and the position of each, with equal keys in the order that they came.

    It is a radix sort from the leading bits, several times as fast as NumPy's argsort. Each run is dealt by the bits in
    which its own keys differ, so neither skew nor ties cost rounds, and short runs are left to an insertion sort.
    """
    rows = np.uint32 if len(keys) < 2**32 else np.uint64
    ordered, spare, order, spare_order = (np.empty(len(keys), kind) for kind in (np.uint64, np.uint64, rows, rows))
    runs, counts = np.empty((len(keys) // _SHORT_RUN + 1, 2), np.int64), np.empty(2**_MOST_BITS, rows)
    _sort(frozen(keys), ordered, order, spare, spare_order, runs, counts)
    return ordered, order


def least(keys: np.ndarray, count: int) -> np.ndarray:
    """The first positions of `stable_order`, without ordering the others."""
    if count >= len(keys):
        return stable_order(keys)[1].astype(np.intp)
    last = np.partition(keys, count - 1)[count - 1]
    less = np.flatnonzero(keys < last)
    return np.concatenate([less[least(keys[less], count)], np.flatnonzero(keys == last)[: count - len(less)]])


@compiled
def _deal(
    keys: np.ndarray,
    positions: np.ndarray,
    ordered: np.ndarray,
    order: np.ndarray,
    first: int,
    runs: np.ndarray,
    waiting: int,
    counts: np.ndarray,
) -> int:
    """Deal one run to its place from `first` on, and add the long runs within it to those waiting."""
    low = high = keys[0]
    for i in range(len(keys)):
        low, high = min(low, keys[i]), max(high, keys[i])
    places = min(2 * len(keys), 1 << (_MOST_BITS if len(keys) < 1 << 17 else _BITS_PAST_THE_CACHE))
    shift = np.uint64(0)
    while (high - low) >> shift >= np.uint64(places):
        shift += np.uint64(1)
    cursors = counts[: np.int64((high - low) >> shift) + 1]
    for place in range(len(cursors)):
        cursors[place] = 0
    for i in range(len(keys)):
        cursors[(keys[i] - low) >> shift] += 1
    start = np.int64(first)
    for place in range(len(cursors)):
        count, cursors[place] = np.int64(cursors[place]), start
        if count > _SHORT_RUN and shift:
            runs[waiting, 0], runs[waiting, 1] = start, start + count
            waiting += 1
        start += count
    for i in range(len(keys)):
        own = (keys[i] - low) >> shift
        at = cursors[own]
        cursors[own], ordered[at], order[at] = at + 1, keys[i], positions[i] if len(positions) else i
    return waiting


@compiled
def _sort(
    keys: np.ndarray,
    ordered: np.ndarray,
    order: np.ndarray,
    spare: np.ndarray,
    spare_order: np.ndarray,
    runs: np.ndarray,
    counts: np.ndarray,
) -> None:
    waiting = _deal(keys, spare_order[:0], ordered, order, 0, runs, 0, counts) if len(keys) else 0
    while waiting:
        start, stop = runs[waiting - 1, 0], runs[waiting - 1, 1]
        run, positions = ordered[start:stop], order[start:stop]
        for i in range(len(run)):
            spare[i], spare_order[i] = run[i], positions[i]
        waiting = _deal(spare[: len(run)], spare_order[: len(run)], ordered, order, start, runs, waiting - 1, counts)
    one = np.uint64(1)
    for i in range(one, np.uint64(len(ordered))):
        key, position, at = ordered[i], order[i], np.uint64(i)
        while at and ordered[at - one] > key:
            ordered[at], order[at] = ordered[at - one], order[at - one]
            at -= one
        ordered[at], order[at] = key, position
