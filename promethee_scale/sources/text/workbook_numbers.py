"""The stored numbers that the workbook reader turns into wrong dates and times.

It takes any d, h, m, s or y in a number format for a date, so 12.50 USD is a day in 1900. It reads a time of day
modulo 24 hours, and leaves a long duration of an .ods file as text.
"""

import re
import zipfile
from array import array
from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from datetime import timedelta
from xml.etree.ElementTree import fromstring

from promethee_scale.sources.text import workbook_xml

_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[(?![hms]+\])[^\]]*\]|am/pm|a/p', re.I)
_BUILT_IN_CLOCKS = dict.fromkeys((18, 19, 20, 21, 45, 47), "h:mm")
_ISO_DURATION = re.compile(r"(-?)P(?:0Y)?(?:0M)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+(?:\.\d*)?)S)?)?")
_LONGEST_CLOCK = 366
"""Days. A larger number that is shown as a time of day is a date."""
_Cell = tuple[int, int, float, bool]
"""The row number, the column position, the number, and whether it is a duration in seconds."""


class StoredNumbers:
    """Kept in arrays, as a whole column of a large sheet may be affected."""

    def __init__(self, path: str, sheet: str) -> None:
        self._columns: dict[int, tuple[array[int], array[float], array[int]]]
        self._columns = defaultdict(lambda: (array("l"), array("d"), array("b")))
        read = {"xls": _xls_cells, "xlsx": _xlsx_cells, "ods": _ods_cells}[workbook_xml.kind_of(path)]
        for number, position, value, is_duration in read(path, sheet):
            numbers, values, durations = self._columns[position]
            numbers.append(number)
            values.append(value)
            durations.append(is_duration)

    def get(self, number: int, position: int) -> float | timedelta | None:
        numbers, values, durations = self._columns[position]
        if (at := bisect_left(numbers, number)) == len(numbers) or numbers[at] != number:
            return None
        return timedelta(seconds=values[at]) if durations[at] else values[at]


def _shown_as(code: str) -> str | None:
    """'number' or 'clock' for the formats that the reader gets wrong."""
    code = re.sub(r"(?<=[s\]])[.,]0+", "", _LITERAL.sub("", code).split(";")[0].lower())
    if not re.search("[dhmsy]", code):
        return None
    before, *digits = re.split("[0#?]|general", code)
    if digits and not re.search("yy|dd|mmm|[hm]:[ms]", before):  # A date may end in zeros, such as +00:00.
        return "number"
    return "clock" if re.search("[dhs]", code) and not re.search(r"[y\[]", code) else None


def _mended(number: int, position: int, value: float, shown_as: str) -> Iterator[_Cell]:
    if shown_as == "number":
        yield number, position, value, False
    elif abs(value) < _LONGEST_CLOCK and not 0 <= (seconds := round(value * 86_400, 3)) < 86_400:
        yield number, position, seconds, True


def _xlsx_cells(path: str, sheet: str) -> Iterator[_Cell]:
    with zipfile.ZipFile(path) as archive:
        if "xl/styles.xml" not in archive.namelist():
            return
        styles = fromstring(archive.read("xl/styles.xml"))
    own = {int(item.get("numFmtId", 0)): item.get("formatCode", "") for item in styles.iterfind("{*}numFmts/{*}numFmt")}
    codes = (
        (_BUILT_IN_CLOCKS | own).get(int(style.get("numFmtId", 0)), "") for style in styles.iterfind("{*}cellXfs/{*}xf")
    )
    if doubtful := {str(index): kind for index, code in enumerate(codes) if (kind := _shown_as(code))}:
        for number, position, cell in workbook_xml.xlsx_cells(path, sheet):
            if (
                (kind := doubtful.get(cell.get("s", "0")))
                and cell.get("t", "n") == "n"
                and (text := cell.findtext("{*}v"))
            ):
                yield from _mended(number, position, float(text), kind)


def _xls_cells(path: str, sheet: str) -> Iterator[_Cell]:
    with workbook_xml.open_xls(path, formatting_info=True) as book:
        kinds = [_shown_as(book.format_map[style.format_key].format_str or "") for style in book.xf_list]
        for number, row in enumerate(book.sheet_by_name(sheet).get_rows() if any(kinds) else (), 1):
            for position, cell in enumerate(row):
                if isinstance(cell.value, float) and (kind := kinds[cell.xf_index]):
                    yield from _mended(number, position, cell.value, kind)


def _ods_cells(path: str, sheet: str) -> Iterator[_Cell]:
    for numbers, positions, _, attributes in workbook_xml.ods_cells(path, sheet):
        if found := _ISO_DURATION.fullmatch(attributes.get("time-value", "")):
            parts = zip(found.groups()[1:], (86_400, 3600, 60, 1), strict=True)
            seconds = sum(float(count or 0) * unit for count, unit in parts) * (-1 if found[1] else 1)
            yield from ((number, position, seconds, True) for number in numbers for position in positions)
