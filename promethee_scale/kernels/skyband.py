"""The rows that fewer than K others beat throughout some bounds on the weights. Only those can be among the first K.

One row beats another if its φ leads by more than rounding under all those weights. It also does if it comes earlier and
is no worse in any criterion's φ⁺ or φ⁻, since rounding keeps that order and ties go by input order.
"""

import numpy as np

from promethee_scale.kernels.jit import compiled
from promethee_scale.model.preference import TIE

_TILE = 32


class Skyband:
    """Up to so many rows. `flows` have one column a row: each criterion's φ⁺, and then each one's φ⁻."""

    def __init__(self, bounds: np.ndarray, top: int, room: int) -> None:
        self._bounds, self._top, self._size = bounds, top, 0
        self._rows, self._flows = np.empty(room, np.int64), np.empty((bounds.size, room))
        self._nets = np.full((bounds.shape[1], room + _TILE), np.nan)

    @property
    def rows(self) -> np.ndarray:
        return self._rows[: self._size]

    @property
    def flows(self) -> np.ndarray:
        return self._flows[:, : self._size]

    def add(self, rows: np.ndarray, flows: np.ndarray) -> int:
        """Return how many of the rows it got through. None is ever taken out, so the best should come first."""
        held = (self._rows, self._flows, self._nets, self._size)
        done, self._size = _add(rows, np.ascontiguousarray(flows), *held, self._bounds, self._top, np.empty(_TILE))
        return done


@compiled
def _add(
    rows: np.ndarray,
    flows: np.ndarray,
    held_rows: np.ndarray,
    held: np.ndarray,
    nets: np.ndarray,
    size: int,
    bounds: np.ndarray,
    top: int,
    leads: np.ndarray,
) -> tuple[int, int]:
    count, nearly = len(nets), 0.0
    for k in range(count):
        nearly -= 2 * TIE * bounds[1, k]
    for row in range(len(rows)):
        beaten = start = 0
        while start < size and beaten < top:
            for i in range(_TILE):
                leads[i] = 0
            for k in range(count):
                own, low, high = flows[k, row] - flows[count + k, row] + TIE, bounds[0, k], bounds[1, k]
                others = nets[k, start:]
                for i in range(len(leads)):
                    ahead = others[i] - own
                    leads[i] += (low if ahead > 0 else high) * ahead
            for i in range(min(_TILE, size - start)):
                if leads[i] >= 0:
                    beaten += 1
                elif leads[i] >= nearly and held_rows[start + i] < rows[row]:
                    k, at = 0, start + i
                    while k < count and held[k, at] >= flows[k, row] and held[count + k, at] <= flows[count + k, row]:
                        k += 1
                    beaten += k == count
            start += _TILE
        if beaten < top:
            if size == len(held_rows):
                return row, size
            for k in range(count):
                held[k, size], held[count + k, size] = flows[k, row], flows[count + k, row]
                nets[k, size] = flows[k, row] - flows[count + k, row]
            held_rows[size], size = rows[row], size + 1
    return len(rows), size
