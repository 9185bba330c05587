"""The parts of a Shapefile, loose or in an archive."""

import os
import struct
import zipfile
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO

from promethee_scale import storage
from promethee_scale.model.errors import InputError


def holds_a_shapefile(location: str) -> bool:
    with storage.open_binary(location, sequential=False) as stream, suppress(zipfile.BadZipFile):
        return any(name.lower().endswith(".shp") for name in zipfile.ZipFile(stream).namelist())
    return False


@dataclass(frozen=True)
class Shapefile:
    shp: str
    archive: str | None = None

    @property
    def path(self) -> str:
        """For GDAL, which by itself looks only at the top of an archive."""
        return f"/vsizip/{{{self.archive}}}/{self.shp}" if self.archive else self.shp

    def require_whole(self, name: str) -> None:
        """GDAL would read the features past a cut as having no geometry, and with no .dbf as having no fields."""
        # Python cannot open every member of an archive. GDAL then reads it, or says why not.
        with suppress(RuntimeError), self._part(".shp", name) as (file, size):
            if size < (declared := 2 * int.from_bytes(file.read(28)[24:], "big")):
                raise InputError(f"{name} is cut short, at {size:,} of {declared:,} bytes. Export it again.")
        with suppress(RuntimeError), self.dbf(name):
            pass

    def deleted_records(self, name: str) -> int:
        """An editor only marks them, and GDAL counts them but does not read them."""
        with suppress(RuntimeError), self.dbf(name) as file:
            count, start, size = struct.unpack("<4xIHH", file.read(12))
            file.seek(start)
            return sum(file.read(size).startswith(b"*") for _ in range(count))
        return 0

    @contextmanager
    def dbf(self, name: str) -> Iterator[IO[bytes]]:
        with self._part(".dbf", name) as (file, _):
            yield file

    @contextmanager
    def _part(self, ending: str, name: str) -> Iterator[tuple[IO[bytes], int]]:
        for path in (self.shp,) if ending == ".shp" else (self.shp[:-4] + ending, self.shp[:-4] + ending.upper()):
            if self.archive:
                with zipfile.ZipFile(self.archive) as archive:
                    if path in archive.namelist():
                        with archive.open(path) as member:
                            yield member, archive.getinfo(path).file_size
                        return
            elif os.path.exists(path):
                with open(path, "rb") as file:
                    yield file, os.path.getsize(path)
                return
        raise InputError(f"{name} has no {ending} file beside it, which holds its fields. Copy that too.")


def shapefiles_in(archive: str) -> dict[str, Shapefile]:
    """By name or, where that is repeated, by path."""
    with zipfile.ZipFile(archive) as opened:
        paths = [name for name in opened.namelist() if name.lower().endswith(".shp") and "__MACOSX" not in name]
    names = list(map(os.path.basename, paths))
    counts = Counter(names)
    return {
        (name if counts[name] == 1 else path)[:-4]: Shapefile(path, archive)
        for name, path in zip(names, paths, strict=True)
    }
