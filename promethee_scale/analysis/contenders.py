"""The rows that can reach the top while the weights stay within some reach, for the widest reach that leaves few."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np

from promethee_scale.analysis.weight_robustness import ANY, bounds_of
from promethee_scale.analysis.weight_stability import best_rows
from promethee_scale.engine.tasks.scores import Scores, both_flows

if TYPE_CHECKING:
    from promethee_scale.kernels.skyband import Skyband

REACHES: Sequence[float | str] = (ANY, *(step / 100 for step in (99, *range(95, 0, -5), 4, 3, 2, 1)), 0)
"""How far each weight may move, as a share of itself."""


@dataclass(frozen=True)
class Contenders:
    weights: Sequence[float]
    top: int
    reach: float | str
    rows: np.ndarray
    flows: np.ndarray
    """One column a row: each criterion's φ⁺, and then each one's φ⁻."""

    def within(self, room: int) -> "Contenders":
        """At the widest reach that leaves no more rows than that. With no reach at all, they are the present top."""
        plus, minus = np.zeros((2, len(self.rows)))
        for weight, own_plus, own_minus in zip(self.weights, *np.split(self.flows, 2), strict=True):
            plus, minus = plus + weight * own_plus, minus + weight * own_minus
        order = np.lexsort((self.rows, np.minimum(minus, 1) - np.minimum(plus, 1)))
        rows, flows = self.rows[order], self.flows.take(order, axis=1)

        @cache
        def at(reach: float | str) -> Contenders | None:
            if not reach:
                return replace(self, reach=0, rows=rows[: self.top], flows=flows[:, : self.top])
            band = self.band(reach, room)
            fits = band.add(rows, flows) == len(rows)
            return replace(self, reach=reach, rows=band.rows, flows=band.flows) if fits else None

        reaches = REACHES[REACHES.index(self.reach) :]
        found = at(self.reach) or at(reaches[bisect_left(reaches, True, key=lambda reach: at(reach) is not None)])
        assert found
        return found

    def band(self, reach: float | str, room: int) -> "Skyband":
        from promethee_scale.kernels.skyband import Skyband

        return Skyband(bounds_of(self.weights, reach), self.top, room)


def find_contenders(scores: Scores, weights: Sequence[float], top: int, room: int) -> Contenders:
    """One pass, which starts from the present best and narrows the reach whenever too many rows have come in."""
    names, room = both_flows(range(len(weights))), max(room, top)
    best = best_rows(scores, 4 * room)
    found = Contenders(weights, top, ANY, best, scores.at(names, best)).within(room)
    if len(best) < 4 * room:
        return found

    def resumed(found: Contenders) -> "Skyband":
        (band := found.band(found.reach, 2 * room)).add(found.rows, found.flows)
        return band

    band, best = resumed(found), np.sort(best)
    for rows, columns in scores.batches(names):
        is_new = best[np.minimum(best.searchsorted(rows), len(best) - 1)] != rows
        rows, flows = rows[is_new], np.array(columns).compress(is_new, axis=1)
        while found.reach and (done := band.add(rows, flows)) < len(rows):
            found = replace(found, rows=band.rows, flows=band.flows).within(room)
            band, rows, flows = resumed(found), rows[done:], flows[:, done:]
        if not found.reach:
            return found
    return replace(found, rows=band.rows, flows=band.flows).within(room)
