"""The Gaussian scan, in O(n) and constant memory. docs/method.md derives the error bound.

The sorted values are cut into boxes 2s wide. With a and b the distances of x and y from a box's centre, in units of s,

    exp(−(a − b)² / 2) = exp(−a² / 2) · Σ_k a^k · [exp(−b² / 2) b^k / k!]

so the sums of the brackets over a box, its moments, stand for all its rows. One cursor runs ahead and sums the boxes.
The other evaluates the few boxes within reach of each value, and splits the value's own box at the value.
"""

import math
import sys
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from promethee_scale.kernels.chunks import SortedKeys, frozen
from promethee_scale.kernels.jit import compiled, fma
from promethee_scale.kernels.keys import SIGN, Encoding

_TERMS = 28
_REACH = 9.0
"""From a box's centre, in units of s. Its rows are then 8s away or more, where the bell is below 1.3e-14."""
_NEIGHBOURS = 5
"""Boxes start more than 2s apart, so at most this many on each side are within reach."""
_BOXES_AT_ONCE = 4096
_RECIPROCALS = 1.0 / np.arange(1, _TERMS + 2)

# A box is a row of floats: its moments, the rows before its end, and the bits of its first key.
_END, _START = _TERMS, _TERMS + 1
# The integer state of a cursor: the first key of its box, the key and length of its run of equal values, the rows
# before that run, and its box's index.
_BOX, _RUN, _LENGTH, _BEFORE, _INDEX = range(5)
# The float state: the moments so far in its box, what rounding took from them, and the terms of the run's value.
_MOMENTS, _LOST, _OWN = range(3)


def gaussian_scan(keys: SortedKeys, encoding: Encoding, s: float) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each chunk, Σ P(x, y) and Σ P(y, x) over all y."""
    if not keys.chunks:
        return
    width = float(min(Fraction(s) * encoding.unit, Fraction(sys.float_info.max)))
    largest = keys.read(keys.chunks - 1)[-1]
    ahead = _boxes(keys, encoding.integer, width)
    boxes = next(ahead)
    state, sums, latest = np.zeros(5, np.uint64), np.zeros((3, _TERMS)), np.zeros(2)
    for index in range(keys.chunks):
        values = frozen(keys.read(index))
        flows = np.empty((2, len(values)))
        done = 0
        while True:
            done = _evaluate(values, done, encoding.integer, width, keys.rows, boxes, state, sums, latest, flows)
            if done == len(values):
                break
            spent = max(int(state[_INDEX]) - _NEIGHBOURS, 0)
            state[_INDEX] -= np.uint64(spent)
            boxes = np.concatenate([boxes[spent:], next(ahead)])
        flows[1, np.searchsorted(values, largest) :] = 0  # Exactly 0, not a difference of two equal sums.
        yield flows[0], flows[1]


def _boxes(keys: SortedKeys, integer: bool, s: float) -> Iterator[np.ndarray]:
    """The finished boxes, in batches that are never empty."""
    state, sums = np.zeros(5, np.uint64), np.zeros((3, _TERMS))
    batch = np.empty((min(_BOXES_AT_ONCE, keys.rows), _TERMS + 2))
    for index in range(keys.chunks + 1):
        finish = index == keys.chunks
        values = frozen(np.zeros(1, np.uint64) if finish else keys.read(index))
        done = 0
        while done < len(values):
            done, filled = _sum_boxes(values, done, finish, integer, s, state, sums, batch)
            if filled:
                yield batch[:filled].copy()


@compiled
def _distance(high: np.uint64, low: np.uint64, integer: bool, s: float) -> float:
    """(high − low) / s for two keys in order, even where the difference overflows."""
    if integer:
        return float(high - low) / s
    x = np.uint64(high ^ SIGN if high >= SIGN else ~high).view(np.float64)
    y = np.uint64(low ^ SIGN if low >= SIGN else ~low).view(np.float64)
    return float((x - y) / s if x - y < math.inf else (0.5 * x - 0.5 * y) / s * 2)


@compiled
def _start_run(key: np.uint64, integer: bool, s: float, state: np.ndarray, sums: np.ndarray) -> float:
    """Begin a run of equal values, and return its distance from the centre of its box."""
    state[_RUN] = key
    b = _distance(key, state[_BOX], integer, s) - 1
    even = math.exp(-0.5 * b * b)
    odd = even * b
    for k in range(0, _TERMS, 2):  # Two chains of products, which the processor runs side by side.
        sums[_OWN, k], sums[_OWN, k + 1] = even, odd
        even *= b * b * (_RECIPROCALS[k] * _RECIPROCALS[k + 1])
        odd *= b * b * (_RECIPROCALS[k + 1] * _RECIPROCALS[k + 2])
    return b


@compiled
def _end_run(state: np.ndarray, sums: np.ndarray) -> None:
    """Add a whole run to the moments at once, so that no chunk boundary shows in the rounding."""
    length = float(state[_LENGTH])
    for k in range(sums.shape[1]):
        term = length * sums[_OWN, k] - sums[_LOST, k]
        total = sums[_MOMENTS, k] + term
        sums[_LOST, k] = (total - sums[_MOMENTS, k]) - term
        sums[_MOMENTS, k] = total
    state[_BEFORE] += state[_LENGTH]
    state[_LENGTH] = 0


@compiled
def _start_box(key: np.uint64, state: np.ndarray, sums: np.ndarray) -> None:
    state[_BOX] = key
    for k in range(_TERMS):
        sums[_MOMENTS, k] = sums[_LOST, k] = 0.0


@compiled
def _sum_boxes(
    keys: np.ndarray,
    done: int,
    finish: bool,
    integer: bool,
    s: float,
    state: np.ndarray,
    sums: np.ndarray,
    boxes: np.ndarray,
) -> tuple[int, int]:
    """Sum keys into boxes until either runs out. With `finish`, a dummy key closes the last box."""
    filled = 0
    for i in range(done, len(keys)):
        if filled == len(boxes):
            return i, filled
        if not state[_LENGTH]:
            _start_box(keys[i], state, sums)
        elif finish or keys[i] != state[_RUN]:
            _end_run(state, sums)
            if finish or _distance(keys[i], state[_BOX], integer, s) > 2:
                for k in range(_TERMS):
                    boxes[filled, k] = sums[_MOMENTS, k]
                boxes[filled, _END] = state[_BEFORE]
                boxes[filled, _START] = np.uint64(state[_BOX]).view(np.float64)
                filled += 1
                _start_box(keys[i], state, sums)
        if not state[_LENGTH]:
            _start_run(keys[i], integer, s, state, sums)
        state[_LENGTH] += np.uint64(1)
    return len(keys), filled


@compiled
def _series(moments: np.ndarray, row: int, a: float) -> float:
    """Σ_k a^k · moments[row, k], by Horner's rule on four interleaved chains."""
    a2 = a * a
    a4 = a2 * a2
    c0 = c1 = c2 = c3 = 0.0
    for k in range(_TERMS - 4, -1, -4):
        c0 = fma(c0, a4, moments[row, k])
        c1 = fma(c1, a4, moments[row, k + 1])
        c2 = fma(c2, a4, moments[row, k + 2])
        c3 = fma(c3, a4, moments[row, k + 3])
    return fma(fma(c3, a, c2), a2, fma(c1, a, c0))


@compiled
def _evaluate(
    keys: np.ndarray,
    done: int,
    integer: bool,
    s: float,
    rows: int,
    boxes: np.ndarray,
    state: np.ndarray,
    sums: np.ndarray,
    latest: np.ndarray,
    flows: np.ndarray,
) -> int:
    """Fill in the flows until the keys run out, or more boxes are needed."""
    has_last_box = boxes[-1, _END] == rows
    for i in range(done, len(keys)):
        key = keys[i]
        if not state[_LENGTH] or key != state[_RUN]:
            own = int(np.int64(state[_INDEX]))
            if own + _NEIGHBOURS + 1 >= len(boxes) and not has_last_box:
                return i
            _end_run(state, sums)
            before = float(state[_BEFORE])
            if before == 0 or before == boxes[own, _END]:
                own += before > 0
                state[_INDEX] = own
                _start_box(key, state, sums)
            a = _start_run(key, integer, s, state, sums)
            below = sums[_OWN, 0] * _series(sums, _MOMENTS, a)
            rest = sums[_OWN, 0] * _series(boxes, own, a) - below
            for box in range(own - 1, max(own - _NEIGHBOURS, 0) - 1, -1):
                a = _distance(key, np.float64(boxes[box, _START]).view(np.uint64), integer, s) - 1
                if a > _REACH:
                    break
                below += math.exp(-0.5 * a * a) * _series(boxes, box, a)
            for box in range(own + 1, min(own + _NEIGHBOURS + 1, len(boxes))):
                a = -_distance(np.float64(boxes[box, _START]).view(np.uint64), key, integer, s) - 1
                if a < -_REACH:
                    break
                rest += math.exp(-0.5 * a * a) * _series(boxes, box, a)
            latest[0] = min(max(before - below, 0.0), before)
            latest[1] = min(max((rows - before) - rest, 0.0), rows - before - 1)
        state[_LENGTH] += np.uint64(1)
        flows[0, i], flows[1, i] = latest[0], latest[1]
    return len(keys)
