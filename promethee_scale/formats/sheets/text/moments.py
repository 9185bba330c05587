"""Dates, times, durations and booleans as people write them, one cell at a time."""

import re
from contextlib import suppress
from datetime import datetime, timedelta

BOOLEANS = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "waar"), True),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee"), False),
}
ORDERS = ("dmy", "mdy", "ymd")

_MONTH_NAMES = (
    "january januar janvier",
    "february februar février",
    "march märz mrz mars",
    "april avril",
    "may mai",
    "june juni juin",
    "july juli juillet",
    "august août",
    "september septembre",
    "october oktober octobre",
    "november novembre",
    "december dezember décembre",
)
_CLOCK = re.compile(r"(?:T|,? +)(\d\d?):(\d\d)(?::(\d\d)([.,]\d+)?)? ?([AP]M)? ?(Z|UTC|[+-]\d\d(?::?\d\d)?)?$", re.I)
_DURATION = re.compile(r"(-?)(\d{1,8}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?")
_NUMERIC_DATE = re.compile(r"(\d{1,4})([./-]) ?(\d\d?)\2 ?(\d{1,4})")
_WORDED_DATE = re.compile(
    r"(?:[^\W\d]+,? )??(?:(\d\d?)(?:st|nd|rd|th|\.)?[ -]([^\W\d]{3,})\.?|([^\W\d]{3,})\.? (\d\d?)(?:st|nd|rd|th)?)"
    r",?[ -](\d{4}|\d\d)"
)


def duration(text: str) -> timedelta | None:
    """Hours and minutes, and maybe seconds."""
    if not (found := _DURATION.fullmatch(text)):
        return None
    length = timedelta(hours=int(found[2]), minutes=int(found[3]), seconds=float((found[4] or "0").replace(",", ".")))
    return -length if found[1] else length


def clock_kind(text: str) -> str:
    """Whether a date stands alone, or has a time, or a time and a zone."""
    clock = _CLOCK.search(text)
    return "date" if not clock else "zoned" if clock[6] else "timestamp"


def readings(text: str) -> dict[str, datetime]:
    """The moment, in UTC if it has a zone, that a cell names under each order of day, month and year that fits it."""
    clock = _CLOCK.search(text)
    moments = {}
    for order, (year, month, day) in _dates(text[: clock.start()] if clock else text).items():
        with suppress(ValueError, OverflowError):
            # Spreadsheets read two-digit years as 1930 to 2029.
            full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 30 else 1900)
            if len(year) in (2, 4) and len(day) <= 2:
                date = datetime(full_year, int(month), int(day))
                moments[order] = _at(date, clock) if clock else date
    return moments


def _dates(text: str) -> dict[str, tuple[str, str, str]]:
    if found := _NUMERIC_DATE.fullmatch(text):
        first, mark, middle, last = found.groups()
        if len(first) == 4:
            return dict.fromkeys(ORDERS, (first, middle, last))
        dates = {"dmy": (last, middle, first), "mdy": (last, first, middle)}
        return dates | ({"ymd": (first, middle, last)} if mark == "-" else {})
    if found := _WORDED_DATE.fullmatch(text):
        word = (found[2] or found[3]).lower()
        months = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(name.startswith(word) for name in names.split())]
        if len(months) == 1:
            return dict.fromkeys(ORDERS, (found[5], str(months[0]), found[1] or found[4]))
    return {}


def _at(date: datetime, clock: re.Match[str]) -> datetime:
    hour, minute, second, fraction, half, zone = clock.groups()
    hours = int(hour)
    if half:
        hours = hours % 12 + (12 if half.upper() == "PM" else 0)
    moment = date.replace(hour=hours, minute=int(minute), second=int(second or 0))
    moment += timedelta(seconds=float(f"0.{(fraction or '.0')[1:]}"))
    if zone and zone[0] in "+-":
        offset = timedelta(hours=int(zone[1:3]), minutes=int(zone[3:].lstrip(":") or 0))
        moment -= offset if zone[0] == "+" else -offset
    return moment
