"""Between a float and its key, in compiled code."""

import numpy as np

from promethee_scale.kernels.chunks import SIGN
from promethee_scale.kernels.jit import compiled, inlined


@inlined
def key_of(value: float) -> np.uint64:
    bits = np.float64(value + 0.0).view(np.uint64)  # Adding 0 turns −0 into 0.
    return ~bits if bits >= SIGN else bits ^ SIGN


@inlined
def float_of(key: np.uint64) -> np.float64:
    return np.uint64(key ^ SIGN if key >= SIGN else ~key).view(np.float64)


@compiled
def fill_keys(values: np.ndarray, keys: np.ndarray) -> None:
    for i in range(len(values)):
        keys[i] = key_of(values[i])
