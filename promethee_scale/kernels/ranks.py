"""Ranks and PROMETHEE I dominance, assigned to rows as they stream by in order."""

import numpy as np

from promethee_scale.model.preference import TIE


class Ranker:
    """Competition ranks (1, 2, 2, 4) of scores that arrive best first."""

    def __init__(self) -> None:
        self._seen, self._score, self._rank = 0, np.inf, 0

    def ranks(self, scores: np.ndarray) -> np.ndarray:
        ranks = np.arange(self._seen + 1, self._seen + 1 + len(scores))
        tied = np.abs(np.diff(scores, prepend=self._score)) <= TIE
        if tied.any():
            ranks[tied] = self._rank
            np.maximum.accumulate(ranks, out=ranks)
        self._seen, self._score, self._rank = self._seen + len(scores), scores[-1], ranks[-1]
        return ranks


class Front:
    """Which rows nothing outranks, for rows that arrive ordered by rank_plus and then rank_minus."""

    def __init__(self) -> None:
        self._least_minus, self._plus_there = np.iinfo(np.int64).max, 0

    def unbeaten(self, plus: np.ndarray, minus: np.ndarray) -> np.ndarray:
        # A row is unbeaten when it equals the row that first reached the least rank_minus so far.
        least = np.minimum.accumulate(np.concatenate([[self._least_minus], minus]))
        plus_there = np.maximum.accumulate(np.where(minus < least[:-1], plus, self._plus_there))
        self._least_minus, self._plus_there = least[-1], plus_there[-1]
        return (minus == least[1:]) & (plus == plus_there)


def relation(first: tuple[int, int], second: tuple[int, int]) -> str:
    """How two (rank_plus, rank_minus) pairs stand in PROMETHEE I."""
    better = first[0] < second[0] or first[1] < second[1]
    worse = first[0] > second[0] or first[1] > second[1]
    if better and worse:
        return "incomparable"
    return "outranks" if better else "outranked" if worse else "indifferent"
