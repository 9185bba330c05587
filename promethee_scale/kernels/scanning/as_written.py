"""Comparing a difference of floats with a threshold as the numbers were written.

A float stands for the decimal of up to 15 digits that rounds to it (6 for float32), and for itself when there is none.
That reading keeps the order, so cursors still only move forward. It is worked out, in twice the float precision, only
when a difference lies within rounding of the threshold.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from promethee_scale.kernels.jit import compiled, fma

_ROUNDING = 1e-15
"""Past this share of the operands, plain floats decide."""
_NOISE = 1e-31
"""The error of the doubled precision. Decimals that differ at all differ by more."""


def widen(singles: np.ndarray) -> np.ndarray:
    """Replace, in place, values that were float32 with the float64 of their written decimal."""
    _widen(singles, _decades(-46, 39, 6, 0))
    return singles


def tables(threshold: float) -> tuple[float, np.ndarray]:
    """The scale and the decades that `advance` needs for a threshold."""
    # Scaling the threshold to about 1 keeps the small correction terms from underflowing.
    scaling = min(max(-math.frexp(threshold)[1], -1000), 1000)
    decade = math.floor(math.log10(threshold or 1))
    return 2.0**scaling, _decades(decade - 20, decade + 19, 15, scaling)


@lru_cache(maxsize=64)
def _decades(first: int, stop: int, digits: int, scaling: int) -> np.ndarray:
    """For each decade, times 2^scaling: where it starts, and its last digit's worth as a sum of two floats."""
    table = []
    for decade in range(first, stop):
        start = Fraction(10) ** decade * Fraction(2) ** scaling
        digit = start / 10 ** (digits - 1)
        table.append((float(start), float(digit), float(digit - Fraction(float(digit)))))
    return np.array(table)


@compiled
def _to_decimal(x: float, decades: np.ndarray) -> float:
    """What to add to x to reach the nearest decimal."""
    if abs(x) < decades[0, 0]:
        return 0.0
    low, high = 0, len(decades)
    while high - low > 1:
        middle = (low + high) >> 1
        if decades[middle, 0] <= abs(x):
            low = middle
        else:
            high = middle
    digits = np.rint(x / decades[low, 1])
    return fma(digits, decades[low, 2], fma(digits, decades[low, 1], -x))


@compiled
def _widen(values: np.ndarray, decades: np.ndarray) -> None:
    for i in range(len(values)):
        decimal = values[i] + _to_decimal(values[i], decades)
        if np.float32(decimal) == values[i]:
            values[i] = decimal


@compiled
def _residue(x: float, decades: np.ndarray) -> float:
    """The written number minus the stored one."""
    residue = _to_decimal(x, decades)
    return residue if x + residue == x else 0.0


@compiled
def _exceeds_closely(a: float, b: float, threshold: float, scale: float, decades: np.ndarray) -> bool:
    # Where two operands cancel, the third decides, however small it is.
    if threshold == 0 or a - b > 8 * threshold:
        return True
    if a == threshold:
        return b < 0
    if -b == threshold:
        return a > 0
    a, b, threshold = a * scale, b * scale, threshold * scale
    difference = a - b
    lost = -b - (difference - a) if abs(a) >= abs(b) else a - (difference + b)
    residues = _residue(a, decades) - _residue(b, decades) - _residue(threshold, decades)
    return (difference - threshold) + lost + residues > _NOISE * (abs(a) + abs(b) + threshold)


@compiled
def advance(
    values: np.ndarray,
    source: np.ndarray,
    position: int,
    threshold: float,
    above: bool,
    scale: float,
    decades: np.ndarray,
    out: np.ndarray,
) -> tuple[int, int]:
    """Move a cursor through a source for each value. Both hold the bits of floats."""
    for i in range(len(values)):
        if i == 0 or values[i] != values[i - 1]:
            while position < len(source):
                x, y = np.uint64(values[i]).view(np.float64), np.uint64(source[position]).view(np.float64)
                a, b = (y, x) if above else (x, y)
                excess = (a - b) - threshold
                if abs(excess) > _ROUNDING * abs(a) + _ROUNDING * abs(b):
                    exceeds = excess > 0
                else:
                    exceeds = a > b and _exceeds_closely(a, b, threshold, scale, decades)
                if exceeds == above:
                    break
                position += 1
                while position < len(source) and source[position] == source[position - 1]:
                    position += 1
            if position == len(source):
                return i, position
        out[i] = position
    return len(values), position
