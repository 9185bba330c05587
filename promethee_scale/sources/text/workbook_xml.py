"""What the workbook reader does not tell: which cells hold errors, and how large a sheet is before it is loaded."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree.ElementTree import Element, fromstring, iterparse

from promethee_scale.model.errors import import_extra

Errors = dict[tuple[int, int], str]
"""The text of each error, by row number (from 1) and column position (from 0)."""


def error_cells(path: str, sheet: str) -> Errors:
    if not zipfile.is_zipfile(path):
        return _xls_errors(path, sheet)
    with zipfile.ZipFile(path) as archive:
        is_ods = "content.xml" in archive.namelist()
        with archive.open("content.xml" if is_ods else _sheet_member(archive, sheet)) as xml:
            return _ods_errors(xml, sheet) if is_ods else _xlsx_errors(xml)


def sheet_area(path: str, sheet: str) -> int:
    """The cells between A1 and the furthest value of an .xlsx sheet. One stray cell far away can make it billions."""
    if not zipfile.is_zipfile(path):
        return 0
    rows = columns = 0
    with zipfile.ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return 0
        with archive.open(_sheet_member(archive, sheet)) as xml:
            while block := xml.read(2**22):
                if cells := re.findall(rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)', block):
                    rows = max(rows, int(cells[-1][1]))
                    columns = max(columns, *(_column(letters.decode()) + 1 for letters in {cell[0] for cell in cells}))
    return rows * columns


def _local(name: str) -> str:
    return name.rpartition("}")[2]


def _attributes(element: Element) -> dict[str, str]:
    return {_local(key): value for key, value in element.items()}


def _column(letters: str) -> int:
    return sum((ord(letter) - 64) * 26**place for place, letter in enumerate(reversed(letters))) - 1


def _sheet_member(archive: zipfile.ZipFile, sheet: str) -> str:
    sheets = map(_attributes, fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"))
    link = {attributes["name"]: attributes["id"] for attributes in sheets}[sheet]
    target = {item.get("Id"): item.attrib["Target"] for item in fromstring(archive.read("xl/_rels/workbook.xml.rels"))}
    return target[link].lstrip("/") if target[link].startswith("/") else f"xl/{target[link]}"


def _xlsx_errors(xml: IO[bytes]) -> Errors:
    errors, number = {}, 0
    for _, row in iterparse(xml):
        if _local(row.tag) != "row":
            continue
        number, position = int(row.get("r", number + 1)), -1
        for cell in row:
            position = _column(cell.attrib["r"].rstrip("0123456789")) if "r" in cell.attrib else position + 1
            value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
            if cell.get("t") == "e":
                errors[number, position] = value or "#ERROR"
            elif formula is not None and not value and cell.get("t") != "str":
                errors[number, position] = f"={formula}"  # Written by a program, and never calculated.
        row.clear()
    return errors


def _ods_rows(xml: IO[bytes], sheet: str) -> Iterator[Element]:
    inside = False
    for event, element in iterparse(xml, ("start", "end")):
        if event == "start" and _local(element.tag) == "table":
            inside = _attributes(element).get("name") == sheet
        elif event == "end" and _local(element.tag) == "table-row":
            if inside:
                yield element
            element.clear()


def _ods_errors(xml: IO[bytes], sheet: str) -> Errors:
    errors: Errors = {}
    number = 1
    for row in _ods_rows(xml, sheet):
        position, repeats = 0, int(_attributes(row).get("number-rows-repeated", 1))
        for cell in row:
            attributes = _attributes(cell)
            width = int(attributes.get("number-columns-repeated", 1))
            if "error" in cell.attrib.values() or ("formula" in attributes and "value-type" not in attributes):
                text = "".join(cell.itertext()).strip() or attributes.get("formula", "#ERROR")
                errors |= {(number + down, position + right): text for down in range(repeats) for right in range(width)}
            position += width
        number += repeats
    return errors


def _xls_errors(path: str, sheet: str) -> Errors:
    xlrd = import_extra("xlrd", "excel", "Reading a workbook")
    with xlrd.open_workbook(path, on_demand=True, ragged_rows=True, verbosity=0) as book:
        return {
            (number, position): xlrd.error_text_from_code.get(cell.value, "#ERROR")
            for number, row in enumerate(book.sheet_by_name(sheet).get_rows(), 1)
            for position, cell in enumerate(row)
            if cell.ctype == xlrd.XL_CELL_ERROR
        }
