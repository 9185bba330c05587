"""A workbook's sheet as blocks of cells."""

import datetime
import os
import zipfile
from collections.abc import Callable, Collection, Iterator
from decimal import Decimal
from functools import cache, partial
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.model.errors import InputError, import_extra
from promethee_scale.model.job import Job
from promethee_scale.model.names import listing, matches, suggestion
from promethee_scale.sources import storage
from promethee_scale.sources.storage import InputFile
from promethee_scale.sources.text.blocks import (
    HEAD_ROWS,
    Block,
    Extent,
    Record,
    Sheet,
    find_header,
    header_names,
    names_matched,
)
from promethee_scale.sources.text.workbook_numbers import StoredNumbers
from promethee_scale.sources.text.workbook_xml import error_cells, kind_of, sheet_area

_LARGEST_UNPACKED = 2 * 10**9
_BYTES_A_CELL = 80
"""What the reader, which loads a whole sheet, holds for each cell of its used range."""


def open_workbook(file: InputFile, job: Job, wanted: Collection[str], folder: str, memory: int) -> Sheet:
    calamine = import_extra("python_calamine", "excel", "Reading a workbook")
    path = storage.local_copy(file.location, folder)
    try:
        _require_room(file, _unpacked_size(path), memory)
        book = calamine.CalamineWorkbook.from_path(path)

        def load(name: str) -> Any:
            _require_room(file, sheet_area(path, name) * _BYTES_A_CELL // 2, memory)
            return book.get_sheet_by_name(name)

        shown_sheets = [
            sheet.name
            for sheet in book.sheets_metadata
            if sheet.typ == calamine.SheetTypeEnum.WorkSheet and sheet.visible == calamine.SheetVisibleEnum.Visible
        ]
        if job.sheet is None:
            name = _choose_sheet(file, shown_sheets, lambda name: _head(load(name), job), wanted, job.header_row)
        elif len(found := matches(job.sheet, book.sheet_names)) == 1:
            name = book.sheet_names[found[0]]
        else:
            raise InputError(
                f"{file} has no sheet {job.sheet!r}.{suggestion(job.sheet, book.sheet_names)} "
                f"Its sheets are {listing(book.sheet_names)}."
            )
        cells, is_ods = load(name), kind_of(path) == "ods"
    except (calamine.CalamineError, zipfile.BadZipFile, KeyError, SyntaxError, OSError) as error:
        raise InputError(
            f"Cannot read the workbook {file}: {error}. Save it again without a password, or rename it if it is text."
        ) from None
    title = f"{file}, sheet {name!r}"
    header = find_header(_head(cells, job), wanted, job.header_row)
    names = header_names(header, title, job.header_row)
    assert header
    guesses: dict[str, str | int] = {"sheet": name} if job.sheet is None and len(book.sheet_names) > 1 else {}
    if not job.header_row and header.line > 1:
        guesses["header_row"] = header.line
    errors = cache(lambda: error_cells(path, name))
    numbers = cache(lambda: StoredNumbers(path, name))

    def stored(cell: Any, number: int, position: int) -> Any:
        if cell == "":  # The reader gives an error cell as an empty one, which must not pass for a gap.
            return errors().get((number, position), "")
        if is_ods:
            doubtful = isinstance(cell, str) and cell.startswith(("P", "-P"))
        else:
            doubtful = isinstance(cell, datetime.date | datetime.time | datetime.timedelta)
        return value if doubtful and (value := numbers().get(number, position)) is not None else cell

    blocks = partial(_blocks, cells, header.line, len(names), stored)
    return Sheet(title, names, blocks, guesses, [name, header.line], Extent())


def _unpacked_size(path: str) -> int:
    """A stand-in for the memory that the cells take. The XML of a cell is about as long as the cell is in memory."""
    if kind_of(path) == "xls":
        return 8 * os.path.getsize(path)
    with zipfile.ZipFile(path) as archive:
        return sum(member.file_size for member in archive.infolist() if member.filename.endswith(".xml"))


def _require_room(file: InputFile, size: int, memory: int) -> None:
    if size > _LARGEST_UNPACKED:
        raise InputError(f"{file} unpacks to over the limit of 2 GB for a workbook. Save the sheet as CSV.")
    if 2 * size > memory:
        raise InputError(
            f"{file} is read whole, and needs about {(2 * size - memory) / 1e6 + 1:,.0f} MB more than the memory cap "
            "leaves. Raise --memory, or save the sheet as CSV, which is streamed."
        )


def _choose_sheet(
    file: InputFile, names: list[str], head: Callable[[str], list[Record]], wanted: Collection[str], row: int | None
) -> str:
    if len(names) == 1:
        return names[0]
    fit = {}
    for name in names:
        records = head(name)
        if header := find_header(records, wanted, row):
            has_figures = any(record.figures for record in records if record.line > header.line)
            fit[name] = names_matched(header, wanted) if wanted else has_figures
    if not fit:
        raise InputError(f"{file} has no visible sheet with rows. Name a hidden one with sheet, or check the file.")
    best = [name for name, score in fit.items() if score == max(fit.values())]
    if len(best) > 1 and (fit[best[0]] or not wanted):
        raise InputError(
            f"Several sheets of {file} could hold the table: {listing(best)}. "
            f'Choose one, with sheet = "{best[0]}" in the job or --sheet for init.'
        )
    return best[0]


def _rows(cells: Any) -> Iterator[tuple[int, list[Any]]]:
    """Each row and its number, from column A on."""
    if cells.start is None:
        return
    for number, row in enumerate(cells.iter_rows(), 1):
        yield number, [""] * (cells.end[1] + 1 - len(row)) + row


def _head(cells: Any, job: Job) -> list[Record]:
    rows = islice(_rows(cells), HEAD_ROWS + (job.header_row or 0) + (cells.start or (0,))[0])
    return [Record(number, list(map(_as_typed, row))) for number, row in rows]


def _blocks(cells: Any, header: int, width: int, stored: Callable[[Any, int, int], Any]) -> Iterator[Block]:
    rows = ((number, row) for number, row in _rows(cells) if number > header)
    filled = (
        (number, row)
        for number, row in rows
        if any(str(cell).strip() for cell in row[:width]) or any(stored("", number, at) for at in range(width))
    )
    while batch := list(islice(filled, max(2**17 // width, 1))):

        def column(spell: Callable[[Any], str], batch: list[Any] = batch) -> Callable[[int], pa.Array]:
            return lambda at: pa.array([spell(stored(row[at], number, at)) for number, row in batch], pa.string())

        yield Block(np.array([number for number, _ in batch]), column(_as_typed), column(_as_measure))


def _as_typed(cell: Any) -> str:
    if isinstance(cell, bool):
        return str(cell).upper()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e21:
        return str(int(cell))
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(abs(cell).total_seconds(), 60)
        clock = f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}".rstrip("0").rstrip(".")
        return "-" * (cell.days < 0) + clock
    return str(cell)


def _as_measure(cell: Any) -> str:
    if isinstance(cell, float) and not cell.is_integer() and np.isfinite(cell):
        negative, digits, exponent = Decimal(repr(cell)).as_tuple()
        return f"{'-' * negative}{''.join(map(str, digits))}e{exponent}"
    return _as_typed(cell)
