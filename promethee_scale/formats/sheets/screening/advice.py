"""From the verdicts on every file to what the user is told, and to the settings that leave those rows out."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from promethee_scale.formats.sheets.screening.edges import LIKELY, PLAIN, Verdict
from promethee_scale.formats.sheets.screening.suspects import Screened
from promethee_scale.formats.sheets.text.layout import skipped_rows
from promethee_scale.model.cell_range import CellRange, letters
from promethee_scale.model.job import Job
from promethee_scale.model.job_file import stated

_DESCRIPTIONS = {
    "weight": "holds weights",
    "direction": "holds directions",
    "function": "holds preference functions",
    "type": "holds the criteria's types",
    **dict.fromkeys(("q", "p", "s", "threshold"), "holds thresholds"),
    "veto": "holds vetoes",
    "unit": "holds units",
    "remark": "holds remarks",
    "total": "is a total",
    "empty": "has no value in any criterion",
    "odd": "is no alternative",
    "note": "is a note",
    "header": "repeats the header",
    "reordered": "repeats the header in another order",
}
_MOST_LISTED = 12


@dataclass(frozen=True)
class FileVerdicts:
    name: str
    table: CellRange
    rows: int
    verdicts: list[Verdict]
    screened: Screened

    @property
    def left_out(self) -> list[Verdict]:
        """The likely ones, and titles and notes, which have nothing but a label."""
        return [
            each
            for each in self.verdicts
            if each.certainty >= LIKELY or (_is_title(each) and self.screened.has_every_gap)
        ]


def _is_title(verdict: Verdict) -> bool:
    return verdict.kind == "empty" and verdict.suspect.record.filled == 1


def describe(verdict: Verdict, transposed: bool) -> str:
    row, label = verdict.suspect.record.row, verdict.suspect.label
    what = _DESCRIPTIONS.get(verdict.kind, "is a statistic of the other rows")
    if verdict.certainty < PLAIN and verdict.kind != "empty":
        what = what.replace("holds", "may hold", 1) if what.startswith("holds") else what.replace("is", "may be", 1)
    place = f"column {letters(row)}" if transposed else f"row {row}"
    why = f", as it {' and '.join(verdict.signs[:2])}" if verdict.signs else ""
    named = f", {label!r}," if label else ""
    return f"{place}{named} {what}{why}"


class Advice:
    def __init__(self, files: Sequence[FileVerdicts], job: Job, file_count: int) -> None:
        self.files, self._job, self._file_count = files, job, file_count

    @property
    def settings(self) -> dict[str, Any] | None:
        """What leaves out the rows that are no alternatives, and no others in any file. None if no setting can."""
        return None if self._reordered else self._settings([file.left_out for file in self.files])

    @property
    def _reordered(self) -> list[tuple[FileVerdicts, Verdict]]:
        return [(file, each) for file in self.files for each in file.verdicts if each.kind == "reordered"]

    def refusal(self) -> str | None:
        """A job that lists rows to skip has been looked over, and is only warned."""
        is_plain = any(each.certainty == PLAIN for file in self.files for each in file.verdicts)
        if not is_plain or self._job.skip_rows:
            return None
        for file, each in self._reordered[:1]:
            above = file.table._replace(bottom=each.suspect.record.row - 1)
            fix = stated("range", str(above.transposed if self._job.transpose else above))
            return (
                f"In {file.name}, {describe(each, self._job.transpose)}, so what follows would be misread. Put the "
                f"columns in one order, or set {fix}."
            )
        listed = self._listed([(file, each) for file in self.files for each in file.left_out])
        if (settings := self.settings) is None:
            fix = "Remove them from the input: there are too many to list, or the files have them in different rows."
        else:
            lines = "".join(f"\n    {stated(key, value)}" for key, value in settings.items())
            closing = self._closing_rows([file.left_out for file in self.files]) if "footer_rows" not in settings else 0
            fix = f"To leave them out, add this to the job, above the first [[criteria]]:{lines}"
            if closing:
                fix += f"\nOr, as they close the table, set {stated('footer_rows', closing)} instead."
        others = [(file, each) for file in self.files for each in file.verdicts if each not in file.left_out]
        return (
            f"Some rows are no alternatives, and ranking them would move every flow:\n{listed}\n{fix}\n"
            + (f"Look at these too:\n{self._listed(others)}\n" if others else "")
            + "If they are all alternatives, give skip_rows an empty list."
        )

    def second_blocks(self) -> list[str]:
        found = []
        for file in self.files:
            if file.screened.repeat:
                first = (
                    "Column " + letters(file.screened.repeat[1])
                    if self._job.transpose
                    else f"Row {file.screened.repeat[1]}"
                )
                found.append(
                    f"{first} of {file.name} starts a second block with the names of the first, so each would count "
                    f"twice. To read only the first, set {stated('range', self._range(file))}."
                )
        return found

    def squares(self) -> list[str]:
        return [
            f"The rows of {file.name} have the names of its columns, so it compares them in pairs, and is no table of "
            "alternatives. If it weighs criteria, give it to init as --parameters, beside the table itself."
            for file in self.files
            if file.screened.is_square
        ]

    def warnings(self) -> list[str]:
        """For a job that is not refused."""
        found = [*self.second_blocks(), *self.squares()]
        # With `where`, such a row is either excluded, or refused for its gaps.
        is_ranked = self._job.missing != "drop" and not (self._job.where and self._job.missing == "error")
        doubts = [[each for each in file.verdicts if is_ranked or each.kind != "empty"] for file in self.files]
        if any(doubts):
            is_all = all(file.screened.has_every_gap for file in self.files)
            settings = self._settings(doubts, with_range=False) if is_all else {"missing": "drop"}
            fix = " and ".join(stated(*setting) for setting in settings.items()) if settings else None
            pairs = [(file, each) for file, some in zip(self.files, doubts, strict=True) for each in some]
            ending = (
                "footer_rows = 0 ends it for the last rows"
                if self._job.skip_rows
                else "an empty list for skip_rows ends this warning"
            )
            found.append(
                f"Some rows may be no alternatives:\n{self._listed(pairs)}\n"
                f"If so, {f'set {fix}' if fix else 'remove them'}. If not, {ending}."
            )
        return found

    def _listed(self, pairs: list[tuple[FileVerdicts, Verdict]]) -> str:
        lines = [f"  - In {file.name}, {describe(each, self._job.transpose)}." for file, each in pairs[:_MOST_LISTED]]
        is_all = all(file.screened.has_every_gap for file, _ in pairs)
        more = f"{len(pairs) - _MOST_LISTED:,} more" if is_all else "many more"
        return "\n".join(lines + ([f"  - And {more}."] if len(pairs) > _MOST_LISTED else []))

    def _range(self, file: FileVerdicts) -> str:
        table = file.table._replace(bottom=file.screened.repeat[2])
        return str(table.transposed if self._job.transpose else table)

    def _settings(self, chosen: list[list[Verdict]], with_range: bool = True) -> dict[str, Any] | None:
        chosen = chosen + [[]] * (self._file_count - len(chosen))
        ranges = {self._range(file) if file.screened.repeat and with_range else None for file in self.files}
        if len(ranges) > 1 or not all(file.screened.is_complete for file in self.files):
            return None
        settings: dict[str, Any] = {"range": text} if (text := next(iter(ranges), None)) else {}
        lists = {tuple(each.suspect.record.row for each in some) for some in chosen}
        if len(lists) > 1 and (closing := min(self._trailing(chosen))):
            settings["footer_rows"] = closing + (self._job.footer_rows or 0)
            lists = {tuple(each.suspect.record.row for each in some[:-closing]) for some in chosen}
        if len(lists) > 1:
            return None
        if rows := lists.pop():
            every = sorted({*rows, *skipped_rows(self._job)})
            settings["skip_rows"] = [letters(row) if self._job.transpose else row for row in every]
        return settings

    def _trailing(self, chosen: list[list[Verdict]]) -> list[int]:
        """For each file, how many of its chosen rows are its very last ones."""
        ends = [file.rows for file in self.files] + [0] * (len(chosen) - len(self.files))
        return [
            sum(each.suspect.place == end - back for back, each in enumerate(reversed(some), 1))
            for some, end in zip(chosen, ends, strict=True)
        ]

    def _closing_rows(self, chosen: list[list[Verdict]]) -> int:
        """The footer_rows that would do as well, or 0."""
        counts = {*self._trailing(chosen), *map(len, chosen)}
        is_enough = len(counts) == 1 and not any(file.screened.repeat for file in self.files)
        return counts.pop() + (self._job.footer_rows or 0) if is_enough else 0
