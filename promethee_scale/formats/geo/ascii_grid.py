"""The check of an ASCII grid. GDAL reads a word or an absent cell as 0, and lets extra cells shift the rest."""

import re
from collections.abc import Iterator
from contextlib import suppress

from promethee_scale.model.errors import InputError

DRIVERS = ("AAIGrid", "GRASSASCIIGrid")
_FIX = "Write each gap as a number such as -9999, and give that in the header."
_HEADER = re.compile(rb"(?i)(?:\s*(?!(?:null|nan?|n/a|inf)\s+[^:\s])[a-z][^\r\n]*)*")
_GAP = re.compile(rb"(?i)(?:nodata_value|null\s*:)\s*(\S+)")


def require_whole(path: str, name: str, width: int, height: int) -> None:
    cells = 0
    with open(path, "rb") as file:
        header = _HEADER.match(file.read(2**12))
        assert header
        gap = next(iter(_GAP.findall(header[0])), b"0")
        file.seek(header.end())
        blocks = _words(iter(lambda: file.read(2**20).replace(b"\x1a", b" "), b""))
        known = {b"null"} if gap == b"null" else set()  # The one word that GDAL takes for nodata.
        if gap not in known and not _is_number(gap):
            raise InputError(f"{name} gives {_shown(gap)} for nodata, which GDAL would read as 0. {_FIX}")
        for words in blocks:
            if odd := {word for word in set(words) - known if not _is_number(word)}:
                at = next(at for at, word in enumerate(words) if word in odd)
                row, col = divmod(cells + at, width)
                raise InputError(f"{name} has {_shown(words[at])} at row {row}, col {col}, which is no number. {_FIX}")
            cells += len(words)
    if cells != width * height:
        raise InputError(f"{name} has {cells:,} cells, and its header says {width:,} × {height:,}. Export it again.")


def _words(blocks: Iterator[bytes]) -> Iterator[list[bytes]]:
    rest = b""
    for block in blocks:
        words = (rest + block).split()
        rest = b"" if block[-1:].isspace() else words.pop()[:500]
        yield words
    yield rest.rstrip(b"\0").split()


def _is_number(word: bytes) -> bool:
    with suppress(ValueError):
        float(word.replace(b",", b"."))
        return b"_" not in word
    return word in (b"1.#QNAN", b"-1.#QNAN", b"-1.#IND")


def _shown(word: bytes) -> str:
    return repr(word[:40].decode(errors="replace"))
