"""Delimited text as blocks of cells, with the line number of every row.

Arrow parses the blocks that are plainly regular. Python's strict parser takes the rest, because Arrow cannot pad a
short row and lets an unclosed quote swallow the rows after it.
"""

import csv
import io
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from promethee_scale.model.errors import InputError
from promethee_scale.model.job import Job
from promethee_scale.model.limits import LONGEST_RECORD
from promethee_scale.sources.arrays import to_arrow, to_numpy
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
from promethee_scale.sources.text.decoding import Bytes, detect_encoding, open_text

_DELIMITERS = "\t;|,"
"""In order of preference: a comma is the likeliest to be part of a value."""
_BLOCK_CHARACTERS = 2**21


def open_delimited(
    file: InputFile, job: Job, wanted: Collection[str], check: Callable[[], None], span: Bytes | None
) -> Sheet:
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_RECORD))
    encoding = job.encoding or detect_encoding(file, check, by_head=bool(span))
    head: list[str] = []
    with open_text(file, encoding) as stream:
        size = 0
        for line in islice(_lines(stream, file, 1), HEAD_ROWS + (job.header_row or 0)):
            head.append(line)
            if (size := size + len(line)) > LONGEST_RECORD:
                break
    declared = re.fullmatch(r'"?sep=(.)"?\W*', head[0], re.I) if head else None
    if declared:
        head[0] = "\n"
    candidates = job.delimiter or (declared[1] if declared else _DELIMITERS)
    _, delimiter, header = max((_try(head, d, wanted, job.header_row) for d in candidates), key=lambda trial: trial[0])
    names = header_names(header, str(file), job.header_row)
    assert header
    guesses: dict[str, str | int] = {}
    if not job.encoding and encoding == "windows-1252":
        guesses["encoding"] = encoding
    if len(candidates) > 1 and len(names) > 1:
        guesses["delimiter"] = delimiter
    if not job.header_row and header.line > 1 + bool(declared):
        guesses["header_row"] = header.line
    parser = _Parser(file, encoding, delimiter, header.line, len(names), span)
    line = head[header.line - 1]
    spaced = not job.delimiter and 0 < line.count(delimiter) == line.count(f"{delimiter} ")
    blocks = (lambda: map(_without_leading_space, parser.blocks())) if spaced else parser.blocks
    layout: list[str | int] = [encoding, delimiter, header.line]
    return Sheet(str(file), names, blocks, guesses, layout, parser.extent, delimiter == "," or len(names) == 1)


def uneven_lines(name: str, first_of_length: Mapping[int, int], width: int, delimiter: str) -> str | None:
    """A comma within a number shifts a row, and an empty last cell would hide that."""
    earliest = sorted(first_of_length, key=first_of_length.__getitem__)[:2]
    for cells in earliest:
        if cells < width:
            return (
                f"Line {first_of_length[cells]} of {name} has {cells} cells, and the header has {width}. "
                "The last cells of such lines count as empty: check that none is shifted."
            )
    if len(earliest) < 2:
        return None
    return (
        f"Line {first_of_length[max(earliest)]} of {name} has {max(earliest)} cells, more than other lines have. "
        f"Check that no value in it holds a {delimiter!r}."
    )


def _without_leading_space(block: Block) -> Block:
    """Where the header has a space after every separator, that space belongs to the separator."""
    return block._replace(
        typed=lambda at: pc.replace_substring_regex(block.typed(at), "^ ", "") if at else block.typed(at)
    )


def _try(
    head: list[str], delimiter: str, wanted: Collection[str], header_row: int | None
) -> tuple[tuple[float, ...], str, Record | None]:
    """How well a delimiter explains the first lines, and the header that it finds."""
    reader, records, line = csv.reader(head, delimiter=delimiter, skipinitialspace=True), [], 1
    with suppress(csv.Error):
        for cells in reader:
            records.append(Record(line, cells))
            line = reader.line_num + 1
    if not (header := find_header(records, wanted, header_row)):
        return (), delimiter, None
    body = [record for record in records if record.line > header.line and record.filled] or [header]
    fitting = sum(record.filled <= len(header.cells) for record in body) / len(body)
    even = sum(len(record.cells) == len(header.cells) for record in body) / len(body)
    worded = header.figures < header.filled
    return (names_matched(header, wanted), worded, header.filled > 1 and fitting > 0.5, even), delimiter, header


def _lines(stream: IO[str], file: InputFile, number: int) -> Iterator[str]:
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


class _Parser:
    def __init__(
        self, file: InputFile, encoding: str, delimiter: str, header_line: int, width: int, span: Bytes | None
    ) -> None:
        self._file, self._encoding, self._delimiter = file, encoding, delimiter
        self._header_line, self._width, self._span = header_line, width, span
        self.extent = Extent()
        separator = f"\\x{ord(delimiter):02x}"
        cell = f'(?:"(?:[^"\\n]|"")*"|[^"\\n{separator}]*)'
        self._regular_quoting = f"^(?:{cell}[{separator}\\n])*$"

    @property
    def _line(self) -> int:
        return self.extent.next_line

    def _pass_header(self, stream: IO[str]) -> None:
        title = sum(1 for _ in islice(_lines(stream, self._file, 1), self._header_line - 1))
        header = csv.reader(_lines(stream, self._file, title + 1), delimiter=self._delimiter, skipinitialspace=True)
        next(header, None)
        self.extent.next_line = self._header_line + header.line_num

    def blocks(self) -> Iterator[Block]:
        with open_text(self._file, self._encoding, self._span) as stream:
            if not (self._span and self._span[0]):
                self._pass_header(stream)
            past_header = self._line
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
                lines, columns = self._parse_regular(text) or self._parse_strictly(text, stream)
                if len(lines):
                    yield Block(lines, columns.__getitem__, columns.__getitem__)
            if self._span and not self._span[0] and self._line == past_header:
                raise InputError(f"The header of {self._file} may reach past its first span.")

    def _parse_regular(self, text: str) -> tuple[np.ndarray, list[pa.Array]] | None:
        """One row a line, with the same cells in each, or else None."""
        data = text.encode()
        if b'"' in data and not pc.match_substring_regex(pa.scalar(data), self._regular_quoting).as_py():
            return None
        cells = len(next(csv.reader([text[: text.index("\n")]], delimiter=self._delimiter), []))
        if not self._width <= cells <= 2 * self._width + 64:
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
        columns = [column.combine_chunks() for column in table.columns]
        if len(table) != data.count(b"\n") or any(_filled(column).any() for column in columns[self._width :]):
            return None
        lines, columns = np.arange(self._line, self._line + len(table)), columns[: self._width]
        self._note_length(cells)
        self.extent.next_line += len(table)
        if _filled(columns[0]).all():
            return lines, columns
        kept = reduce(np.logical_or, map(_filled, columns))
        return lines[kept], [column.filter(to_arrow(kept)) for column in columns]

    def _parse_strictly(self, text: str, stream: IO[str]) -> tuple[np.ndarray, list[pa.Array]]:
        """Parse the text, and as many more lines as its last record needs."""
        first, count = self._line, text.count("\n")
        source: Iterable[str] = chain(io.StringIO(text), _lines(stream, self._file, first + count))
        if '"' in text and self._delimiter != " ":
            separator = re.escape(self._delimiter)
            padded = re.compile(f'(^|{separator}) *("[^"{separator}\\n]*"|(?<= )"[^"\\n]*") *(?={separator}|$)')
            source = (padded.sub(r"\1\2", line) if ' "' in line or '" ' in line else line for line in source)
        reader = csv.reader(source, delimiter=self._delimiter, strict=True)
        lines, rows = [], []
        while reader.line_num < count:
            try:
                cells = next(reader)
            except csv.Error as error:
                raise InputError(
                    f"Line {self._line} of {self._file} has a quote that does not close properly ({error}). "
                    f'Close it, and write a quote within a value as "". A cell may hold {LONGEST_RECORD:,} characters.'
                ) from None
            if "".join(cells).strip():
                self._note_length(len(cells))
                rows.append(cells if len(cells) == self._width else self._fitted(cells))
                lines.append(self._line)
            self.extent.next_line = first + reader.line_num
        return np.array(lines, np.int64), [pa.array(column, pa.string()) for column in zip(*rows, strict=True)]

    def _note_length(self, cells: int) -> None:
        self.extent.first_of_length.setdefault(cells, self._line)

    def _fitted(self, cells: list[str]) -> list[str]:
        count = f"Line {self._line} of {self._file} has {len(cells)} cells, and the header has {self._width}"
        if "".join(cells[self._width :]).strip():
            raise InputError(
                f"{count}: {self._delimiter.join(cells)[:120]!r}. Put values that hold {self._delimiter!r} in quotes, "
                "name every column, or set delimiter or header_row."
            )
        return cells[: self._width] + [""] * (self._width - len(cells))


def _filled(column: pa.Array) -> np.ndarray:
    return to_numpy(pc.binary_length(pc.utf8_trim_whitespace(column)), np.int32) > 0
