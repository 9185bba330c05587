"""How unlike the other rows one is, by its numbers alone. These signs hold in every language."""

from dataclasses import dataclass

import numpy as np

from promethee_scale.formats.sheets.screening.arithmetic import small_number
from promethee_scale.formats.sheets.screening.figures import COUNT, HIGH, LOW, SUM
from promethee_scale.formats.sheets.text.blocks import Record, is_figure


def numbers_of(record: Record) -> np.ndarray:
    cells = [cell for column in range(len(record.cells)) if is_figure(cell := record.measured(column))]
    return np.array([number for cell in cells if (number := small_number(cell)) is not None])


@dataclass(frozen=True)
class Shape:
    own: np.ndarray
    """Its number in some columns, or NaN."""
    values: np.ndarray
    """All its numbers, since weights add up over columns that the job may not use."""
    others: np.ndarray
    """The sums of the rows that it is held against."""

    @property
    def _known(self) -> np.ndarray:
        return ~np.isnan(self.own) & (self.others[:, COUNT] > 0)

    @property
    def outside(self) -> np.ndarray:
        """For each column that it has: whether it lies well outside the others' range."""
        own, low, high = self.own, self.others[:, LOW], self.others[:, HIGH]
        below = (own < low / 2) & (low > 0) | (own < low - (high - low) / 2) | (np.abs(own) < high / 100) & (own < low)
        return (below | (own > 2 * high) & (high > 0))[self._known]

    @property
    def is_apart(self) -> bool:
        """In half its columns. In a small table, chance does that to one row in twenty."""
        return bool(0 < len(self.outside) <= 2 * self.outside.sum())

    @property
    def stands_out(self) -> np.ndarray:
        """Outside, and by more than two of the others' steps: in a list by size, each row is outside the rest."""
        low, high = self.others[:, LOW], self.others[:, HIGH]
        step = np.where(low > 0, (high / low) ** (1 / np.maximum(self.others[:, COUNT] - 1, 1)), 1)
        is_a_step = (self.own > low / np.maximum(step**2, 1.5)) & (self.own < high * step**2) & (low > 0)
        return self.outside & ~is_a_step[self._known]

    @property
    def mostly_stands_out(self) -> bool:
        return bool(0 < len(self.outside) <= 2 * self.stands_out.sum())

    @property
    def is_outside(self) -> bool:
        """Further than chance takes one row in twenty."""
        is_telling = self.stands_out.sum() > 1 and self.others[:, COUNT].max() > 3
        return is_telling and self.mostly_stands_out and self._could_be_chosen

    @property
    def _could_be_chosen(self) -> bool:
        """Parameters are round numbers, and only weights lie above the values. A giant or a dwarf is measured."""
        own, high = self.own[self._known], self.others[self._known, HIGH]
        is_round = all(abs(number) < 1 or number == float(f"{number:.2g}") for number in own)
        return is_round and (self.could_be_weights or 2 * (own > high).sum() < len(own))

    @property
    def is_sparse(self) -> bool:
        return 2 * self._known.sum() <= (self.others[:, COUNT] == self.others[:, COUNT].max()).sum()

    @property
    def are_codes(self) -> bool:
        """As of directions, with one that lies below all the other rows' values."""
        own, others = self.own[self._known], self.others[self._known]
        is_below = (others[own < 1, LOW] >= own[own < 1] + 1).all() and (others[:, HIGH] > 1).all()
        return len(own) > 2 and {*own} in ({0, 1}, {-1, 1}) and bool(is_below)

    @property
    def is_a_statistic(self) -> bool:
        """In three columns or more that have too many values for a tie."""
        own, others = self.own[self._known], self.others[self._known]
        low, high, mean = others[:, LOW], others[:, HIGH], others[:, SUM] / others[:, COUNT]
        is_fine = (high - low >= 8) | (own % 1 != 0)
        is_extreme = ((own == low) | (own == high)).all() and is_fine.sum() > 2
        return bool(is_extreme or (len(own) > 2 and (np.abs(own - mean) <= (high - low) / 200).all() and is_fine.any()))

    @property
    def adds_up_to_one(self) -> bool:
        return self.are_shares() and np.nanmax(self.own) <= 1

    @property
    def is_far(self) -> bool:
        """Further than chance takes a row."""
        own, low, high = (each[self._known] for each in (self.own, self.others[:, LOW], self.others[:, HIGH]))
        times = np.where(own > 0, low / own, 0)
        is_below = (times > 20) | (times > 4) & (low - own > (high - low) / 2)
        far = self.stands_out & (is_below | (own > 10 * high))
        is_everywhere = len(far) > 2 and self.stands_out.all() and (np.abs(np.log(own / low)) > 0.6).all()
        is_vanishing = (times > 100).any() and self.could_be_weights
        is_far = far.sum() >= max(len(far) / 2, 2) or is_everywhere or is_vanishing
        return bool(is_far) and len(self.values) > 1 and self._could_be_chosen

    @property
    def could_be_weights(self) -> bool:
        return len(self.values) > 1 and 0 < self.values.min() <= self.values.max() <= min(20 * self.values.min(), 100)

    def are_shares(self, slack: float = 0.011) -> bool:
        """Whether they add up to 1 or 100, with or without a last cell for that sum."""
        parts = self.values[:-1] if self.values[-1:].tolist() in ([1], [100]) else self.values
        forms = (self.values, parts, self.own[self._known])
        sums = [sum(form) for form in forms if len(form) > 1 and min(form) >= 0 and max(form) < sum(form)]
        return any(abs(total / whole - 1) <= slack for total in sums for whole in (1, 100))

    @property
    def are_plainly_shares(self) -> bool:
        """Any three scores add up to 100 now and then, but they are seldom round as well, or out of range."""
        is_round = np.allclose(fives := self.values * (20 if self.values.max(initial=0) <= 1 else 0.2), fives.round())
        if is_round and len(self.values) > 2:
            return self.are_shares(1e-9)
        return self.are_shares(0.011 if len(self.values) > 2 else 1e-9) and self.mostly_stands_out
