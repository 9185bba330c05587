"""A sorted criterion as the scans see it: chunks of keys that can be read in any order."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SortedKeys:
    rows: int
    chunks: int
    read: Callable[[int], np.ndarray]
    """The keys of one chunk, which is never empty."""

    @classmethod
    def of(cls, keys: np.ndarray, chunk_rows: int) -> "SortedKeys":
        return cls(len(keys), -(-len(keys) // chunk_rows), lambda i: keys[i * chunk_rows : (i + 1) * chunk_rows])


def frozen(array: np.ndarray) -> np.ndarray:
    """A read-only view. numba would compile each kernel again for a writable array."""
    view = array.view()
    view.flags.writeable = False
    return view
