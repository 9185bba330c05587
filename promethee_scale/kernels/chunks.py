"""A sorted criterion as the scans see it: chunks of keys that can be read in any order, and a summary of each."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

SIGN = np.uint64(1 << 63)
"""The first bit of a key."""


class Chunk(NamedTuple):
    keys: np.ndarray
    """Ascending, and never empty."""
    counts: np.ndarray | None = None
    """How many rows have each key, if that is not one each."""

    @property
    def rows(self) -> int:
        return len(self.keys) if self.counts is None else int(self.counts.sum())

    def below(self, key: np.uint64) -> "Chunk":
        stop = np.searchsorted(self.keys, key)
        return Chunk(self.keys[:stop], None if self.counts is None else self.counts[:stop])


class SortedKeys:
    """Each chunk's sums are integers modulo 2⁶⁴, its row count first. They add up exactly, so a scan can start at any
    chunk, and pass one without reading it."""

    def __init__(self, lasts: np.ndarray, sums: np.ndarray, read: Callable[[int], Chunk]) -> None:
        self.lasts, self.read = frozen(lasts), read
        self.before = np.zeros((len(sums) + 1, sums.shape[1]), np.uint64)
        np.cumsum(sums, axis=0, out=self.before[1:])
        self.chunks, self.rows = len(sums), int(self.before[-1, 0])


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only, contiguous view. numba would compile each kernel again for any other kind of array."""
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view
