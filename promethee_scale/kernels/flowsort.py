"""FlowSort (Nemery and Lamboray, 2008): each row against a few profiles, and nothing else."""

import math
import sys
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from promethee_scale.kernels.chunks import SIGN, frozen
from promethee_scale.kernels.definition import as_written
from promethee_scale.kernels.jit import compiled, inlined
from promethee_scale.kernels.keys import Encoding
from promethee_scale.model.criterion import Criterion, window_of
from promethee_scale.model.preference import FUNCTIONS, TIE

_LARGEST = Fraction(sys.float_info.max)
_Anchor = tuple[bool, np.uint64, float, float]
"""A value that keys are measured from: whether they are integers, the nearest of those, and the rest as two floats."""


class Preference:
    """P(row, profile) − P(profile, row) on one criterion. But for the bell, that is a sum of one-sided ramps."""

    def __init__(self, criterion: Criterion, encoding: Encoding, profile: Fraction) -> None:
        self._encoding, self._sign = encoding, 1.0 if criterion.direction == "max" else -1.0
        self._profile, self._shape = profile, FUNCTIONS[criterion.function].between
        self._window = window_of(criterion)
        self._ramps = [] if self._shape == "bell" else [*self._ramps_on(1), *self._ramps_on(-1)]

    def add(self, keys: np.ndarray, weights: np.ndarray, totals: np.ndarray) -> None:
        """A row that has no value has weight 0."""
        keys = frozen(keys)
        for anchor, side, width, height in self._ramps:
            _add_ramp(keys, *anchor, float(side), width, self._sign * side * height, weights, totals)
        if self._shape == "bell":
            spread = _rounded(Fraction(self._window[1]) * self._encoding.unit)
            _in_spreads(keys, *self._anchor(self._profile), spread, leads := np.empty(len(keys)))
            totals += np.copysign(1 - np.exp(leads * leads / -2), self._sign * leads) * weights

    def _ramps_on(self, side: int) -> Iterator[tuple[_Anchor, int, float, float]]:
        """A step is a ramp of width 0."""
        lower, upper = (Fraction(threshold) * self._encoding.unit for threshold in self._window)
        if self._shape == "ramp" and lower < upper:
            yield self._anchor(self._profile + side * lower), side, _rounded(upper - lower), 1.0
        else:
            for threshold in (steps := dict.fromkeys(self._window)):
                yield self._anchor(side * self._last_within(side * self._profile, threshold)), side, 0.0, 1 / len(steps)

    def _last_within(self, profile: Fraction, threshold: float) -> Fraction:
        """The greatest value whose lead over a profile, as written, is no more than a threshold."""
        if self._encoding.integer:
            return Fraction(math.floor(profile + Fraction(str(threshold)) * self._encoding.unit))
        single = self._encoding.single
        kind = np.float32 if single else np.float64
        end = as_written(float(profile), single) + as_written(float(threshold), single=False)
        nearest = kind(float(min(end, Fraction(float(np.finfo(kind).max)))))
        is_past = as_written(float(nearest), single) > end
        return Fraction(float(np.nextafter(nearest, kind("-inf")) if is_past else nearest))

    def _anchor(self, value: Fraction) -> _Anchor:
        base = min(max(math.floor(value), 0), 2**64 - 1) if self._encoding.integer else 0
        high = _rounded(value - base)
        return self._encoding.integer, np.uint64(base), high, _rounded(value - base - Fraction(high))


def assign(nets: np.ndarray, standings: np.ndarray, *, by_limits: bool) -> np.ndarray:
    """Each row's class from 1. `nets` has its net preference over each profile, and `standings` has each profile's
    over all the others. Flows are left times the number of profiles."""
    own, tie = nets.sum(axis=0), TIE * len(nets)
    profiles = standings[:, None] - nets
    if by_limits:
        return 1 + np.count_nonzero(own <= profiles[1:-1] + tie, axis=0)
    distances = abs(profiles - own)
    return len(nets) - (distances <= distances.min(axis=0) + tie)[::-1].argmax(axis=0)


def _rounded(value: Fraction) -> float:
    return float(min(max(value, -_LARGEST), _LARGEST))


@inlined
def _value(key: np.uint64, integer: bool, base: np.uint64) -> float:
    if integer:
        return float(key - base) if key >= base else -float(base - key)
    return np.uint64(key ^ SIGN if key >= SIGN else ~key).view(np.float64)


@compiled
def _add_ramp(
    keys: np.ndarray,
    integer: bool,
    base: np.uint64,
    high: float,
    low: float,
    side: float,
    width: float,
    height: float,
    weights: np.ndarray,
    totals: np.ndarray,
) -> None:
    for i in range(len(keys)):
        share = side * ((_value(keys[i], integer, base) - high) - low) / width
        share = share if share > 0 else 0.0  # Also for NaN, which a step gives at its very edge.
        totals[i] += height * weights[i] * (share if share < 1 else 1.0)


@compiled
def _in_spreads(
    keys: np.ndarray, integer: bool, base: np.uint64, high: float, low: float, spread: float, leads: np.ndarray
) -> None:
    scale = 0.5 if spread > 1e300 else 1.0  # A lead that overflows may still be only a few spreads.
    for i in range(len(keys)):
        lead = ((scale * _value(keys[i], integer, base) - scale * high) - scale * low) / (scale * spread)
        lead = lead if lead > -9 else -9.0
        leads[i] = lead if lead < 9 else 9.0
