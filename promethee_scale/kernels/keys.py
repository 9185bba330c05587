"""Values of every type as uint64 keys that sort as the values do.

One key type means one sort, which DuckDB runs faster than it sorts doubles, and integers that are never rounded.
"""

from dataclasses import dataclass

import numpy as np

SIGN = np.uint64(1 << 63)
_CACHED = 2**16


@dataclass(frozen=True)
class Encoding:
    """What a column's keys stand for."""

    integer: bool
    """Whether keys differ as the values do. If not, they are the reordered bits of float64 values."""
    unit: int = 1
    """Key steps in one unit of a threshold: 100 for cents, 1000 for milliseconds."""
    single: bool = False
    """Whether the floats were stored as float32."""


def float_keys(values: np.ndarray) -> np.ndarray:
    keys = (values + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
    for start in range(0, len(keys), _CACHED):
        bits = keys[start : start + _CACHED]
        flips = (bits.view(np.int64) >> 63).view(np.uint64)
        flips |= SIGN
        bits ^= flips
    return keys


def key_floats(keys: np.ndarray) -> np.ndarray:
    flips = (~keys.view(np.int64) >> 63).view(np.uint64)
    flips |= SIGN
    flips ^= keys
    return flips.view(np.float64)


def integer_keys(values: np.ndarray) -> np.ndarray:
    return values if values.dtype == np.uint64 else values.astype(np.int64, copy=False).view(np.uint64) ^ SIGN
