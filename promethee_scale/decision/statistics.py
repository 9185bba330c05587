"""Statistics of the criteria, from passes over the blocks. Sums are exact, so any division gives the same bits."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from promethee_scale.kernels.keys import key_floats
from promethee_scale.table.values import Coding

Read = Callable[[int], tuple[np.ndarray, np.ndarray | None]]
"""For a criterion's position: its keys in one block and, unless all do, which rows take part."""
Columns = Callable[[], Iterator[np.ndarray]]
"""The keys that count in one block, a criterion at a time."""


@dataclass(frozen=True)
class Pass:
    positions: Sequence[int]
    whole_rows: bool
    """Whether only the rows count that have a value in each of those criteria."""
    add_up: Callable[[Columns], list[Any]]

    def over(self, read: Read) -> list[Any]:
        """Whole numbers for each criterion."""
        whole = None
        for _, present in map(read, self.positions if self.whole_rows else ()):
            whole = present if whole is None else whole if present is None else whole & present

        def columns() -> Iterator[np.ndarray]:
            for keys, present in map(read, self.positions):
                yield keys if present is None and whole is None else keys[present if whole is None else whole]

        return self.add_up(columns)


Run = Callable[[Pass], list[list[Any]]]
"""What a pass gives for each block."""


@dataclass(frozen=True)
class Spread:
    """Of a criterion. Its values are taken as shares: less the least, and over a power of 2 just past their span."""

    coding: Coding
    count: int = 0
    low_key: int = 0
    high_key: int = 0
    mean: float = 0
    deviation: float = 0
    """The last two are of the shares."""

    @property
    def is_constant(self) -> bool:
        return self.low_key == self.high_key

    def ends(self, *, as_written: bool = False) -> list[Fraction]:
        """The least and the greatest value, in steps of the coding."""
        keys = [self.low_key, self.high_key]
        if self.coding.integer:
            return [Fraction(key + self.coding.origin) for key in keys]
        floats = key_floats(np.array(keys, np.uint64))
        written = floats.astype(np.float32) if self.coding.single else floats
        return [Fraction(str(x)) for x in written] if as_written else list(map(Fraction, floats.tolist()))

    def span(self, *, as_written: bool = False) -> Fraction:
        low, high = (0, 0) if self.is_constant else self.ends(as_written=as_written)
        return Fraction(high - low)

    @property
    def power(self) -> int:
        return self.span().numerator.bit_length() - self.span().denominator.bit_length() + 1

    def steps(self, share: float) -> Fraction:
        return Fraction(share) * Fraction(2) ** self.power

    def shares(self, keys: np.ndarray) -> np.ndarray:
        if self.is_constant:
            return np.zeros(len(keys))
        if self.coding.integer:
            return np.ldexp((keys - np.uint64(self.low_key)).astype(np.float64), -self.power)
        return np.ldexp(key_floats(keys), -self.power) - math.ldexp(self.ends()[0], -self.power)


class Statistics:
    """Of some criteria. `codings` are those of all."""

    def __init__(self, run: Run, codings: Sequence[Coding], positions: Sequence[int], *, whole_rows: bool) -> None:
        self._run, self._pass = run, partial(Pass, positions, whole_rows)
        self.extents = [
            Spread(codings[at], sum(counts), min(lows), max(highs)) if any(counts) else Spread(codings[at])
            for at, (counts, lows, highs) in zip(positions, self._gathered(_extremes), strict=True)
        ]
        """With no mean and no deviation, which take one more pass."""

    def spreads(self) -> list[Spread]:
        found = []
        for each, (total, squares) in zip(self.extents, self._sums(_moments, self.extents), strict=True):
            mean, mean_square = total / max(each.count, 1), squares / max(each.count, 1)
            deviation = math.sqrt(mean_square - mean**2)
            found.append(Spread(each.coding, each.count, each.low_key, each.high_key, float(mean), deviation))
        return found

    def entropy_weights(self) -> list[Fraction]:
        """Shannon's, before they are normalised: 1 + Σ p ln p / ln n is Σ r ln r / (n ln n), for r = x / mean."""
        return [total for (total,) in self._sums(_divergence, self.spreads())]

    def critic_weights(self, signs: Sequence[int]) -> list[Fraction]:
        """Those of Diakoulaki, Mavrotas and Papayannakis (1995), before they are normalised.

        With u a row's standard scores, ū their mean and D the mean of (u − ū)², Σ_k (1 − ρ_jk) is
        (m D_j + Σ_k D_k) / 2. So no matrix of correlations is needed, and nothing cancels.
        """
        spreads = self.spreads()
        distances = [total for (total,) in self._sums(partial(_distance, signs=signs), spreads)]
        varying, total = sum(not each.is_constant for each in spreads), sum(distances)
        if total <= 1e-18 * varying * spreads[0].count:  # They agree, but for rounding.
            return [Fraction(0)] * len(spreads)
        return [
            Fraction(0) if each.is_constant else each.steps(each.deviation) / each.span() * (varying * own + total)
            for each, own in zip(spreads, distances, strict=True)
        ]

    def _gathered(self, add_up: Callable[[Columns], list[Any]]) -> list[list[tuple[int, ...]]]:
        """For each criterion and each of its numbers, that of every block."""
        return [list(zip(*blocks, strict=True)) for blocks in zip(*self._run(self._pass(add_up)), strict=True)]

    def _sums(self, add_up: Callable[..., list[Any]], spreads: list[Spread]) -> list[list[Fraction]]:
        from promethee_scale.kernels.exact_sums import STEP

        return [[sum(parts) * STEP for parts in each] for each in self._gathered(partial(add_up, spreads=spreads))]


def _extremes(columns: Columns) -> list[Any]:
    return [[len(keys), int(keys.min(initial=2**64 - 1)), int(keys.max(initial=0))] for keys in columns()]


def _moments(columns: Columns, spreads: Sequence[Spread]) -> list[Any]:
    from promethee_scale.kernels.exact_sums import exact_sum

    return [[exact_sum(x), exact_sum(x, squared=True)] for x in map(Spread.shares, spreads, columns())]


def _divergence(columns: Columns, spreads: Sequence[Spread]) -> list[Any]:
    from promethee_scale.kernels.exact_sums import divergences, exact_sum

    def total(spread: Spread, keys: np.ndarray) -> int:
        mean = spread.ends()[0] + spread.steps(spread.mean)
        return exact_sum(divergences((spread.shares(keys) - spread.mean) * float(spread.steps(1) / mean)))

    return [[0 if each.is_constant else total(each, keys)] for each, keys in zip(spreads, columns(), strict=True)]


def _distance(columns: Columns, spreads: Sequence[Spread], signs: Sequence[int]) -> list[Any]:
    from promethee_scale.kernels.exact_sums import exact_sum

    def scores() -> Iterator[np.ndarray | None]:
        for each, sign, keys in zip(spreads, signs, columns(), strict=True):
            yield None if each.is_constant else (each.shares(keys) - each.mean) * (sign / each.deviation)

    varying = sum(not each.is_constant for each in spreads)
    mean = sum(own for own in scores() if own is not None) / max(varying, 1)
    return [[0 if own is None else exact_sum(own - mean, squared=True)] for own in scores()]
