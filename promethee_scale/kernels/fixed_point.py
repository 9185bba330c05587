"""Window sums that cannot cancel.

Each value is rounded down to a grid 2⁵¹ times finer than p − q and split into a coarse and a fine integer. These are
summed modulo 2⁶⁴. The sums wrap for large values, but Σ (x − y − q) over a window is small, so it comes out exact:
neither an offset nor an outlier leaves a trace, and the order of the additions does not matter.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from promethee_scale.kernels.jit import compiled
from promethee_scale.kernels.keys import SIGN

_FINE_BITS = 26
_FINE_MASK = (1 << _FINE_BITS) - 1


@dataclass(frozen=True)
class Grid:
    exponent: int
    """A step of the grid is 2 to this power."""
    q_coarse: np.uint64
    q_fine: np.uint64
    width: float
    """p − q, in steps."""

    @classmethod
    def between(cls, q: Fraction, p: Fraction) -> "Grid":
        width = p - q
        exponent = width.numerator.bit_length() - width.denominator.bit_length() - 51
        step = Fraction(2) ** exponent
        steps = math.floor(q / step)
        return cls(
            exponent, np.uint64((steps >> _FINE_BITS) % 2**64), np.uint64(steps & _FINE_MASK), float(width / step)
        )

    def running_sums(self, keys: np.ndarray, integer: bool) -> np.ndarray:
        sums = np.empty((2, len(keys) + 1), np.uint64)
        _running_sums(keys, integer, self.exponent, sums[0], sums[1])
        return sums

    def ramp_sums(
        self, sums: np.ndarray, cursors: tuple[np.ndarray, ...], rows: int, plus: np.ndarray, minus: np.ndarray
    ) -> None:
        """Fill in Σ P both ways, from what the cursors at x − p, x − q, x + q and x + p have passed."""
        _ramp_sums(sums, cursors[0], cursors[1], self.q_coarse, self.q_fine, self.width, False, rows, plus)
        _ramp_sums(sums, cursors[2], cursors[3], self.q_coarse, self.q_fine, self.width, True, rows, minus)


@compiled
def _running_sums(keys: np.ndarray, integer: bool, exponent: int, coarse: np.ndarray, fine: np.ndarray) -> None:
    for i in range(len(keys)):
        # The value is mantissa · 2^shift steps.
        mantissa, shift = np.int64(keys[i] ^ SIGN), -exponent
        if not integer:
            negative = keys[i] < SIGN
            bits = np.int64(~keys[i]) if negative else mantissa
            biased = (bits >> 52) & 0x7FF
            magnitude = (bits & (2**52 - 1)) | (2**52 if biased else 0)
            mantissa = -magnitude if negative else magnitude
            shift += max(int(biased), 1) - 1075
        coarse[i + 1] = _shifted(mantissa, shift - _FINE_BITS)
        fine[i + 1] = _shifted(mantissa, shift) & np.uint64(_FINE_MASK)
    coarse[0] = fine[0] = coarse_sum = fine_sum = np.uint64(0)
    for i in range(1, len(keys) + 1):
        coarse_sum += coarse[i]
        fine_sum += fine[i]
        coarse[i], fine[i] = coarse_sum, fine_sum


@compiled
def _shifted(mantissa: np.int64, shift: int) -> np.uint64:
    """⌊mantissa · 2^shift⌋ modulo 2⁶⁴."""
    if shift < 0:
        return np.uint64(mantissa >> min(-shift, 63))
    return np.uint64(mantissa) << np.uint64(shift) if shift < 64 else np.uint64(0)


@compiled
def _ramp_sums(
    own: np.ndarray,
    start: np.ndarray,
    stop: np.ndarray,
    q_coarse: np.uint64,
    q_fine: np.uint64,
    width: float,
    above: bool,
    rows: int,
    out: np.ndarray,
) -> None:
    for i in range(len(out)):
        count = stop[0, i] - start[0, i]
        coarse = count * (own[0, i + 1] - own[0, i]) - (stop[1, i] - start[1, i])
        fine = count * (own[1, i + 1] - own[1, i]) - (stop[2, i] - start[2, i])
        if above:
            coarse, fine = np.uint64(0) - coarse, np.uint64(0) - fine
        steps = np.int64(coarse - count * q_coarse) * 2.0**_FINE_BITS + np.int64(fine - count * q_fine)
        beyond = rows - np.int64(stop[0, i]) if above else np.int64(start[0, i])
        out[i] = beyond + min(max(steps / width, 0.0), float(np.int64(count)))
