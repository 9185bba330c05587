"""Sums of floats with no rounding, so that neither their order nor the ends of the blocks can change a bit."""

from fractions import Fraction

import numpy as np

from promethee_scale.kernels.chunks import frozen
from promethee_scale.kernels.jit import compiled, fma, inlined

STEP = Fraction(1, 2**1075)
"""Every float is a whole number of these."""
_LOW_BITS = 26


def exact_sum(values: np.ndarray, *, squared: bool = False) -> int:
    """Of finite values or their squares, in steps."""
    bins = np.zeros((2048, 2), np.int64)
    _add_all(frozen(values), squared, bins)
    used = np.flatnonzero(bins.any(axis=1)).tolist()
    return sum(
        ((high << _LOW_BITS) + low) << power for power, (high, low) in zip(used, bins[used].tolist(), strict=True)
    )


def divergences(excesses: np.ndarray) -> np.ndarray:
    """r ln r − (r − 1) for each r − 1. Where the r have mean 1, these add up to Σ r ln r, and none cancels another."""
    _diverge(frozen(excesses), found := np.empty(len(excesses)))
    return found


@inlined
def _add(value: float, bins: np.ndarray) -> None:
    bits = np.float64(value).view(np.int64)
    power = (bits >> 52) & 0x7FF
    mantissa = (bits & (2**52 - 1)) | (2**52 if power else 0)
    signed, at = -mantissa if bits < 0 else mantissa, max(int(power), 1)
    bins[at, 0] += signed >> _LOW_BITS
    bins[at, 1] += signed & (2**_LOW_BITS - 1)


@compiled
def _add_all(values: np.ndarray, squared: bool, bins: np.ndarray) -> None:
    for i in range(len(values)):
        x = values[i]
        _add(x * x if squared else x, bins)
        if squared:
            _add(fma(x, x, -(x * x)), bins)


@inlined
def _ln(x: float) -> float:
    """Of a normal float. The last bit of the system's differs between machines."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - 0x3FE6A09E667F3BCD) >> 52  # So that the rest lies between √½ and √2.
    rest = np.int64(bits - (twos << 52)).view(np.float64)
    s, series = (rest - 1) / (rest + 1), 0.0
    for k in range(23, 0, -2):
        series = fma(series, s * s, 2 / k)
    return fma(float(twos), 0.6931471805599453, s * series)


@compiled
def _diverge(excesses: np.ndarray, found: np.ndarray) -> None:
    for i in range(len(excesses)):
        excess, series = excesses[i], 0.0
        for k in range(12, 1, -1):
            series = fma(series, -excess, 1 / (k * (k - 1)))
        ratio = max(1 + excess, 1e-300)
        found[i] = excess * excess * series if abs(excess) < 1 / 32 else ratio * _ln(ratio) - (ratio - 1)
