"""Ordering keys that are in memory."""

import numpy as np

from promethee_scale.kernels.chunks import frozen
from promethee_scale.kernels.jit import compiled

_SHORT_RUN = 48
_FEW_BITS = 14
"""Positions this short leave room in a 32-bit word, which sorts three times as fast."""


def stable_order(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys in order, and the position of each, with equal keys in the order that they came.

    NumPy sorts plain words several times as fast as it finds their order. So each key's leading bits and its position
    share one word, and the few runs that those bits do not settle are mended.
    """
    if not len(keys):
        return keys, np.zeros(0, np.uint64)
    keys, low, bits = frozen(keys), keys.min(), len(keys).bit_length()
    words = np.empty(len(keys), np.uint32 if bits <= _FEW_BITS else np.uint64)
    cut = max(int(keys.max() - low).bit_length() + bits - 8 * words.itemsize, 0)
    _pack(keys, low, np.uint64(cut), np.uint64(bits), words)
    words.sort()
    order, ordered = words.astype(np.uint64, copy=False), np.empty(len(keys), np.uint64)
    _unpack(keys, np.uint64(bits), order, ordered)
    stop = 0 if cut else len(keys)
    while stop < len(keys):
        start, stop = _mend(ordered, order, stop, low, np.uint64(cut))
        if start < stop:  # A long run spans fewer bits, so the next round settles more of them.
            ordered[start:stop], within = stable_order(ordered[start:stop])
            order[start:stop] = order[start:stop][within.view(np.int64)]
    return ordered, order


def least(keys: np.ndarray, count: int) -> np.ndarray:
    """The first positions of `stable_order`, without ordering the others."""
    if count >= len(keys):
        return stable_order(keys)[1].view(np.int64)
    last = np.partition(keys, count - 1)[count - 1]
    less = np.flatnonzero(keys < last)
    return np.concatenate([less[least(keys[less], count)], np.flatnonzero(keys == last)[: count - len(less)]])


@compiled
def _pack(keys: np.ndarray, low: np.uint64, cut: np.uint64, bits: np.uint64, words: np.ndarray) -> None:
    for i in range(len(keys)):
        words[i] = ((keys[i] - low) >> cut << bits) | np.uint64(i)


@compiled
def _unpack(keys: np.ndarray, bits: np.uint64, words: np.ndarray, ordered: np.ndarray) -> None:
    mask = (np.uint64(1) << bits) - np.uint64(1)
    for i in range(len(words)):
        words[i] &= mask
        ordered[i] = keys[words[i]]


@compiled
def _mend(keys: np.ndarray, order: np.ndarray, done: int, low: np.uint64, cut: np.uint64) -> tuple[int, int]:
    """Sort by insertion, until a long run needs it. Return where that run starts and stops."""
    for i in range(done + 1, len(keys)):
        if keys[i] >= keys[i - 1]:
            continue
        key, position, at = keys[i], order[i], i
        while at and keys[at - 1] > key and i - at < _SHORT_RUN:
            keys[at], order[at] = keys[at - 1], order[at - 1]
            at -= 1
        keys[at], order[at] = key, position
        if i - at == _SHORT_RUN:
            leading, stop = (key - low) >> cut, i
            while at and (keys[at - 1] - low) >> cut == leading:
                at -= 1
            while stop < len(keys) and (keys[stop] - low) >> cut == leading:
                stop += 1
            return at, stop
    return len(keys), len(keys)
