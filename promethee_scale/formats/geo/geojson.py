"""What GDAL would guess about GeoJSON: which features count, what their ids are, and which text is a date."""

import re
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from promethee_scale.model.errors import InputError

DRIVER = "GeoJSON"
AS_WRITTEN = {"DATE_AS_STRING": "YES"}
"""Otherwise GDAL respells all text that looks like a date, and cuts it to milliseconds."""
_FEATURE_MARKS = list(map(re.compile, (rb'"type"\s*:\s*"Feature"', rb'"geometry"\s*:\s*[{n]')))
_ID = re.compile(rb'"id"\s*:\s*(\d{1,18})\s*[,}]')

_CLAMPED: dict[pa.DataType, set[float]] = {pa.int64(): {-(2**63), 2**63 - 1}, pa.float64(): {-(2**63), 2**64}}
_FINE_TIME = re.compile(rb":\d\d:\d\d\.\d{3}0*[1-9]")


class Counts(NamedTuple):
    """These prove nothing, since a property may hold a feature."""

    features: int
    ids: int
    id_sum: int


def counts_in(path: str) -> Counts:
    """GDAL skips a malformed feature, and makes up an id for one whose own is absent or repeated."""

    def counted(text: bytes) -> list[int]:
        ids = list(map(int, _ID.findall(text)))
        return [*(len(mark.findall(text)) for mark in _FEATURE_MARKS), len(ids), id_sum(ids)]

    counts, tail = [0] * 4, b""
    with open(path, "rb") as file:
        while block := file.read(2**22):
            text = tail + block
            counts = [old + new - twice for old, new, twice in zip(counts, counted(text), counted(tail), strict=True)]
            tail = text[-256:]
    return Counts(max(counts[:2]), *counts[2:])


def has_fine_times(path: str) -> bool:
    """Whether some text has a time with more digits than milliseconds."""
    with open(path, "rb") as file:
        return any(_FINE_TIME.search(line) for line in file)


def id_sum(ids: list[int]) -> int:
    """The same for the same ids in any order."""
    return sum(hash((number, 0)) for number in ids)


def require_unclamped(column: pa.Array, field: str, name: str) -> None:
    """GDAL may give the nearest integer of 64 bits for a larger one."""
    limits = _CLAMPED.get(column.type)
    if limits and limits & set(pc.min_max(column).as_py().values()):
        raise InputError(f"Field {field!r} of {name} has integers past 63 bits, which GDAL cuts. Write them as text.")


def as_temporal(text: pa.Array, guessed: pa.Field, name: str) -> pa.Array:
    """To the microsecond."""
    kind = guessed.type
    text = pc.replace_substring_regex(pc.replace_substring(text, "/", "-"), r"(\.\d{6})\d+", r"\1")
    text = text if pa.types.is_timestamp(kind) else pc.utf8_rtrim(text, "Z")
    try:
        if pa.types.is_time(kind):
            return pc.utf8_replace_slice(text, 0, 0, "1970-01-01T").cast(pa.timestamp("us")).cast(pa.time64("us"))
        return text.cast(pa.timestamp("us", kind.tz and "UTC") if pa.types.is_timestamp(kind) else kind)
    except pa.ArrowInvalid as error:
        raise InputError(
            f"Column {guessed.name!r} of {name} has dates or times in several forms: {str(error).split('. ')[0]}. "
            "Write them all in ISO form, with a time zone in every timestamp or in none, and none in a date or time."
        ) from None
