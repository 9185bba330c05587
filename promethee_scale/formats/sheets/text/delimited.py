"""Delimited text as a page: its encoding, its delimiter and its first rows."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import pyarrow.compute as pc

from promethee_scale.formats.sheets.text.blocks import Block, Page, Record, is_figure
from promethee_scale.formats.sheets.text.decoding import Bytes, detect_encoding, open_text
from promethee_scale.formats.sheets.text.header import names_matched
from promethee_scale.formats.sheets.text.parser import Parser, lines_of, with_doubled_quotes
from promethee_scale.model.job import Job
from promethee_scale.model.limits import LONGEST_RECORD
from promethee_scale.storage import InputFile

_DELIMITERS = "\t;|,"
"""In order of preference: a comma is the likeliest to be part of a value."""
_QUOTED_NAMES = re.compile(r'"[^"]*"(?:([^"])"[^"]*")*\n?')
_JUDGED_LINES = 200


def open_delimited(
    file: InputFile, job: Job, wanted: Collection[str], rows: range, check: Callable[[], None], span: Bytes | None
) -> Page:
    """`rows` are those among which the header is looked for."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_RECORD))
    encoding = job.encoding or detect_encoding(file, check, by_head=bool(span))
    head: list[str] = []
    with open_text(file, encoding) as stream:
        size = 0
        for line in islice(lines_of(stream, file, 1), rows.stop + rows.start):  # A row may take several lines.
            head.append(line)
            if (size := size + len(line)) > LONGEST_RECORD * (4 if rows.start > 1 else 1):
                break
    if declared := re.fullmatch(r'"?sep=([^"\n\0])"?\W*', head[0], re.I | re.A) if head else None:
        head[0] = "\n"
    quoted = _QUOTED_NAMES.fullmatch(head[0]) if head else None
    candidates = job.delimiter or (declared[1] if declared and declared[1].isascii() else _DELIMITERS)
    if len(candidates) > 1 and quoted and quoted[1] == " ":
        candidates = f" {candidates}"
    judged = head[rows.start - 1 :][:_JUDGED_LINES]
    if len(candidates) > 1 and _has_spaces_between_numbers(judged):
        candidates = f"{candidates} "
    delimiter = max(candidates, key=lambda mark: _fit([*_records(judged, mark, 1)], wanted))
    records = [*_records(head, delimiter, 0 if declared else 1)]  # A spreadsheet does not show the sep= line.
    guesses: dict[str, str | int] = {}
    if not job.encoding and encoding == "windows-1252":
        guesses["encoding"] = encoding
    if len(candidates) > 1 and any(record.filled > 1 for record in records):
        guesses["delimiter"] = delimiter
    parser = Parser(file, encoding, delimiter, span)

    def blocks(after: int, start: int, stop: int) -> Iterator[Block]:
        last = next((record for record in reversed(records) if record.row <= after), Record(0, 0, []))
        lines = last.line + sum(cell.count("\n") for cell in last.cells)
        line = head[max(last.line, 1) - 1]
        spaced = not job.delimiter and 0 < line.count(delimiter) == line.count(f"{delimiter} ")
        for block in parser.blocks(lines, last.row, start, stop):
            yield _without_leading_space(block, start) if spaced else block

    shown = [record for record in records if record.filled]
    return Page(str(file), shown, blocks, guesses, [encoding, delimiter], delimiter, bool(quoted), parser.progress)


def _has_spaces_between_numbers(lines: list[str]) -> bool:
    """A space may also be within a name, or between the thousands of one number."""
    rows = [line.strip("\n") for line in lines[1:] if line.strip()]
    if not rows or any("  " in row or row.startswith(" ") or re.search("[\t;|]|, ", row) for row in rows):
        return False
    is_one_number = all(re.fullmatch(r"\D*\d{1,3}( \d{3})*([.,]\d+)?\D*|\S+ \d+:\S+( \S+)?", row) for row in rows)
    return (
        not is_one_number
        and all(is_figure(row.rpartition(" ")[2]) for row in rows)
        and not any("," in line for line in lines[:1])
    )


def _records(lines: list[str], delimiter: str, first_row: int) -> Iterator[Record]:
    source = (with_doubled_quotes(line, delimiter) for line in lines)
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), 1
    with suppress(csv.Error):
        for row, cells in enumerate(reader, first_row):
            yield Record(line, row, cells)
            line = reader.line_num + 1


def _fit(records: list[Record], wanted: Collection[str]) -> tuple[float, ...]:
    """How well a delimiter explains some lines."""
    if not (rows := [record for record in records if record.filled]):
        return ()
    lengths = Counter(len(record.cells) for record in reversed(rows))
    usual, count = lengths.most_common(1)[0]
    # A column of numbers with decimal commas has no name for what follows the comma.
    worded = any(len(row.cells) >= usual and row.figures < row.filled for row in rows)
    worded |= usual > 2 and any(not re.match(r"\d{3}(\D|$)", row.cell(1)) for row in rows if len(row.cells) == usual)
    numbers = sum(row.figures > 0 for row in rows) > len(rows) / 3
    named = max(names_matched(row.cells, wanted) for row in rows) if wanted else 0
    return named, worded, usual > 1, usual > 1 and numbers, count / len(rows)


def _without_leading_space(block: Block, start: int) -> Block:
    """Where the header has a space after every separator, that space belongs to the separator."""
    return replace(
        block,
        typed=lambda at: pc.replace_substring_regex(block.typed(at), "^ ", "") if start + at else block.typed(at),
    )
