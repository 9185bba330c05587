"""Deciding, from every cell of a text column, what it holds."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.formats.sheets.text import moments, numbers
from promethee_scale.formats.sheets.text.reading import Reading, iso_moments, nulled
from promethee_scale.model.cell_range import line_name
from promethee_scale.model.errors import InputError
from promethee_scale.model.job import Job


class UnclearColumn(InputError):
    """The cells are sound, but only a setting can say how to read them."""


class Cell(NamedTuple):
    text: str
    line: int
    sheet: str
    transposed: bool

    def __str__(self) -> str:
        return f"{self.text[:80]!r} at {line_name(self.line, self.transposed)} of {self.sheet}"


class Context(NamedTuple):
    """What the rest of the input says about a column's decimal mark."""

    decimals_shown: set[str]
    has_decimal_point: bool


class Evidence:
    """The first cell of each sort that a column has shown."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._first: dict[str, Cell] = {}
        self._longest = 0

    @property
    def decimals_shown(self) -> set[str]:
        """The decimal marks that some cell proves."""
        return {mark for mark in ".," if f"only {mark}" in self._first}

    @property
    def has_figures(self) -> bool:
        return "number" in self._first or "date" in self._first

    @property
    def has_numbers(self) -> bool:
        return "number" in self._first

    @property
    def is_sound(self) -> bool:
        """Whether its cells are all of one kind, and that is not text."""
        return "text" not in self._first and len(self._kinds) < 2

    @property
    def _kinds(self) -> list[str]:
        return [kind for kind in self._first if kind in ("number", "date", "duration", "boolean")]

    @property
    def code(self) -> Cell | None:
        """A cell such as 007, in a column of whole numbers."""
        return None if self._first.keys() & {"fraction", "date", "duration"} else self._first.get("code")

    def stored(self) -> dict[str, Any]:
        return {"first": list(self._first.items()), "longest": self._longest}

    def absorb(self, stored: dict[str, Any], lines_before: int) -> None:
        """Take in what the next span of the input showed."""
        if "text" not in self._first:
            self._longest = max(self._longest, stored["longest"])
            for sort, (text, line, *rest) in stored["first"]:
                self._first.setdefault(sort, Cell(text, line + lines_before, *rest))

    def observe(self, cells: pa.Array, cell_at: Callable[[int], Cell]) -> None:
        """Take in cells from `without_gaps`."""
        if "text" in self._first or cells.null_count == len(cells):
            return
        for sort, where in self._sorts(cells):
            if sort not in self._first and (index := pc.index(where, True).as_py()) >= 0:
                self._first[sort] = cell_at(index)

    @property
    def has_lookalikes(self) -> bool:
        return "lookalike" in self._first

    def observe_lookalikes(self, cells: pa.Array, cell_at: Callable[[int], Cell]) -> None:
        """Codes that read as numbers and would lose by it: +4722334, 12E3, or the versions 1.10 and 1.1."""
        padded = pc.match_substring_regex(cells, r"^\d+\.\d*[1-9]0+$")
        is_twin = pc.and_(padded, pc.is_in(pc.utf8_rtrim(cells, "0"), cells))
        is_code = pc.or_(is_twin, pc.match_substring_regex(cells, r"^(\+\d{6,}|\d+[eE]\d+|.*[eE]-\d{3,})$"))
        if (index := pc.index(is_code, True).as_py()) >= 0:
            self._first.setdefault("lookalike", cell_at(index))

    def _sorts(self, cells: pa.Array) -> Iterator[tuple[str, pa.Array]]:
        """Sorts of cell, and which cells are of each. The first three cases are quick ways through plain columns."""
        seen = self._first
        settled = {"fraction", "no percent"} <= seen.keys()
        if settled and any(numbers.plain_floats(cells, mark) is not None for mark in self.decimals_shown or {""}):
            return
        if numbers.uses_only(cells, b"0123456789"):
            self._longest = max(self._longest, pc.max(pc.binary_length(cells)).as_py())
            yield "number", cells.is_valid()
            yield "code", pc.and_(pc.starts_with(cells, "0"), pc.greater(pc.binary_length(cells), 1))
            yield "no percent", pc.match_substring_regex(cells, "[1-9]")
        elif "date" in seen and iso_moments(cells) is not None:
            yield "timestamp", pc.greater(pc.binary_length(cells), 10)
            yield "no zone", cells.is_valid()
        else:
            bare = numbers.bare(cells)
            point, comma = numbers.fits(bare, "."), numbers.fits(bare, ",")
            is_number = pc.or_(point, comma)
            yield "number", is_number
            yield "code", pc.match_substring_regex(cells, r"^0\d+$")
            yield "percent", pc.and_(is_number, pc.ends_with(bare, "%"))
            yield "no percent", pc.and_(is_number, pc.match_substring_regex(bare, "^[^%]*[1-9][^%]*$"))
            yield (
                "text",
                pc.match_substring_regex(cells, r"^0[1-9]\.20\d\d$"),
            )  # A month, which has no order as a number.
            for mark, fitting, other in ((".", point, comma), (",", comma, point)):
                yield f"only {mark}", pc.and_not(fitting, other)
                yield f"either {mark}", pc.and_(pc.and_(point, comma), pc.match_substring(bare, mark))
                yield "fraction", pc.and_(fitting, pc.match_substring_regex(bare, f"[{mark}eE%]"))
            if "fraction" not in seen:
                digits = pc.binary_length(pc.replace_substring_regex(bare, r"\D", ""))
                self._longest = max(self._longest, pc.max(digits).as_py())
            if bare is not cells:
                signs = numbers.currencies(nulled(cells, pc.invert(is_number)))
                yield from ((f"currency {sign}", pc.equal(signs, sign)) for sign in signs.unique().drop_null())
            for text in cells.filter(pc.invert(is_number)).unique().to_pylist():
                yield from ((sort, pc.equal(cells, text)) for sort in _sorts_of(text) if sort not in seen)
                if "text" in seen:
                    return

    def decide(self, job: Job, context: Context, guesses: dict[str, str | int]) -> Reading:
        """How to read the column, or an error that names the cell in the way. Adds to `guesses` what it assumed."""
        first, kinds = self._first, self._kinds
        if "text" in first:
            advice = (
                "Correct it. If it stands for a gap in a real alternative, list it in missing_values. If its row is no "
                "alternative, list the row in skip_rows."
                if kinds
                else 'If the column holds grades, list them lowest first, as in scale = ["poor", "fair", "good"].'
            )
            if first["text"].text.startswith("="):
                advice = "If that is a formula, open the workbook and save it, so that its result is stored."
            raise self._error(f"holds text that is not a number: {first['text']}. {advice}")
        if len(kinds) > 1:
            one, other = kinds[:2]
            raise self._error(f"mixes a {one}, {first[one]}, with a {other}, {first[other]}. Correct one of them.")
        if kinds == ["date"]:
            if "zoned" in first and "no zone" in first:
                raise self._error(f"has a time zone in {first['zoned']} but none in {first['no zone']}. Use one form.")
            kind = next((kind for kind in ("zoned", "timestamp") if kind in first), "date")
            return Reading(kind, date_order=self._date_order(job, guesses))
        if {"one colon", "two colons"} <= first.keys():
            raise self._error(
                f"has {first['one colon']}, which could be hours or minutes, beside {first['two colons']}. "
                "Write hours, minutes and seconds in every cell."
            )
        if kinds and kinds != ["number"]:
            return Reading(kinds[0])
        if len(priced := [cell for sort, cell in first.items() if sort.startswith("currency")]) > 1:
            raise self._error(f"mixes currencies: {priced[0]} and {priced[1]}. Convert them to one.")
        whole = "fraction" not in first and self._longest <= 38
        kind = "number" if not whole else "integer" if self._longest <= 18 else "long integer"
        return Reading(kind, self._decimal(job, context, guesses))

    def warning(self) -> str | None:
        if {"percent", "no percent"} <= self._first.keys():
            return (
                f"Column {self.name!r} has a percentage, {self._first['percent']}, and a plain number, "
                f"{self._first['no percent']}. Only the first kind is divided by 100."
            )
        return None

    def _decimal(self, job: Job, context: Context, guesses: dict[str, str | int]) -> str:
        first, shown = self._first, self.decimals_shown
        if job.decimal:
            for mark in shown - {job.decimal}:
                raise self._error(
                    f'has {first[f"only {mark}"]}, which is not a number with decimal = "{job.decimal}". '
                    "Correct the cell or the setting."
                )
            return job.decimal
        if len(shown) > 1:
            raise self._error(
                f"has a decimal point in {first['only .']} and a decimal comma in {first['only ,']}. Use one of them."
            )
        unclear = first.get("either ,") or first.get("either .")
        if not shown and not unclear:
            return "."
        # The layout can settle 1.234, but never 1,234, nor a price such as 1.200 €.
        priced = any(sort.startswith("currency") for sort in first)
        by_layout = {"."} if context.has_decimal_point and "either ," not in first and not priced else set()
        candidates = shown or context.decimals_shown or by_layout
        if len(candidates) != 1:
            raise self._question(
                f"has {unclear}, where the mark could be a decimal or a thousands separator. Say which mark is the "
                'decimal one: decimal = "," or decimal = "." in the job, or --decimal for init.'
            )
        (mark,) = candidates
        if mark == "," or "either ," in first or not shown:
            guesses["decimal"] = mark
        return mark

    def _date_order(self, job: Job, guesses: dict[str, str | int]) -> str:
        first = self._first
        if job.date_order:
            if cell := first.get(f"not {job.date_order}"):
                raise self._error(f'has {cell}, not a date with date_order = "{job.date_order}". Correct one of them.')
            return job.date_order
        orders = [order for order in moments.ORDERS if f"not {order}" not in first]
        if not orders:
            raise self._error(f"mixes date orders: {first['not dmy']} and {first['not mdy']}. Use one of them.")
        unclear = next((first[f"{a} or {b}"] for a in orders for b in orders if f"{a} or {b}" in first), None)
        if unclear and not ("." in unclear.text[:3] and "dmy" in orders):  # Dates with dots start with the day.
            choices = " or ".join(f'date_order = "{order}"' for order in orders)
            raise self._question(
                f"has {unclear}, in which the day and the month could be either way round. "
                f"Set {choices} in the job, or --date-order for init."
            )
        if unclear or len(orders) < len(moments.ORDERS):
            guesses["date_order"] = orders[0]
        return orders[0]

    def _error(self, problem: str) -> InputError:
        return InputError(f"Column {self.name!r} {problem}")

    def _question(self, problem: str) -> InputError:
        return UnclearColumn(f"Column {self.name!r} {problem}")


def _sorts_of(text: str) -> list[str]:
    if text.lower() in moments.BOOLEANS:
        return ["boolean"]
    if moments.duration(text) is not None:
        return ["duration", "one colon" if text.count(":") == 1 else "two colons"]
    if not (dates := moments.readings(text)):
        return ["text"]
    clock = moments.clock_kind(text)
    impossible = [f"not {order}" for order in moments.ORDERS if order not in dates]
    unclear = [f"{a} or {b}" for a in dates for b in dates if dates[a] < dates[b]]
    return ["date", clock, *([] if clock == "zoned" else ["no zone"]), *impossible, *unclear]
