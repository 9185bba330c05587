"""The first rows under each of many weightings, from one pass in input order.

A row meets three tests, each dearer than the last. A guard is a point that is too low for every weighting, and so is
any row that it beats throughout the weights' bounds. Single floats then say which weightings the row comes near. Only
for those is φ added up, as `merge` does it.
"""

import numpy as np

from promethee_scale.kernels.jit import compiled, inlined

BELOW_ALL = -2.0
_GUARDS, _NEW_GUARDS = 64, 4
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_SLICE_ROWS = 2**13
_MOST_PRODUCTS = 2**18


class Leaders:
    """`flows` have one column a row: each criterion's φ⁺, and then each one's φ⁻."""

    def __init__(self, weights: np.ndarray, bounds: np.ndarray, top: int, floors: np.ndarray) -> None:
        """Each row of `weights` is a multiple of one within the `bounds`, and its leaders reach its floor."""
        count = weights.shape[1]
        self._weights, self._bounds = weights, bounds
        self._singles = np.vstack([weights.T, floors]).astype(np.float32)
        self.phi = np.repeat(np.nextafter(floors, -np.inf)[:, None], top, axis=1)
        self.rows = np.full(self.phi.shape, 2**62)
        """A heap for each weighting, with the last of its leaders first."""
        self._guards, self._uses = np.full((_GUARDS, count), BELOW_ALL), np.zeros(_GUARDS)
        self._twins = np.full((1 << min((2**19 // count).bit_length() - 1, 13), 2 * count), np.nan)
        """Flows that have changed nothing, by their hash. They cannot do so in a later row either."""

    def add(self, rows: np.ndarray, flows: np.ndarray) -> None:
        count, picks = self._weights.shape[1], np.empty(_SLICE_ROWS, np.int64)
        step = max(_MOST_PRODUCTS // len(self._weights), 16)
        for start in range(0, len(rows), _SLICE_ROWS):
            stop = min(start + _SLICE_ROWS, len(rows))
            left = _sift(flows, start, stop, self._guards, self._uses, self._bounds, self._twins, picks)
            for some in (picks[first : min(first + step, left)] for first in range(0, left, step)):
                nets = (flows[:count, some] - flows[count:, some]).T
                self._singles[-1] = lasts = self.phi[:, 0].copy()
                excess = np.column_stack([nets, np.full(len(some), -1)]).astype(np.float32) @ self._singles
                slack = (count + 4) * (1.2e-7 * (abs(nets).max() + abs(lasts).max()) + 1e-15)
                most = excess.max(axis=1).astype(np.float64)
                near = np.flatnonzero(most >= -slack)
                _admit(flows, rows, some, near, excess, slack, self._weights, self.phi, self.rows, self._twins)
            if left:  # Weights sum to 1, so a row that is moved alike on every criterion moves as far in every φ.
                self._renew(nets[:_NEW_GUARDS] - (most[:_NEW_GUARDS, None] + slack))

    def _renew(self, guards: np.ndarray) -> None:
        """The most useful come first, and the least make way."""
        order = np.argsort(-self._uses, kind="stable")
        self._guards, self._uses = self._guards[order], self._uses[order] * 0.9
        self._guards[-len(guards) :], self._uses[-len(guards) :] = guards, 0


@inlined
def _slot(flows: np.ndarray, row: int, slots: int) -> int:
    mixed = np.uint64(0)
    for k in range(len(flows)):
        mixed = (mixed ^ mixed >> np.uint64(29) ^ np.float64(flows[k, row]).view(np.uint64)) * _MIXER
    return int(np.int64(mixed >> np.uint64(40))) & (slots - 1)


@inlined
def _has_twin(flows: np.ndarray, row: int, twins: np.ndarray) -> bool:
    slot, k = _slot(flows, row, len(twins)), 0
    while k < len(flows) and twins[slot, k] == flows[k, row]:
        k += 1
    return k == len(flows)


@compiled
def _sift(
    flows: np.ndarray,
    start: int,
    stop: int,
    guards: np.ndarray,
    uses: np.ndarray,
    bounds: np.ndarray,
    twins: np.ndarray,
    picks: np.ndarray,
) -> int:
    count, left = guards.shape[1], 0
    for row in range(start, stop):
        for guard in range(len(guards)):
            lead = 0.0
            for k in range(count):
                ahead = flows[k, row] - flows[count + k, row] - guards[guard, k]
                lead += max(bounds[0, k] * ahead, bounds[1, k] * ahead)
            if lead <= 0:
                uses[guard] += 1
                break
            if guard == 0 and _has_twin(flows, row, twins):
                break
        else:
            picks[left], left = row, left + 1
    return left


@compiled
def _admit(
    flows: np.ndarray,
    numbers: np.ndarray,
    picks: np.ndarray,
    near: np.ndarray,
    excess: np.ndarray,
    slack: float,
    weights: np.ndarray,
    phis: np.ndarray,
    rows: np.ndarray,
    twins: np.ndarray,
) -> None:
    count = weights.shape[1]
    for i in range(len(near)):
        at, row, changed = near[i], picks[near[i]], False
        if _has_twin(flows, row, twins):
            continue
        for draw in range(len(weights)):
            if excess[at, draw] >= -slack:
                plus = minus = 0.0
                for k in range(count):
                    plus += weights[draw, k] * flows[k, row]
                    minus += weights[draw, k] * flows[count + k, row]
                phi = min(plus, 1.0) - min(minus, 1.0)
                if phi > phis[draw, 0]:
                    _replace_last(phis[draw], rows[draw], phi, numbers[row])
                    changed = True
        if not changed:
            slot = _slot(flows, row, len(twins))
            for k in range(len(flows)):
                twins[slot, k] = flows[k, row]


@inlined
def _replace_last(phis: np.ndarray, rows: np.ndarray, phi: float, row: int) -> None:
    """The new row is the latest, so it comes after any that it ties with."""
    at = 0
    while 2 * at + 1 < len(phis):
        left, right = 2 * at + 1, min(2 * at + 2, len(phis) - 1)
        is_right = phis[right] < phis[left] or (phis[right] == phis[left] and rows[right] > rows[left])
        child = right if is_right else left
        if phis[child] >= phi:
            break
        phis[at], rows[at] = phis[child], rows[child]
        at = child
    phis[at], rows[at] = phi, row
