"""What the workbook reader does not tell: the cells as stored, which hold errors, and a sheet's size before loading."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any, Literal
from xml.etree.ElementTree import Element, fromstring, iterparse

from promethee_scale.model.errors import import_extra

Errors = dict[tuple[int, int], str]
"""The text of each error, by row number (from 1) and column position (from 0)."""


def kind_of(path: str) -> Literal["xls", "xlsx", "ods"]:
    with open(path, "rb") as file:
        if file.read(2) != b"PK":  # `is_zipfile` is true of an .xls that holds a theme.
            return "xls"
    with zipfile.ZipFile(path) as archive:
        return "ods" if "content.xml" in archive.namelist() else "xlsx"


def error_cells(path: str, sheet: str) -> Errors:
    return {"xls": _xls_errors, "xlsx": _xlsx_errors, "ods": _ods_errors}[kind_of(path)](path, sheet)


def sheet_area(path: str, sheet: str) -> int:
    """The cells between A1 and the furthest value of an .xlsx sheet. One stray cell far away can make it billions."""
    if kind_of(path) != "xlsx":
        return 0
    rows = columns = 0
    with zipfile.ZipFile(path) as archive, archive.open(_sheet_member(archive, sheet)) as xml:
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


def xlsx_cells(path: str, sheet: str) -> Iterator[tuple[int, int, Element]]:
    """Each cell with its row number and column position."""
    number = 0
    with zipfile.ZipFile(path) as archive, archive.open(_sheet_member(archive, sheet)) as xml:
        for _, row in iterparse(xml):
            if _local(row.tag) != "row":
                continue
            number, position = int(row.get("r", number + 1)), -1
            for cell in row:
                position = _column(cell.attrib["r"].rstrip("0123456789")) if "r" in cell.attrib else position + 1
                yield number, position, cell
            row.clear()


def ods_cells(path: str, sheet: str) -> Iterator[tuple[range, range, Element, dict[str, str]]]:
    """Each cell with the row numbers and column positions that it is repeated over, and its attributes."""
    inside, number = False, 1
    with zipfile.ZipFile(path) as archive, archive.open("content.xml") as xml:
        for event, row in iterparse(xml, ("start", "end")):
            if event == "start" and _local(row.tag) == "table":
                inside = _attributes(row).get("name") == sheet
            elif event == "end" and _local(row.tag) == "table-row":
                if inside:
                    numbers = range(number, number := number + int(_attributes(row).get("number-rows-repeated", 1)))
                    position = 0
                    for cell in row:
                        attributes = _attributes(cell)
                        width = int(attributes.get("number-columns-repeated", 1))
                        yield numbers, range(position, position := position + width), cell, attributes
                row.clear()


def open_xls(path: str, **options: bool) -> Any:
    xlrd = import_extra("xlrd", "excel", "Reading a workbook")
    # xlrd would print its remarks on standard output.
    return xlrd.open_workbook(path, logfile=io.StringIO(), on_demand=True, ragged_rows=True, **options)


def _xlsx_errors(path: str, sheet: str) -> Errors:
    errors = {}
    for number, position, cell in xlsx_cells(path, sheet):
        value, formula = cell.findtext("{*}v"), cell.findtext("{*}f")
        if cell.get("t") == "e":
            errors[number, position] = value or "#ERROR"
        elif formula is not None and not value and cell.get("t") != "str":
            errors[number, position] = f"={formula}"  # Written by a program, and never calculated.
    return errors


def _ods_errors(path: str, sheet: str) -> Errors:
    errors: Errors = {}
    for numbers, positions, cell, attributes in ods_cells(path, sheet):
        if "error" in cell.attrib.values() or ("formula" in attributes and "value-type" not in attributes):
            text = "".join(cell.itertext()).strip() or attributes.get("formula", "#ERROR")
            errors |= {(number, position): text for number in numbers for position in positions}
    return errors


def _xls_errors(path: str, sheet: str) -> Errors:
    xlrd = import_extra("xlrd", "excel", "Reading a workbook")
    with open_xls(path) as book:
        return {
            (number, position): xlrd.error_text_from_code.get(cell.value, "#ERROR")
            for number, row in enumerate(book.sheet_by_name(sheet).get_rows(), 1)
            for position, cell in enumerate(row)
            if cell.ctype == xlrd.XL_CELL_ERROR
        }
