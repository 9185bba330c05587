"""The sliding-window scan behind usual, u_shape, v_shape, level and linear.

A window can hold every row, so it is never stored. Four cursors, at x − p, x − q, x + q and x + p, each carry the
count and the sum of the values that they have passed, and a window is the difference between two cursors.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from promethee_scale.kernels import as_written, fixed_point
from promethee_scale.kernels.chunks import SortedKeys, frozen
from promethee_scale.kernels.jit import compiled
from promethee_scale.kernels.keys import SIGN, Encoding, key_floats

_LARGEST_KEY = np.uint64(2**64 - 1)
_NO_SUMS = np.zeros((2, 0), np.uint64)


class _Chunk(NamedTuple):
    values: np.ndarray
    """Keys, or floats where thresholds count as written."""
    sums: np.ndarray
    """For a ramp, the two fixed-point sums of the first 0, 1, 2, ... values."""


_Advance = Callable[[np.ndarray, int, np.ndarray, int, np.ndarray], tuple[int, int]]


class _Cursor:
    """One end of a window, which only moves forward."""

    def __init__(self, load: Callable[[int], _Chunk], chunks: int, advance: _Advance) -> None:
        self._rest = map(load, range(chunks))
        self._chunk = next(self._rest, None)
        self._advance = advance
        self._position = 0
        self._carried = np.zeros(3, np.uint64)
        self._passed = np.empty((3, 0), np.uint64)
        self._positions = np.empty(0, np.uint64)

    def follow(self, values: np.ndarray) -> np.ndarray:
        """For each value: the count and the two sums of all that the cursor has passed by then."""
        if len(values) > len(self._positions):
            self._passed, self._positions = np.empty((3, len(values)), np.uint64), np.empty(len(values), np.uint64)
        done = 0
        while self._chunk is not None:
            source, sums = self._chunk
            start = done
            done, self._position = self._advance(values, done, source, self._position, self._positions)
            _add_carried(self._positions, start, done, sums, self._carried, self._passed)
            if done == len(values):
                break
            self._carried[0] += np.uint64(len(source))
            if sums.size:
                self._carried[1:] += sums[:, -1]
            self._chunk, self._position = next(self._rest, None), 0
        self._passed[:, done : len(values)] = self._carried[:, None]
        return self._passed


def window_scan(
    keys: SortedKeys, encoding: Encoding, q: float, p: float, *, ramp: bool
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each chunk, Σ P(x, y) and Σ P(y, x) over all y. Between q and p, P is a ramp or else ½."""
    if not encoding.integer:
        q, p = float(q), float(p)
    ramp = ramp and p > q
    written = not ramp and p > 0 and not encoding.integer
    low, high = (Fraction(t if ramp else str(t)) * encoding.unit for t in (q, p))
    grid = fixed_point.Grid.between(low, high) if ramp else None

    @lru_cache(maxsize=6)  # Cursors that are close together decode a chunk once.
    def load(index: int) -> _Chunk:
        values = frozen(keys.read(index))
        if written:
            floats = key_floats(values)
            return _Chunk(as_written.widen(floats) if encoding.single else floats, _NO_SUMS)
        return _Chunk(values, grid.running_sums(values, encoding.integer) if grid else _NO_SUMS)

    def cursors(above: bool) -> list[_Cursor]:
        return [
            _Cursor(load, keys.chunks, as_written.advancer(float(t), above) if written else _exact(t, above, encoding))
            for t in dict.fromkeys((low, high))
        ]

    below, above = cursors(above=False), cursors(above=True)
    flows = np.empty((2, 0))
    for index in range(keys.chunks):
        values, sums = load(index)
        if len(values) > flows.shape[1]:
            flows = np.empty((2, len(values)))
        plus, minus = flows[:, : len(values)]
        lower = [cursor.follow(values) for cursor in below]
        upper = [cursor.follow(values) for cursor in above]
        if grid:
            grid.ramp_sums(sums, (lower[1], lower[0], upper[0], upper[1]), keys.rows, plus, minus)
        else:
            _step_sums(lower[-1][0], lower[0][0], upper[0][0], upper[-1][0], keys.rows, plus, minus)
        yield plus, minus


def _exact(threshold: Fraction, above: bool, encoding: Encoding) -> _Advance:
    """Advance past each y with x − y > threshold or, above, with y − x ≤ threshold, with no rounding."""
    reach = np.uint64(min(math.floor(threshold), 2**64 - 1))
    offset = 0.0 if encoding.integer else float(threshold) if above else -float(threshold)
    limits = np.empty(0, np.uint64)
    limited: np.ndarray | None = None

    def advance(values: np.ndarray, done: int, source: np.ndarray, position: int, out: np.ndarray) -> tuple[int, int]:
        nonlocal limits, limited
        if values is not limited:
            if len(values) > len(limits):
                limits = np.empty(len(values), np.uint64)
            if not encoding.integer:
                _float_limits(values, offset, above, limits)
            elif above:
                limits[: len(values)] = np.minimum(values, _LARGEST_KEY - reach) + reach
            else:
                limits[: len(values)] = np.maximum(values, reach) - reach
            limited = values
        return _pass_limits(limits[: len(values)], done, source, position, above, out)

    return advance


@compiled
def _float_limits(keys: np.ndarray, offset: float, inclusive: bool, limits: np.ndarray) -> None:
    """The key of x + offset, rounded so that comparing with it is comparing with the exact sum."""
    for i in range(len(keys)):
        x = np.uint64(keys[i] ^ (SIGN if keys[i] >= SIGN else _LARGEST_KEY)).view(np.float64)
        total = x + offset + 0.0
        lost = offset - (total - x) if abs(x) >= abs(offset) else x - (total - offset)
        bits = np.float64(total).view(np.uint64)
        key = bits ^ (_LARGEST_KEY if bits >= SIGN else SIGN)
        limits[i] = key - np.uint64(lost < 0) if inclusive else key + np.uint64(lost > 0)


@compiled
def _pass_limits(
    limits: np.ndarray, done: int, source: np.ndarray, position: int, inclusive: bool, out: np.ndarray
) -> tuple[int, int]:
    """Merge limits with source keys, until either runs out. Unsigned indices spare the wrap-around checks."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    at, end = np.uint64(position), np.uint64(len(source))
    for i in range(np.uint64(done), np.uint64(len(limits))):
        if inclusive or limits[i]:
            last = limits[i] if inclusive else limits[i] - one
            while at + four < end and source[at + three] <= last:
                at += four
            if at + four < end:
                # Counting beats branching: how far a cursor moves is unpredictable.
                at += (
                    np.uint64(source[at] <= last)
                    + np.uint64(source[at + one] <= last)
                    + np.uint64(source[at + two] <= last)
                )
            else:
                while at < end and source[at] <= last:
                    at += one
                if at == end:
                    return int(np.int64(i)), int(np.int64(at))
        out[i] = at
    return len(limits), int(np.int64(at))


@compiled
def _add_carried(
    positions: np.ndarray, start: int, stop: int, sums: np.ndarray, carried: np.ndarray, passed: np.ndarray
) -> None:
    count, coarse, fine = carried[0], carried[1], carried[2]
    for i in range(np.uint64(start), np.uint64(stop)):
        passed[0, i] = count + positions[i]
    if sums.size:
        for i in range(np.uint64(start), np.uint64(stop)):
            passed[1, i] = coarse + sums[0, positions[i]]
            passed[2, i] = fine + sums[1, positions[i]]


@compiled
def _step_sums(
    far_below: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    far_above: np.ndarray,
    rows: int,
    plus: np.ndarray,
    minus: np.ndarray,
) -> None:
    for i in range(len(plus)):
        plus[i] = 0.5 * np.int64(far_below[i] + below[i])
        minus[i] = rows - 0.5 * np.int64(above[i] + far_above[i])
