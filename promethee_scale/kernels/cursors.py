"""The compiled loops of the window scan. They take a tile of values at a time, so all they note stays in the cache."""

import numpy as np

from promethee_scale.kernels import as_written, fixed_point
from promethee_scale.kernels.float_bits import float_of, key_of
from promethee_scale.kernels.jit import compiled, inlined

TILE = 512
_LARGEST_KEY = np.uint64(2**64 - 1)
Four = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Ends = tuple[bool, bool, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
"""Whether keys are integers, and whether they are floats that count as written. Then, for each cursor from the lowest
to the highest: its distance as an integer and as a float, and the scale and the decades for reading as written."""
Ramp = tuple[int, np.uint64, np.uint64, float]
"""The fields of a fixed-point grid. A width of 0 stands for steps."""


@compiled
def advance(
    values: np.ndarray, source: np.ndarray, position: int, ends: Ends, cursor: int, stops: np.ndarray
) -> tuple[int, int]:
    """Note how far into a source each value takes a cursor, until either runs out. Return how far both have come.

    A cursor passes each y with x − y > its distance or, above x, with y − x ≤ its distance.
    """
    integer, written, reaches, distances, scales, decades = ends
    above, distance = 2 * cursor >= len(reaches), distances[cursor]
    if written:
        return as_written.advance(values, source, position, distance, above, scales[cursor], decades[cursor], stops)
    return _advance_exactly(
        values, source, position, integer, reaches[cursor], distance if above else -distance, above, stops
    )


@compiled
def follow(
    values: np.ndarray,
    sources: Four,
    counts: Four,
    state: np.ndarray,
    ends: Ends,
    ramp: Ramp,
    rows: int,
    others: float,
    notes: np.ndarray,
    plus: np.ndarray,
    minus: np.ndarray,
) -> tuple[int, int]:
    """Fill in the flows until the values run out, or a cursor's source does. Return how many, and that cursor or −1.

    For each cursor, `state` has its position in its source and the three sums of all that it has passed. One that has
    passed every key has an empty source.
    """
    integer, cursors, done, spent = ends[0], len(ends[2]), 0, -1
    stops, parts = notes[4], notes[5]
    while done < len(values) and spent < 0:
        size = min(TILE, len(values) - done)
        for cursor in range(cursors):
            if len(sources[cursor]):
                at = np.int64(state[cursor, 0])
                reached, _ = advance(values[done : done + size], sources[cursor], at, ends, cursor, stops[cursor])
                size, spent = reached, cursor if reached < size else spent
            else:
                for i in range(size):
                    stops[cursor, i] = 0
        for cursor in range(cursors if size else 0):
            at, sums, own = np.int64(state[cursor, 0]), state[cursor][1:], stops[cursor][:size]
            if ramp[3] or len(counts[cursor]):
                fixed_point.pass_keys(
                    sources[cursor], counts[cursor], integer, ramp[0], at, own, sums, parts, notes[cursor]
                )
            else:
                passed, before = notes[cursor][0], sums[0] - np.uint64(at)
                for i in range(size):
                    passed[i] = before + own[i]
                sums[0] = passed[size - 1]
            state[cursor, 0] = own[-1]
        lower, higher = plus[done : done + size], minus[done : done + size]
        if ramp[3]:
            fixed_point.split(values[done : done + size], integer, ramp[0], parts[0], parts[1])
            fixed_point.ramp_flows(parts, notes[0], notes[1], (ramp[1], ramp[2]), ramp[3], False, rows, others, lower)
            fixed_point.ramp_flows(parts, notes[2], notes[3], (ramp[1], ramp[2]), ramp[3], True, rows, others, higher)
        else:
            far_below, below = notes[0][0], notes[cursors // 2 - 1][0]
            above, far_above = notes[cursors // 2][0], notes[cursors - 1][0]
            for i in range(size):
                lower[i] = 0.5 * np.int64(far_below[i] + below[i]) / others
                higher[i] = (rows - 0.5 * np.int64(above[i] + far_above[i])) / others
        done += size
    return done, spent


@inlined
def _float_bound(key: np.uint64, offset: float, inclusive: bool) -> np.uint64:
    """The least key that is not passed: that of x + offset, rounded so that the comparison is with the exact sum."""
    x = float_of(key)
    total = x + offset
    lost = offset - (total - x) if abs(x) >= abs(offset) else x - (total - offset)
    return key_of(total) + np.uint64(not lost < 0 if inclusive else lost > 0)


@compiled
def _advance_exactly(
    keys: np.ndarray,
    source: np.ndarray,
    position: int,
    integer: bool,
    reach: np.uint64,
    offset: float,
    above: bool,
    bounds: np.ndarray,
) -> tuple[int, int]:
    """Merge the keys' bounds with the source, and put each stop in its bound's place.

    Unsigned indices spare the wrap-around checks.
    """
    one, two, three, four = np.uint64(1), np.uint64(2), np.uint64(3), np.uint64(4)
    at, end = np.uint64(position), np.uint64(len(source))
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
                return i, len(source)
        bounds[i] = at
    return count, len(source) if count < len(keys) else int(np.int64(at))
