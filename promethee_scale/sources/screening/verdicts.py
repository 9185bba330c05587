"""Whether a suspect is plainly no alternative, may be none, or is one. A word alone never decides."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from promethee_scale.model.names import fold
from promethee_scale.sources.screening import words
from promethee_scale.sources.screening.arithmetic import are_shares, last_digit, small_number, statistics
from promethee_scale.sources.screening.figures import COUNT, HIGH, LOW, SUM, Figures
from promethee_scale.sources.screening.suspects import Screened, Suspect
from promethee_scale.sources.text.blocks import is_figure
from promethee_scale.sources.values import MISSING_WORDS

REAL, DOUBTFUL, PLAIN = range(3)
_SUMMARIES = ("total", "mean", "median", "min", "max", "deviation", "count", "spread", "extreme")
_PARAMETER_LETTERS = "fpqsw"


class Verdict(NamedTuple):
    suspect: Suspect
    kind: str
    """A kind of label, or: empty, note, header, reordered."""
    certainty: int
    is_closing: bool = False


def judge(screened: Screened, rows: int, figures: Figures, columns: Sequence[int]) -> list[Verdict]:
    """`columns` are the positions of those that the figures are of."""
    with np.errstate(all="ignore"):
        return _Judge(screened, rows, figures, columns).verdicts()


class _Judge:
    def __init__(self, screened: Screened, rows: int, figures: Figures, columns: Sequence[int]) -> None:
        self._screened, self._suspects, self._figures, self._columns = screened, screened.suspects, figures, columns
        self._labels = [words.label_of(suspect.label) for suspect in self._suspects]
        self._places = np.array([suspect.place for suspect in self._suspects])
        self._noted = np.array([suspect.is_noted for suspect in self._suspects])
        self._plain, count = np.zeros(len(self._suspects), bool), len(self._suspects)
        # A row is at an end if only noted rows lie between it and that end.
        self._leading = (self._places == np.arange(count)) & (np.cumsum(~self._noted) - ~self._noted == 0)
        after = np.cumsum(~self._noted[::-1])[::-1] - ~self._noted
        self._closing = (self._places == rows - count + np.arange(count)) & (after == 0)
        self._whole = figures.over(0, count, ~self._noted)

    def verdicts(self) -> list[Verdict]:
        found: dict[int, tuple[str, int]] = {}
        for _ in range(4):  # Each plain row is evidence about those next to it, and leaves the sums.
            before = self._plain.copy()
            for at in np.flatnonzero(~self._plain).tolist():
                found[at] = self._verdict(at)
                self._plain[at] = found[at][1] == PLAIN
            if (before == self._plain).all():
                break
        return [Verdict(self._suspects[at], *found[at], bool(self._closing[at])) for at in found if found[at][1]]

    def _verdict(self, at: int) -> tuple[str, int]:
        suspect, label = self._suspects[at], self._labels[at]
        if not suspect.has_values:
            return self._without_values(at)
        if label and label.kind in _SUMMARIES:
            return label.kind, self._summary(at, label)
        if label and label.kind != "remark":
            return label.kind, self._parameter(at, label)
        if not self._at_an_end(at):
            return "", REAL
        is_unlabelled, values = suspect.is_noted and not label, self._values(at)
        if len(values) > 1 and self._is_apart(at) and (are_shares(values) or set(values) == {-1, 1}):
            return "weight" if are_shares(values) else "direction", PLAIN if is_unlabelled else DOUBTFUL
        points, rows = self._match(at, "total"), self._whole[:, COUNT].max(initial=0)
        if len(values) > 1 and points >= 4 and rows > 2 - is_unlabelled:
            return "total", PLAIN if is_unlabelled else DOUBTFUL
        is_tiny = (20 * self._figures.own[at] < self._others(at)[:, LOW]).any()
        if len(values) > 1 and is_tiny and self._is_apart(at) and 0 < values.min() <= values.max() <= 10:
            return "weight", DOUBTFUL
        return "total", DOUBTFUL if is_unlabelled and self._closing[at] else REAL

    def _without_values(self, at: int) -> tuple[str, int]:
        suspect, label, names = self._suspects[at], self._labels[at], self._screened.names
        record = suspect.record
        if (
            len(names) > 1
            and all(fold(cell) in (fold(name), "") for cell, name in zip(record.cells, names, strict=True))
            and record.filled > 1
        ):
            return "header", PLAIN
        if len(names) > 2 and sorted(map(fold, record.cells)) == sorted(map(fold, names)):
            return "reordered", PLAIN
        cells = [record.cell(column) for column in self._screened.criteria]
        cells = [cell for cell in cells if cell != suspect.label and fold(cell) not in MISSING_WORDS]
        if record.filled == 1 and len(names) > 1 and not suspect.label and cells:
            return "note", PLAIN
        if not any(map(str.isalnum, "".join(cells))) and not words.kind_of_words(cells):
            is_idle = (
                label and label.kind in words.PARAMETERS and self._is_beside_plain(at) and not self._is_lettered(at)
            )
            return (label.kind, PLAIN) if label and is_idle else ("empty", DOUBTFUL)
        is_placed = self._at_an_end(at) or not suspect.label or len(cells) > 1
        if (kind := words.kind_of_words(cells)) and (label or is_placed):
            return kind, PLAIN
        if label and label.kind in words.PARAMETERS and label.is_exact and not self._is_lettered(at):
            return label.kind, PLAIN
        if label and label.kind == "remark" and self._leading[at]:
            return label.kind, PLAIN
        if not suspect.label and self._screened.has_labels and self._leading[at]:
            return "unit", PLAIN
        return "empty", DOUBTFUL

    def _parameter(self, at: int, label: words.Label) -> int:
        values, is_apart, is_beside = self._values(at), self._is_apart(at), self._is_beside_plain(at)
        allowed = {"direction": {-1, 0, 1, 2}, "function": {*range(7)}, "type": {*range(-1, 7)}}.get(label.kind)
        if not self._whole[:, COUNT].any() or (allowed and not set(values) <= allowed):
            return PLAIN if is_beside and label.is_unmistakable else REAL
        is_telling = len(values) > 1 and (are_shares(values) if label.kind == "weight" else -1 in values)
        if label.is_letter:
            if self._is_lettered(at):
                return PLAIN if is_beside and is_apart else REAL
            if self._at_an_end(at) and (is_beside or (is_apart and (is_telling or self._suspects[at].label.islower()))):
                return PLAIN
            return PLAIN if is_apart and (is_beside or is_telling) else DOUBTFUL * is_apart
        if not label.is_exact:
            is_telling &= is_apart or is_beside or values.max(initial=0) <= 1  # Any numbers may add up to 100.
            return PLAIN if is_telling or (is_apart and is_beside) else DOUBTFUL * is_apart
        if is_apart or is_telling:
            return PLAIN
        if (
            len(values) > 1
            and np.abs(values).max() > 20 * np.abs(values[values != 0]).min(initial=np.inf)
            and not is_beside
        ):
            return REAL  # Each value has the size of its own column.
        return (
            PLAIN
            if is_beside or (self._at_an_end(at) and (label.is_unmistakable or label.kind == "weight"))
            else DOUBTFUL
        )

    def _summary(self, at: int, label: words.Label) -> int:
        kind, at_an_end, is_beside = label.kind, self._at_an_end(at), self._is_beside_plain(at)
        if kind == "extreme" and (at_an_end or is_beside) and self._match(at, kind) >= 4:
            return PLAIN
        if kind in ("spread", "extreme") or (kind == "deviation" and label.is_exact and not self._match(at, kind)):
            is_known = self._is_apart(at) or self._suspects[at].label.endswith("%") or label.is_unmistakable
            return PLAIN if is_beside and is_known else DOUBTFUL * (at_an_end and is_known)
        points = self._match(at, kind) * (2 if is_beside or label.is_unmistakable else 1)
        if kind in ("total", "mean", "deviation"):
            needed: float = (
                (1 if kind == "total" else 2) if at_an_end and label.is_exact else 2 if kind == "total" else 4
            )
        else:  # Any row can tie with the least, the greatest or the middle one.
            needed = 4 if at_an_end or is_beside else np.inf
        if points >= needed or (label.is_unmistakable and at_an_end and label.is_exact):
            return PLAIN
        if label.is_unmistakable or points >= (2 if at_an_end else 6):
            return DOUBTFUL
        return DOUBTFUL * (kind in ("total", "mean") and at_an_end and self._is_roughly(at, kind))

    def _values(self, at: int) -> np.ndarray:
        """Of the whole row, since weights add up over columns that the job may not use."""
        record = self._suspects[at].record
        cells = [cell for column in range(len(record.cells)) if is_figure(cell := record.measured(column))]
        return np.array([number for cell in cells if (number := small_number(cell)) is not None])

    def _at_an_end(self, at: int) -> bool:
        return bool(self._leading[at] or self._closing[at])

    def _is_beside_plain(self, at: int) -> bool:
        near = slice(max(at - 1, 0), at + 2)
        return bool((self._plain[near] & (np.abs(self._places[near] - self._places[at]) == 1)).any())

    def _others(self, at: int) -> np.ndarray:
        count = len(self._suspects)
        return self._whole if self._noted[at] else self._figures.over(0, count, ~self._noted & (np.arange(count) != at))

    def _is_apart(self, at: int) -> bool:
        """Whether its numbers are far smaller than their columns', as weights, codes and thresholds are."""
        others = self._others(at)
        own, low, high = self._figures.own[at], others[:, LOW], others[:, HIGH]
        known = ~np.isnan(own) & (others[:, COUNT] > 0)
        outside = (
            (own < low / 2) & (low > 0) | (own < low - (high - low) / 2) | (np.abs(own) < high / 100) & (own < low)
        )
        return bool(known.any() and 2 * outside[known].sum() >= known.sum())

    def _is_lettered(self, at: int) -> bool:
        """Whether its letter is one of a run of the alphabet that names alternatives."""
        letter, letters = self._suspects[at].label, self._screened.letters
        for step in (-1, 1) if len(letter) == 1 else ():
            code = ord(letter)
            while chr(code := code + step) in letters:
                if chr(code).lower() not in _PARAMETER_LETTERS:
                    return True
        beside = [cell for cell in self._suspects[at].record.cells[:3] if cell.strip() and not is_figure(cell)]
        if len(letter) == 1 and letter.isupper() and not all(map(words.label_of, beside)) and not self._is_apart(at):
            return True  # A size or a region, beside the row's own name.
        if self._at_an_end(at) and self._is_beside_plain(at):
            return False
        others = [other for other in letters if other.lower() not in _PARAMETER_LETTERS]
        return (
            len(letter) == 1 and any(other.islower() == letter.islower() for other in others) and not self._is_apart(at)
        )

    def _scopes(self, at: int) -> Iterator[np.ndarray]:
        """The sums of each set of rows that it may sum up: all, those above it, or those below."""
        count, at_ends = len(self._suspects), self._noted & (self._leading | self._closing)
        for left_out in {row.tobytes(): row for row in (self._noted, self._plain | at_ends, self._plain)}.values():
            left_out = left_out | (np.arange(count) == at)
            yield self._figures.over(0, count, ~left_out)
            first = last = at
            while first and left_out[first - 1] and self._places[first - 1] == self._places[first] - 1:
                first -= 1
            while last + 1 < count and left_out[last + 1] and self._places[last + 1] == self._places[last] + 1:
                last += 1
            above, below = np.flatnonzero(left_out[:first]), last + 1 + np.flatnonzero(left_out[last + 1 :])
            yield self._figures.over(above[-1] + 1 if len(above) else 0, first, ~left_out)
            yield self._figures.over(last + 1, below[0] if len(below) else count, ~left_out)

    def _match(self, at: int, kind: str) -> int:
        """How surely its numbers are that statistic: 2 for each column that agrees finely, and 1 if coarsely."""
        own, record, best = self._figures.own[at], self._suspects[at].record, 0
        slack = np.array([last_digit(record.measured(column)) for column in self._columns]) / 2 + 1e-9 * np.abs(own)
        sample = np.vstack([self._figures.sample, self._figures.own[~self._noted]])
        for sums in self._scopes(at):
            count, known = sums[:, COUNT], ~np.isnan(own) & (sums[:, COUNT] > 0)
            mean = sums[:, SUM] / count
            agrees = np.any([np.abs(own - due) <= slack for due in statistics(kind, sums, own, sample)], axis=0)
            is_fine = 20 * slack <= (np.abs(own) if kind in ("total", "count") else sums[:, HIGH] - sums[:, LOW])
            points = int((agrees * (1 + is_fine))[known & (own != 0)].sum())
            if kind == "total":  # Under a rate or a rating, a total row has a mean. Its parts may be rounded.
                agrees |= (np.abs(own - sums[:, SUM]) <= 0.005 * np.abs(own)) | (np.abs(own - mean) <= slack)
                points = max(points, int((agrees & is_fine & known).sum()))
            is_shown = agrees[known].sum() >= (0.5 if kind == "total" else 0.8) * known.sum()
            if is_shown and known.any() and (count.max() > 1 or agrees[known].all()):
                best = max(best, points if count.max() > 1 or self._at_an_end(at) else points // 3)
        return best

    def _is_roughly(self, at: int, kind: str) -> bool:
        """As a total of rows that were changed since would be, or a weighted mean."""
        own, sums = self._figures.own[at], self._whole
        mean, known = sums[:, SUM] / sums[:, COUNT], ~np.isnan(own) & (sums[:, COUNT] > 1)
        is_near = np.abs(own - mean) <= (sums[:, HIGH] - sums[:, LOW]) / 8
        is_sum = (own > sums[:, HIGH]) & (own > sums[:, SUM] / 2) & (kind == "total")
        return bool(known.any() and (is_near | is_sum)[known].all())
