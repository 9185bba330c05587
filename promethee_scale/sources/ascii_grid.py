"""The check of an ASCII grid. GDAL reads a word or an absent cell as 0, and lets extra cells shift the rest."""

import re
from collections.abc import Iterator
from contextlib import suppress

from promethee_scale.model.errors import InputError

DRIVERS = ("AAIGrid", "GRASSASCIIGrid")
_FIX = "Write each gap as a number such as -9999, and give that as NODATA_value."
_HEADER = {
    *b"ncols nrows xllcorner yllcorner xllcenter yllcenter cellsize dx dy nodata_value".split(),
    *b"north: south: east: west: rows: cols: null: type:".split(),
}


def require_whole(path: str, name: str, width: int, height: int) -> None:
    cells, gap = 0, b"0"
    with open(path, "rb") as file:
        while line := file.readline(2**10):
            words = re.sub(rb"\s*:", b": ", line).split()
            if words and words[0].lower() not in _HEADER:
                break
            gap = words[-1] if words and words[0].lower() in (b"nodata_value", b"null:") else gap
        blocks = _words(line, iter(lambda: file.read(2**20), b""))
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


def _words(rest: bytes, blocks: Iterator[bytes]) -> Iterator[list[bytes]]:
    for block in blocks:
        words = (rest + block).split()
        rest = b"" if block[-1:].isspace() else words.pop()[:500]
        yield words
    yield rest.rstrip(b"\x1a\0").split()


def _is_number(word: bytes) -> bool:
    with suppress(ValueError):
        float(word.replace(b",", b"."))
        return b"_" not in word
    return False


def _shown(word: bytes) -> str:
    return repr(word[:40].decode(errors="replace"))
