"""From the bytes of a text file, gzipped or not, to characters."""

import codecs
import gzip
import io
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, cast

from promethee_scale.model.errors import InputError
from promethee_scale.model.job_file import marked_encoding
from promethee_scale.sources import storage
from promethee_scale.sources.storage import InputFile

_OTHER_FORMATS = {b"PK\x03\x04": ".xlsx", b"\xd0\xcf\x11\xe0": ".xls", b"PAR1\x15": ".parquet"}
# What other code pages look like through Windows-1252: runs of accents, or a symbol or a capital within a word.
_NOT_WESTERN = re.compile(
    "[^\x00-\x7f\xa0]{4}|[a-z][À-ÖØ-ÞŠŽŸŒˆ‡†ƒ‰„‚¹³¿¥¾¼¶±][a-z]|[A-Z][ŸŠŽ³¹][a-z]{2}|[a-zà-ÿ][ŸŠŽŒ]|£[à-ÿ]|\ufffd"
)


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
def open_text(file: InputFile, encoding: str) -> Iterator[IO[str]]:
    """The file with every kind of line end read as a line feed."""
    with _open_bytes(file) as stream:
        try:
            is_utf8 = codecs.lookup(encoding).name == "utf-8"
            yield io.TextIOWrapper(stream, "utf-8-sig" if is_utf8 else encoding)
        except UnicodeError as error:
            raise InputError(
                f"{file} is not {encoding} text: {error}. Save it as UTF-8, or set encoding to what it is."
            ) from None


def detect_encoding(file: InputFile, check: Callable[[], None]) -> str:
    """What the file marks, else UTF-8 if all of it is, else Windows-1252 if it looks Western."""
    with _open_bytes(file) as stream:
        block = stream.read(2**20)
        for magic, suffix in _OTHER_FORMATS.items():
            if block.startswith(magic):
                raise InputError(f"{file} is not text. It looks like a {suffix} file: rename it so.")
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
            if not block:
                return "utf-8"
            line += block.count(b"\n")
            block = stream.read(2**20)


def _legacy_encoding(file: InputFile, sample: bytes, line: int, mixed: bool) -> str:
    text = sample.decode("windows-1252", errors="replace")
    mixed |= bool(re.search("[ÃÂ][\xa1-\xbf]", text))
    if not mixed and not _NOT_WESTERN.search(text):
        return "windows-1252"
    from charset_normalizer import from_bytes

    likely = None if mixed else from_bytes(sample).best()
    state = "mixes UTF-8 with another encoding" if mixed else "is neither UTF-8 nor Windows-1252"
    example = f', perhaps encoding = "{likely.encoding}"' if likely else ""
    raise InputError(
        f"{file} {state}: line {line} reads {text.splitlines()[0][:80]!r}. Save it as UTF-8, or set encoding{example}."
    )
