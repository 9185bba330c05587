"""Reading a column of text in the type that was decided for it."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.formats.sheets.text import moments, numbers
from promethee_scale.table.values import MISSING_WORDS

_INFINITE = ("inf", "+inf", "-inf", "infinity", "+infinity", "-infinity", "∞", "-∞", "-nan")
_TYPES = {
    "integer": pa.int64(),
    "long integer": pa.decimal128(38, 0),
    "number": pa.float64(),
    "boolean": pa.bool_(),
    "duration": pa.duration("us"),
    "date": pa.date32(),
    "timestamp": pa.timestamp("us"),
    "zoned": pa.timestamp("us", "UTC"),
}


@dataclass(frozen=True)
class Reading:
    kind: str
    decimal: str = "."
    date_order: str = "ymd"

    @property
    def type(self) -> pa.DataType:
        return _TYPES[self.kind]

    def convert(self, cells: pa.Array) -> pa.Array:
        if self.kind in ("integer", "long integer", "number"):
            return numbers.parse(cells, self.decimal, self.type)
        if self.kind in ("date", "timestamp") and (iso := iso_moments(cells)) is not None:
            return iso.cast(self.type)
        encoded = cells.dictionary_encode()
        return pa.array(map(self._one, encoded.dictionary.to_pylist()), self.type).take(encoded.indices)

    def respelt(self, words: Sequence[str]) -> list[str]:
        """Words as a typed column takes them. A cell may spell the same value otherwise."""
        return [spelling for word in words for spelling in self._respelt(word.strip())]

    def _respelt(self, word: str) -> list[str]:
        if self.kind in ("date", "timestamp", "zoned"):
            moment = moments.readings(word).get(self.date_order)
            return [moment.isoformat().removesuffix("T00:00:00")] if moment else []
        if self.kind == "duration":
            return [word if (length := moments.duration(word)) is None else repr(length.total_seconds())]
        cell = numbers.bare(pa.array([word]))
        for mark in (self.decimal, *".,") if self.kind != "boolean" else ():
            if numbers.fits(cell, mark)[0].as_py():
                number = numbers.parse(cell, mark, pa.float64())[0].as_py()
                return [repr(number) if abs(number) < 2**53 or self.kind == "number" else word]
        return [word]

    def _one(self, text: str) -> object:
        if self.kind == "boolean":
            return moments.BOOLEANS[text.lower()]
        return moments.duration(text) if self.kind == "duration" else moments.readings(text)[self.date_order]


def without_gaps(cells: pa.Array, also_missing: Sequence[str]) -> pa.Array:
    """Cells without the spaces around them, and null where they spell a missing value."""
    if numbers.uses_only(cells, numbers.DIGITS + b".,") and not also_missing:
        return nulled(cells, pc.equal(pc.binary_length(cells), 0))
    cells = pc.utf8_trim(pc.utf8_trim_whitespace(cells), "\u200b\ufeff")
    words = pa.array([*MISSING_WORDS, *_INFINITE, *(word.strip().lower() for word in also_missing)])
    cells = nulled(cells, pc.is_in(pc.utf8_lower(cells), words))
    if whole := "|".join(word for word in also_missing if re.fullmatch(r"-?\d+", word)):  # −999 is −999.0 too.
        cells = nulled(cells, pc.match_substring_regex(cells, f"^(?:{whole})[.,]0{{1,2}}$"))
    return cells


def nulled(cells: pa.Array, where: pa.Array) -> pa.Array:
    return pc.if_else(where, pa.scalar(None, pa.string()), cells) if pc.any(where).as_py() else cells


def iso_moments(cells: pa.Array) -> pa.Array | None:
    if pc.all(pc.match_substring_regex(cells, r"^\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d|$)")).as_py():
        with suppress(pa.ArrowInvalid):
            return cells.cast(pa.timestamp("us"))
    return None
