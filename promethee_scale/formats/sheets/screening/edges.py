"""Whether a row at an edge of the table is unlike the rest, whatever its label means.

Real tables have giants, dwarfs and gaps. So one sign is only a doubt, and a row is likely to be no alternative only
if it is plainly weights, or lies beside a row that is known to hold parameters.
"""

from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from promethee_scale.formats.sheets.screening import words
from promethee_scale.formats.sheets.screening.figures import COUNT, Figures
from promethee_scale.formats.sheets.screening.shapes import Shape, numbers_of
from promethee_scale.formats.sheets.screening.suspects import EDGE_ROWS, Screened, Suspect

REAL, DOUBTFUL, LIKELY, PLAIN = range(4)
"""`init` leaves out the last two. Only the last stops a run."""
_BEYOND = "lies beyond a row of parameters"


class Verdict(NamedTuple):
    suspect: Suspect
    kind: str
    """A kind of label, or: empty, note, header, reordered, odd."""
    certainty: int
    signs: Sequence[str] = ()
    """Of a row that is known by its shape."""
    is_closing: bool = False

    @property
    def holds_parameters(self) -> bool:
        return self.certainty >= LIKELY and self.kind in (*words.PARAMETERS, "odd") and self.kind != "unit"


class Edge:
    """`end` are the suspects from one end inwards, `known` the verdicts so far, and `noted` those out of the sums."""

    def __init__(
        self, end: list[int], known: Sequence[Verdict], noted: np.ndarray, screened: Screened, figures: Figures
    ) -> None:
        self._end, self._known, self._noted, self._figures = end, list(known), noted, figures
        self._suspects, self._has_labels = screened.suspects, screened.has_labels
        self._valued = [at for at in end if self._suspects[at].has_values and known[at].certainty < PLAIN]

    def verdicts(self, skipped: Collection[int]) -> Iterator[tuple[int, Verdict]]:
        """Each row is held against those further in. It counts only if every row beyond it is odd too."""
        found: dict[int, Verdict] = {}
        set_off = self._set_off(skipped)
        for depth, at in reversed([*enumerate(self._valued[:EDGE_ROWS], 1)]):
            others = self._figures.without(self._noted, [*self._valued[:depth], *found])
            if others[:, COUNT].max() >= max(depth - 1, 2):
                shape = Shape(self._figures.own[at], numbers_of(self._suspects[at].record), others)
                if verdict := self._verdict(at, shape, is_set_off=at in set_off):
                    found[at] = verdict
                    self._known[at] = max(self._known[at], verdict, key=lambda each: each.certainty)
        for at in self._valued:
            if at in found:
                yield at, found[at]
            elif not self._known[at].certainty:
                return

    def _verdict(self, at: int, shape: Shape, *, is_set_off: bool) -> Verdict | None:
        place = self._end.index(at)
        neighbours = [self._known[other] for other in self._end[max(place - 1, 0) : place + 2] if other != at]
        inner = neighbours[-1] if place + 1 < len(self._end) else None
        beside = {each.kind for each in neighbours if each.holds_parameters}
        is_beyond = bool(inner and (inner.holds_parameters or _BEYOND in inner.signs))
        is_unlabelled, is_shares = self._is_unlabelled(at), shape.are_plainly_shares and not self._are_all_shares(shape)
        is_shares = is_shares and (shape.mostly_stands_out or not self._is_in_a_series(at))
        has_others = shape.others[:, COUNT].max() > 2
        own = {
            "has no label": is_unlabelled,
            "adds up to 1 or 100": is_shares,
            "lies far outside its columns' ranges": shape.is_far and bool(beside or has_others),
            "lies outside its columns' ranges": bool(beside) and shape.is_outside and not shape.is_far,
            "is mostly empty": bool(beside) and shape.is_sparse,
            "has only 1 and 0, or 1 and -1": shape.are_codes,
        }
        lacks_weights = bool(beside & {"direction", "function", "type"}) and not self._is_stated("weight")
        may_be_weights = lacks_weights and shape.could_be_weights and not self._is_in_a_series(at)
        placed = {
            "is set off by a gap": is_set_off,
            "has the greatest, least or mean value of each column": has_others and shape.is_a_statistic,
            _BEYOND: is_beyond,
            "adjoins a row of parameters": bool(beside) and not is_beyond and any(own.values()),
            "adjoins a row of directions": may_be_weights and "direction" in beside and at == self._valued[0],
            "lies beyond another such row": bool(inner and inner.signs and not is_beyond and shape.stands_out.any()),
        }
        if not (signs := [sign for sign, is_shown in (own | placed).items() if is_shown]):
            return None
        is_weights = is_shares and shape.adds_up_to_one and (is_unlabelled or shape.mostly_stands_out)
        lacks_thresholds = self._is_stated("function", "type") and not self._is_stated("q", "p", "threshold")
        is_wanted = bool(beside) and (is_beyond or may_be_weights or lacks_thresholds or is_unlabelled)
        is_unlike = any(own.values()) or (is_beyond and shape.stands_out.any())
        is_likely = (is_weights and not self._is_in_a_series(at)) or (is_wanted and is_unlike)
        is_likely |= is_shares and is_unlabelled and shape.mostly_stands_out
        kind = "weight" if (shape.could_be_weights or is_shares) and not self._is_stated("weight") else "odd"
        is_plain = is_weights and is_unlabelled and not self._suspects[at].label
        return Verdict(self._suspects[at], kind, PLAIN if is_plain else LIKELY if is_likely else DOUBTFUL, signs)

    def _is_stated(self, *kinds: str) -> bool:
        return any(each.kind in kinds and each.holds_parameters for each in self._known)

    def _are_all_shares(self, shape: Shape) -> bool:
        rows = self._figures.own[~self._noted]
        return 2 * sum(Shape(row, row, shape.others).are_shares() for row in rows) > len(rows) > 2

    def _is_unlabelled(self, at: int) -> bool:
        """Whether it lacks the name that most rows have, or the first cell that all the other alternatives have."""
        others = [each.suspect for other, each in enumerate(self._known) if other != at and not each.certainty]
        if not self._suspects[at].record.cell(0) and self._has_labels:
            return all(each.record.cell(0) for each in others) or self._lacks_a_name(at, others)
        return self._has_labels and self._lacks_a_name(at, others) and all(each.label for each in others)

    def _lacks_a_name(self, at: int, others: list[Suspect]) -> bool:
        return not self._suspects[at].label and 2 * sum(bool(each.label) for each in others) > len(others)

    def _set_off(self, skipped: Collection[int]) -> list[int]:
        """The few rows that lie beyond the only gap between rows of numbers."""
        suspects = [self._suspects[at] for at in self._valued]
        numbers = np.array([suspect.record.row for suspect in suspects], int)
        steps = np.diff(numbers - np.searchsorted(sorted(set(skipped)), numbers))
        gaps = np.flatnonzero(np.abs(steps) > np.abs(np.diff([suspect.place for suspect in suspects])))
        rows = max(len(suspects), self._figures.without(self._noted, [])[:, COUNT].max())
        return self._valued[: gaps[0] + 1] if len(gaps) == 1 and 3 * (gaps[0] + 1) <= rows else []

    def _is_in_a_series(self, at: int) -> bool:
        """Whether other rows have its label but for the digits, as A1 and A2 do, or it is one letter as theirs are."""
        labels = [suspect.label for suspect in self._suspects]
        stems = [label.strip("0123456789") if len(label) > 1 else "" for label in labels]
        return bool(labels[at]) and stems.count(stems[at]) > 2
