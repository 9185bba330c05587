"""Whether a suspect is plainly no alternative, may be none, or is one. A word alone never decides."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from promethee_scale.formats.sheets.screening import words
from promethee_scale.formats.sheets.screening.arithmetic import agreement, is_roughly, last_digit
from promethee_scale.formats.sheets.screening.edges import DOUBTFUL, LIKELY, PLAIN, REAL, Edge, Verdict
from promethee_scale.formats.sheets.screening.figures import COUNT, Figures
from promethee_scale.formats.sheets.screening.shapes import Shape, numbers_of
from promethee_scale.formats.sheets.screening.suspects import EDGE_ROWS, Screened
from promethee_scale.formats.sheets.text.blocks import is_figure
from promethee_scale.model.names import fold
from promethee_scale.table.values import MISSING_WORDS

_SUMMARIES = ("total", "mean", "median", "min", "max", "deviation", "count", "spread", "extreme")
_PARAMETER_LETTERS = "fpqsw"


def judge(
    screened: Screened, rows: int, figures: Figures, columns: Sequence[int], skipped: Collection[int]
) -> list[Verdict]:
    """`columns` are the positions of those that the figures are of, and `skipped` the rows of `skip_rows`."""
    with np.errstate(all="ignore"):
        return _Judge(screened, rows, figures, columns, skipped).verdicts()


class _Judge:
    def __init__(
        self, screened: Screened, rows: int, figures: Figures, columns: Sequence[int], skipped: Collection[int]
    ) -> None:
        self._screened, self._suspects, self._figures, self._columns = screened, screened.suspects, figures, columns
        self._labels = [words.label_of(suspect.label) for suspect in self._suspects]
        self._places, count = np.array([suspect.place for suspect in self._suspects]), len(self._suspects)
        self._found = [Verdict(suspect, "", REAL) for suspect in self._suspects]
        self._noted = np.array([suspect.is_noted for suspect in self._suspects])
        self._plain = np.zeros(count, bool)
        # The suspects from each end of the table inwards, for as long as no other row comes between.
        self._ends = [np.flatnonzero(self._places == first + np.arange(count)) for first in (0, rows - count)]
        self._ends[1] = self._ends[1][::-1]
        self._skipped = skipped

    def verdicts(self) -> list[Verdict]:
        for _ in range(EDGE_ROWS):  # Each odd row is evidence about those next to it, and leaves the sums.
            before = list(self._found)
            self._leading, self._closing = (self._noted_from(end) for end in self._ends)
            self._whole = self._figures.without(self._noted, [])
            for at in np.flatnonzero(~self._plain).tolist():
                self._take(at, Verdict(self._suspects[at], *self._by_label(at)))
            for end in self._ends if self._columns else ():
                edge = Edge(end[: 2 * EDGE_ROWS].tolist(), self._found, self._noted, self._screened, self._figures)
                for at, verdict in list(edge.verdicts(self._skipped)):
                    self._take(at, verdict)
                    self._noted[at] = True
            if before == self._found:
                break
        found = zip(self._found, self._closing.tolist(), strict=True)
        return [verdict._replace(is_closing=is_closing) for verdict, is_closing in found if verdict.certainty]

    def _take(self, at: int, verdict: Verdict) -> None:
        is_surer = verdict.certainty > self._found[at].certainty
        if is_surer or (self._found[at].certainty == DOUBTFUL and not self._found[at].signs and not verdict.signs):
            self._found[at], self._plain[at] = verdict, verdict.certainty == PLAIN

    def _noted_from(self, end: np.ndarray) -> np.ndarray:
        """A row is at an end if only noted rows lie between it and that end."""
        flags = np.zeros(len(self._suspects), bool)
        flags[end] = np.cumsum(~self._noted[end]) - ~self._noted[end] == 0
        return flags

    def _by_label(self, at: int) -> tuple[str, int]:
        suspect, label = self._suspects[at], self._labels[at]
        if not suspect.has_values:
            return self._without_values(at)
        if label and label.kind in _SUMMARIES:
            return label.kind, self._summary(at, label)
        if label and label.kind != "remark":
            return label.kind, self._parameter(at, label)
        is_unlabelled, rows = suspect.is_noted and not label, self._whole[:, COUNT].max(initial=0)
        if (
            self._at_an_end(at)
            and len(numbers_of(suspect.record)) > 1
            and rows > 2 - is_unlabelled
            and self._match(at, "total") >= 4
        ):
            return "total", PLAIN if is_unlabelled else DOUBTFUL
        may_be_a_total = is_unlabelled and self._closing[at] and self._match(at, "total")
        return "total", DOUBTFUL if may_be_a_total else REAL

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
        if not suspect.label and self._screened.has_labels and self._at_an_end(at):
            return ("unit", PLAIN) if self._leading[at] else ("odd", LIKELY)
        is_among_numbers = self._whole[:, COUNT].max(initial=0) > 1  # In a table of grades, every row is words.
        if len(cells) > 1 and is_among_numbers and self._at_an_end(at) and not any(map(is_figure, record.cells)):
            return "odd", LIKELY
        return "empty", DOUBTFUL

    def _parameter(self, at: int, label: words.Label) -> int:
        shape, is_beside, at_an_end = self._shape(at), self._is_beside_plain(at), self._at_an_end(at)
        values, is_apart = shape.values, shape.is_apart
        allowed = {"direction": {-1, 0, 1, 2}, "function": {*range(7)}, "type": {*range(-1, 7)}}.get(label.kind)
        is_among_grades = sum(not each.has_values and each.record.filled > 1 for each in self._suspects) > 2
        if not self._whole[:, COUNT].any() and is_among_grades and label.is_exact and not label.is_letter:
            return PLAIN
        if not self._whole[:, COUNT].any() or (allowed and not set(values) <= allowed):
            return PLAIN if is_beside and label.is_unmistakable else REAL
        is_telling = shape.are_shares() if label.kind == "weight" else len(values) > 1 and -1 in values
        if label.is_letter and self._is_lettered(at):
            return PLAIN if is_beside and is_apart else REAL
        if label.is_letter or not label.is_exact:
            if label.is_letter:
                is_enough = at_an_end and (is_beside or (is_apart and self._suspects[at].label.islower()))
            else:  # Any numbers may add up to 100.
                is_enough = is_telling and (is_beside or values.max() <= 1)
            if is_enough or (is_apart and (is_beside or is_telling)):
                return PLAIN
            return DOUBTFUL if is_apart else REAL
        if is_apart or is_telling or is_beside:
            return PLAIN
        if np.abs(values).max(initial=0) > 20 * np.abs(values[values != 0]).min(initial=np.inf):
            return REAL  # Each value has the size of its own column.
        return PLAIN if at_an_end and (label.is_unmistakable or label.kind == "weight") else DOUBTFUL

    def _summary(self, at: int, label: words.Label) -> int:
        kind, at_an_end, is_beside = label.kind, self._at_an_end(at), self._is_beside_plain(at)
        if kind == "extreme" and (at_an_end or is_beside) and self._match(at, kind) >= 4:
            return PLAIN
        if kind in ("spread", "extreme") or (kind == "deviation" and label.is_exact and not self._match(at, kind)):
            is_known = self._shape(at).is_apart or self._suspects[at].label.endswith("%") or label.is_unmistakable
            if is_beside and is_known:
                return PLAIN
            return DOUBTFUL if at_an_end and is_known else REAL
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
        return (
            DOUBTFUL
            if kind in ("total", "mean") and at_an_end and is_roughly(kind, self._whole, self._figures.own[at])
            else REAL
        )

    def _at_an_end(self, at: int) -> bool:
        return bool(self._leading[at] or self._closing[at])

    def _is_beside_plain(self, at: int) -> bool:
        near = slice(max(at - 1, 0), at + 2)
        return bool((self._plain[near] & (np.abs(self._places[near] - self._places[at]) == 1)).any())

    def _shape(self, at: int) -> Shape:
        others = self._figures.without(self._noted, [at])
        return Shape(self._figures.own[at], numbers_of(self._suspects[at].record), others)

    def _is_lettered(self, at: int) -> bool:
        """Whether its letter is one of a run of the alphabet that names alternatives."""
        letter, letters = self._suspects[at].label, self._screened.letters
        for step in (-1, 1) if len(letter) == 1 else ():
            code = ord(letter)
            while chr(code := code + step) in letters:
                if chr(code).lower() not in _PARAMETER_LETTERS:
                    return True
        beside = [cell for cell in self._suspects[at].record.cells[:3] if cell.strip() and not is_figure(cell)]
        if (
            len(letter) == 1
            and letter.isupper()
            and not all(map(words.label_of, beside))
            and not self._shape(at).is_apart
        ):
            return True  # A size or a region, beside the row's own name.
        if self._at_an_end(at) and self._is_beside_plain(at):
            return False
        others = [other for other in letters if other.lower() not in _PARAMETER_LETTERS]
        return (
            len(letter) == 1
            and any(other.islower() == letter.islower() for other in others)
            and not self._shape(at).is_apart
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
        """How surely its numbers are that statistic, of the rows that they fit best."""
        own, record = self._figures.own[at], self._suspects[at].record
        slack = np.array([last_digit(record.measured(column)) for column in self._columns]) / 2 + 1e-9 * np.abs(own)
        sample = np.vstack([self._figures.sample, self._figures.own[~self._noted]])
        return max(
            agreement(kind, sums, own, slack, sample)
            // (1 if sums[:, COUNT].max(initial=0) > 1 or self._at_an_end(at) else 3)
            for sums in self._scopes(at)
        )
