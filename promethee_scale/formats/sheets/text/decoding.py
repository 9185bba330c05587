"""From the bytes of a text file, gzipped or not, to characters."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import pairwise
from typing import IO, Any, cast

from promethee_scale import storage
from promethee_scale.model.errors import InputError
from promethee_scale.model.job_file import marked_encoding, stated
from promethee_scale.model.limits import LONGEST_RECORD
from promethee_scale.storage import InputFile

_OTHER_FORMATS = {b"PK\x03\x04": ".xlsx", b"\xd0\xcf\x11\xe0": ".xls", b"PAR1\x15": ".parquet"}
# What other code pages look like through Windows-1252: runs of accents, or a symbol or a capital within a word.
_NOT_WESTERN = re.compile(
    "[^\x00-\x7f\xa0]{4}|[a-z][À-ÖØ-ÞŠŽŸŒˆ‡†ƒ‰„‚¹³¿¥¾¼¶±][a-z]|[A-Z][ŸŠŽ³¹][a-z]{2}|[a-zà-ÿ][ŸŠŽŒ]|£[à-ÿ]|\ufffd"
)
_COMMON_PAGES = ("windows-1252", "mac_roman", "cp850", "cp1250", "cp1251")
_SPLITTABLE = re.compile(r"utf-8|ascii|cp(125\d|437|85\d|86\d)$|iso8859|mac-|koi8")
"""Encodings in which a line feed is one byte, after which decoding can start."""
Bytes = tuple[int, int | None]
"""From where in a file, and up to where unless to its end."""


class _Limited(io.RawIOBase):
    def __init__(self, stream: IO[bytes], left: int) -> None:
        self._stream, self._left = stream, left

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(min(len(buffer), self._left))
        buffer[: len(data)] = data
        self._left -= len(data)
        return len(data)


def _lines_within(file: InputFile, stream: IO[bytes], span: Bytes, encoding: str) -> IO[bytes]:
    def line_start(position: int) -> int:
        if position:
            stream.seek(position - 1)
            if len(stream.readline(4 * LONGEST_RECORD)) == 4 * LONGEST_RECORD:
                raise InputError(f"{file} has no line feed near byte {position:,}.")
        return stream.tell() if position else 0

    if isinstance(stream, gzip.GzipFile) or not _SPLITTABLE.match(codecs.lookup(encoding).name):
        raise InputError(f"{file} can only be read from its start.")
    stop = file.size if span[1] is None else line_start(span[1])
    return io.BufferedReader(_Limited(stream, stop - stream.seek(line_start(span[0]))), 2**18)


@contextmanager
def _open_bytes(file: InputFile) -> Iterator[IO[bytes]]:
    with storage.reading(file.location), ExitStack() as stack:
        stream = stack.enter_context(storage.open_binary(file.location))
        zipped = stream.peek(2).startswith(b"\x1f\x8b")
        try:
            yield cast(IO[bytes], stack.enter_context(gzip.GzipFile(fileobj=stream))) if zipped else stream
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise InputError(f"{file} is not a whole gzip file: {error}. Compress or copy it again.") from None


@contextmanager
def open_text(file: InputFile, encoding: str, span: Bytes | None = None) -> Iterator[IO[str]]:
    """The file, or the lines that start within a span of it, with every kind of line end read as a line feed."""
    with _open_bytes(file) as stream:
        try:
            is_utf8 = codecs.lookup(encoding).name.startswith("utf-8")
            codec = encoding if not is_utf8 else "utf-8" if span and span[0] else "utf-8-sig"
            yield io.TextIOWrapper(_lines_within(file, stream, span, encoding) if span else stream, codec)
        except UnicodeError as error:
            raise InputError(
                f"{file} is not {encoding} text: {error}. Save it as UTF-8, or set encoding to what it is."
            ) from None


def detect_encoding(file: InputFile, check: Callable[[], None], *, by_head: bool = False) -> str:
    """What the file marks, else UTF-8 if all of it is, else Windows-1252 if it looks Western."""
    with _open_bytes(file) as stream:
        block = stream.read(2**20)
        for magic, suffix in _OTHER_FORMATS.items():
            if block.startswith(magic):
                raise InputError(f"{file} is not text. It is a packed {suffix} file: unpack it.")
        if marked := marked_encoding(block):
            return marked.removesuffix("-sig")
        decoder, line, accented = codecs.getincrementaldecoder("utf-8")(), 1, False
        while True:
            check()
            try:
                accented |= not decoder.decode(block, final=not block).isascii()
            except UnicodeDecodeError as error:
                before = error.object[: error.start]
                sample = error.object[before.rfind(b"\n") + 1 :][: 2**16]
                mixed = accented or not before.isascii()
                return _legacy_encoding(file, sample, line + before.count(b"\n"), mixed)
            if by_head or not block:
                return "utf-8"
            line += block.count(b"\n")
            block = stream.read(2**20)


def _legacy_encoding(file: InputFile, sample: bytes, line: int, mixed: bool) -> str:
    text = sample.decode("windows-1252", errors="replace")
    mixed |= bool(re.search("[ÃÂ][\xa1-\xbf]", text))
    if not mixed and not _NOT_WESTERN.search(text):
        return "windows-1252"
    if mixed:
        raise InputError(
            f"{file} mixes UTF-8 with another encoding: line {line} reads {text.splitlines()[0][:80]!r}. "
            "Save it as UTF-8, or set encoding."
        )
    readings = "".join(f"\n    {stated('encoding', name)}    # {word!r}" for word, name in _readings(sample).items())
    raise InputError(
        f"{file} is neither UTF-8 nor plainly Windows-1252, from line {line} on. Save it as UTF-8, or set encoding to "
        f"the one that spells this right:{readings}"
    )


def _readings(sample: bytes) -> dict[str, str]:
    """Some words as each likely encoding reads them, and that encoding. Those that look most like words come first."""
    from charset_normalizer import from_bytes

    words = list(dict.fromkeys(re.findall(rb"[A-Za-z]{0,20}+[\x80-\xff][@-~\x80-\xff]{0,20}", sample[:4096])))[:3]
    readings: dict[str, str] = {}
    for name in [*_COMMON_PAGES, *(match.encoding for match in list(from_bytes(sample))[:2])]:
        with suppress(UnicodeError):
            readings.setdefault(", ".join(word.decode(name) for word in words), name)

    def oddness(text: str) -> int:
        scripts = [{unicodedata.name(sign, "?")[:3] for sign in word if sign.isalpha()} for word in text.split()]
        capitals = sum(before.islower() and sign.isupper() for before, sign in pairwise(text))
        signs = sum(not sign.isalpha() and not sign.isascii() for sign in text)
        accents = len(re.findall("[\xc0-\u024f]{3}", text))
        return signs + capitals + accents + sum(len(kinds) > 1 for kinds in scripts)

    return {text: readings[text] for text in sorted(readings, key=oddness)}
