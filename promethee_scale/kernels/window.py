"""The sliding-window scan behind usual, u_shape, v_shape, level and linear.

A window can hold every row, so it is never stored. Four cursors, at x − p, x − q, x + q and x + p, each carry the
count and the sum of the values that they have passed, and a window is the difference between two cursors.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from functools import lru_cache

import numpy as np

from promethee_scale.kernels import as_written, fixed_point
from promethee_scale.kernels.chunks import Chunk, SortedKeys, frozen
from promethee_scale.kernels.jit import compiled, inlined
from promethee_scale.kernels.keys import SIGN, Encoding, key_floats

_LARGEST_KEY = np.uint64(2**64 - 1)
_TILE = 2**16
"""Values that the cursors follow at once. Fewer would suit the cache better, but each call fights for the GIL."""
_Advance = Callable[[np.ndarray, np.ndarray, int, np.ndarray], tuple[int, int]]
"""Given values, a source and a position in it, notes how far each value takes the cursor, until either runs out."""


class Window:
    """Between q and p, P is a ramp or else ½."""

    def __init__(self, encoding: Encoding, q: float, p: float, *, ramp: bool) -> None:
        if not encoding.integer:
            q, p = float(q), float(p)
        ramp = ramp and p > q
        self.encoding, self._written = encoding, not ramp and p > 0 and not encoding.integer
        low, high = (Fraction(t if ramp else str(t)) * encoding.unit for t in (q, p))
        self.grid = fixed_point.Grid.between(low, high) if ramp else None
        thresholds = sorted({low, high})
        self._advances = [
            [as_written.advancer(float(t), above) if self._written else _exact(t, above, encoding) for t in thresholds]
            for above in (False, True)
        ]

    def sums(self, chunk: Chunk) -> np.ndarray:
        return self.grid.sums(chunk, self.encoding.integer) if self.grid else np.array([chunk.rows], np.uint64)

    def scan(self, keys: SortedKeys, chunks: range, others: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        @lru_cache(maxsize=5)  # Cursors that are close together read a chunk once.
        def load(index: int) -> Chunk:
            return (chunk := keys.read(index))._replace(keys=self._values(chunk.keys))

        lasts, tile = self._values(keys.lasts), min(_TILE, keys.rows)
        below, above = ([_Cursor(self, keys, lasts, load, each, tile) for each in side] for side in self._advances)
        for index in chunks:
            flows = np.empty((2, len(values := load(index).keys)))
            for start in range(0, len(values), tile):
                own, (plus, minus) = values[start : start + tile], flows[:, start : start + tile]
                lower, upper = ([cursor.follow(own) for cursor in side] for side in (below, above))
                if self.grid:
                    cursors = (lower[1], lower[0], upper[0], upper[1])
                    self.grid.ramp_flows(own, self.encoding.integer, cursors, keys.rows, others, plus, minus)
                else:
                    _step_flows(lower[-1][0], lower[0][0], upper[0][0], upper[-1][0], keys.rows, others, plus, minus)
            yield flows[0], flows[1]

    def _values(self, keys: np.ndarray) -> np.ndarray:
        """Keys, or floats where thresholds count as written."""
        if not self._written:
            return frozen(keys)
        return as_written.widen(key_floats(keys)) if self.encoding.single else key_floats(keys)


class _Cursor:
    """One end of a window, which only moves forward. It reads only the chunks in which it stops."""

    def __init__(
        self,
        window: Window,
        keys: SortedKeys,
        lasts: np.ndarray,
        load: Callable[[int], Chunk],
        advance: _Advance,
        tile: int,
    ) -> None:
        self._window, self._before, self._lasts, self._load, self._advance = window, keys.before, lasts, load, advance
        self._index = self._position = 0
        self._chunk: Chunk | None = None
        self._sums = keys.before[0]
        self._stops, self._passed = np.empty(tile, np.uint64), np.empty((len(self._sums), tile), np.uint64)

    def follow(self, values: np.ndarray) -> np.ndarray:
        """For each value: the count and, for a ramp, the two sums of all that the cursor has passed by then."""
        done = 0
        while done < len(values):
            if self._chunk is None:
                _, self._index = self._advance(values[done : done + 1], self._lasts, self._index, self._stops)
                self._sums = self._before[self._index].copy()
                if self._index == len(self._lasts):
                    self._passed[:, done : len(values)] = self._sums[:, None]
                    break
                self._chunk, self._position = self._load(self._index), 0
            count, reached = self._advance(values[done:], self._chunk.keys, self._position, self._stops)
            self._note(self._chunk, self._stops[:count], done)
            done, self._position = done + count, reached
            if done < len(values):
                self._chunk = None
        return self._passed

    def _note(self, chunk: Chunk, stops: np.ndarray, first: int) -> None:
        if grid := self._window.grid:
            grid.pass_keys(chunk, self._window.encoding.integer, self._position, stops, self._sums, self._passed, first)
            return
        if chunk.counts is not None:
            stops = np.append(np.uint64(0), np.cumsum(chunk.counts))[stops]
        np.add(stops, self._sums[0], out=self._passed[0, first : first + len(stops)])


def _exact(threshold: Fraction, above: bool, encoding: Encoding) -> _Advance:
    """Advance past each y with x − y > threshold or, above, with y − x ≤ threshold, with no rounding."""
    reach = np.uint64(min(math.floor(threshold), 2**64 - 1))
    offset = 0.0 if encoding.integer else float(threshold) if above else -float(threshold)

    def advance(values: np.ndarray, source: np.ndarray, position: int, out: np.ndarray) -> tuple[int, int]:
        return _advance(values, source, position, encoding.integer, reach, offset, above, out)

    return advance


@inlined
def _float_bound(key: np.uint64, offset: float, inclusive: bool) -> np.uint64:
    """The least key that is not passed: that of x + offset, rounded so that the comparison is with the exact sum."""
    x = np.uint64(key ^ (SIGN if key >= SIGN else _LARGEST_KEY)).view(np.float64)
    total = x + offset + 0.0
    lost = offset - (total - x) if abs(x) >= abs(offset) else x - (total - offset)
    bits = np.float64(total).view(np.uint64)
    return (bits ^ (_LARGEST_KEY if bits >= SIGN else SIGN)) + np.uint64(not lost < 0 if inclusive else lost > 0)


@compiled
def _advance(
    values: np.ndarray,
    source: np.ndarray,
    position: int,
    integer: bool,
    reach: np.uint64,
    offset: float,
    above: bool,
    out: np.ndarray,
) -> tuple[int, int]:
    """Merge the values' bounds with the source's keys. Unsigned indices spare the wrap-around checks."""
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    at, end = np.uint64(position), np.uint64(len(source))
    for first in range(0, len(values), 256):
        keys, bounds = values[first : first + 256], out[first : first + 256]
        count = len(keys)
        if not integer:
            for i in range(count):
                bounds[i] = _float_bound(keys[i], offset, above)
        elif above:
            while count and keys[count - 1] >= _LARGEST_KEY - reach:  # These pass every key.
                count -= 1
            for i in range(count):
                bounds[i] = keys[i] + reach + one
        else:
            for i in range(count):
                bounds[i] = max(keys[i], reach) - reach
        for i in range(count):
            bound = bounds[i]
            while at + four < end and source[at + three] < bound:
                at += four
            if at + four < end:
                # Counting beats branching: how far a cursor moves is unpredictable.
                at += (
                    np.uint64(source[at] < bound)
                    + np.uint64(source[at + one] < bound)
                    + np.uint64(source[at + two] < bound)
                )
            else:
                while at < end and source[at] < bound:
                    at += one
                if at == end:
                    return first + i, len(source)
            bounds[i] = at
        if count < len(keys):
            return first + count, len(source)
    return len(values), int(np.int64(at))


@compiled
def _step_flows(
    far_below: np.ndarray,
    below: np.ndarray,
    above: np.ndarray,
    far_above: np.ndarray,
    rows: int,
    others: float,
    plus: np.ndarray,
    minus: np.ndarray,
) -> None:
    for i in range(len(plus)):
        plus[i] = 0.5 * np.int64(far_below[i] + below[i]) / others
        minus[i] = (rows - 0.5 * np.int64(above[i] + far_above[i])) / others
