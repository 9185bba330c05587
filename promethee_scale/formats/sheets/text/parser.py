"""Delimited text as blocks of cells, with the line and the row number of every row.

Arrow parses the blocks that are plainly regular. Python's strict parser takes the rest, because Arrow cannot pad a
short row and lets an unclosed quote swallow the rows after it.
"""

import csv
import io
import re
from collections.abc import Iterator
from functools import cache
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from promethee_scale.formats.sheets.text.blocks import Block, Progress, Record, block_of, filled
from promethee_scale.formats.sheets.text.decoding import Bytes, open_text
from promethee_scale.model.errors import InputError
from promethee_scale.model.limits import LONGEST_RECORD
from promethee_scale.storage import InputFile
from promethee_scale.table.arrays import repeated_text, to_arrow

_BLOCK_CHARACTERS = 2**21
_BLOCK_CELLS = 2**21


def lines_of(stream: IO[str], file: InputFile, number: int) -> Iterator[str]:
    while line := stream.readline(LONGEST_RECORD + 1):
        if len(line) > LONGEST_RECORD:
            raise _too_long(file, number)
        number += 1
        yield line


def _too_long(file: InputFile, line: int) -> InputError:
    return InputError(
        f"Line {line} of {file} is longer than the limit of {LONGEST_RECORD:,} characters. "
        "Check that the file is delimited text and that its quotes close, or use Parquet."
    )


def with_doubled_quotes(line: str, delimiter: str) -> str:
    r"""Spark writes a quote within a value as \". A line is read so only if it makes no sense otherwise."""
    if '\\"' not in line:
        return line
    doubled, escaped = _quotings(delimiter)
    if doubled.fullmatch(line) or not escaped.fullmatch(line):
        return line
    return re.sub(
        r'"((?:[^"\\]|\\.)*+)"',
        lambda cell: '"' + re.sub(r'\\(["\\])', lambda pair: pair[1].replace('"', '""'), cell[1]) + '"',
        line,
    )


@cache
def _quotings(delimiter: str) -> list[re.Pattern[str]]:
    separator = f"\\x{ord(delimiter):02x}"
    cells = [f'(?:"(?:{inside})*+"|[^"{separator}\\n]*+)' for inside in ('[^"]|""', r'[^"\\]|\\.')]
    return [re.compile(f"{cell}(?:{separator}{cell})*+\\n?") for cell in cells]


class Parser:
    def __init__(self, file: InputFile, encoding: str, delimiter: str, span: Bytes | None) -> None:
        self._file, self._encoding, self._delimiter, self._span = file, encoding, delimiter, span
        self.progress = Progress()
        separator = f"\\x{ord(delimiter):02x}"
        cell = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{separator}]*)'
        self._regular_quoting = f"^(?:{cell}[{separator}\\n])*$"

    @property
    def _line(self) -> int:
        return self.progress.lines + 1

    def blocks(self, lines: int, rows: int, start: int, stop: int) -> Iterator[Block]:
        """Some columns of what follows the file's first lines, which make so many rows."""
        is_first = not (self._span and self._span[0])
        with open_text(self._file, self._encoding, self._span) as stream:
            if is_first:
                self.progress.lines = sum(1 for _ in islice(lines_of(stream, self._file, 1), lines))
                self.progress.rows = rows
            while text := stream.read(_BLOCK_CHARACTERS):
                if not text.endswith("\n"):
                    text += stream.readline(LONGEST_RECORD)
                    if len(text) - text.rfind("\n", 0, -1) > LONGEST_RECORD:
                        raise _too_long(self._file, self._line + text.count("\n", 0, -1))
                    text = text.rstrip("\n\x1a") + "\n"  # DOS ends a file with Ctrl-Z.
                if "\0" in text:
                    line = self._line + text.count("\n", 0, text.index("\0"))
                    raise InputError(
                        f"Line {line} of {self._file} holds a zero byte. Export it again, or set encoding."
                    )
                if (block := self._parse_regular(text, start, stop)) is not None:
                    yield block
                else:
                    yield from self._parse_strictly(text, stream, start, stop)
            if self._span and is_first and self.progress.lines <= lines:
                raise InputError(f"The header of {self._file} may reach past its first span.")

    def _parse_regular(self, text: str, start: int, stop: int) -> Block | None:
        """One row a line, with the same cells in each, or else None."""
        data = text.encode()
        if b'"' in data and not pc.match_substring_regex(pa.scalar(data), self._regular_quoting).as_py():
            return None
        cells = len(next(csv.reader([text[: text.index("\n")]], delimiter=self._delimiter), []))
        if not stop <= cells <= 2 * stop + 64 or text.startswith("\ufeff"):
            return None
        names = [str(position) for position in range(cells)]
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(data),
                pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(data) + 1),
                pyarrow.csv.ParseOptions(delimiter=self._delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
            )
        except pa.ArrowInvalid:
            return None
        if (count := len(table)) != data.count(b"\n"):
            return None
        columns, places = [column.combine_chunks() for column in table.columns[start:]], np.arange(1, count + 1)
        distances, values = np.zeros(count, np.int64), None
        for distance, column in reversed([*enumerate(columns[stop - start :], 1)]):
            if (here := filled(column)).any():
                distances[here] = distance
                values = pc.if_else(to_arrow(here), column, repeated_text("", count) if values is None else values)
        lines, rows = self.progress.lines + places, self.progress.rows + places
        self.progress.lines, self.progress.rows = int(lines[-1]), int(rows[-1])
        beyond = None if values is None else (distances, values)
        return Block(lines, rows, columns.__getitem__, columns.__getitem__, np.full(count, cells), beyond)

    def _parse_strictly(self, text: str, stream: IO[str], start: int, stop: int) -> Iterator[Block]:
        """Parse the text, and as many more lines as its last record needs."""
        before, count = self.progress.lines, text.count("\n")
        source: Iterator[str] = chain(io.StringIO(text), lines_of(stream, self._file, self._line + count))
        if '"' in text and self._delimiter != " ":
            separator = re.escape(self._delimiter)
            padded = re.compile(f'(^|{separator}) *("[^"{separator}\\n]*"|(?<= )"[^"\\n]*") *(?={separator}|$)')
            source = (padded.sub(r"\1\2", line) if ' "' in line or '" ' in line else line for line in source)
        if '\\"' in text:
            source = (
                with_doubled_quotes(line, self._delimiter) if number == self._line else line
                for number, line in enumerate(source, self._line)
            )
        reader, records = csv.reader(source, delimiter=self._delimiter, strict=True), list[Record]()
        while reader.line_num < count:
            try:
                cells = next(reader)
            except csv.Error as error:
                yield block_of(records, start, stop, of_text=True)  # The table may end among these.
                raise InputError(
                    f"Line {self._line} of {self._file} has a quote that does not close properly ({error}). "
                    f'Close it, and write a quote within a value as "". A cell may hold {LONGEST_RECORD:,} characters.'
                ) from None
            self.progress.rows += 1
            if "".join(cells).strip():
                records.append(Record(self._line, self.progress.rows, cells))
            self.progress.lines = before + reader.line_num
            if len(records) * (stop - start) > _BLOCK_CELLS:
                yield block_of(records, start, stop, of_text=True)
                records = []
        yield block_of(records, start, stop, of_text=True)
