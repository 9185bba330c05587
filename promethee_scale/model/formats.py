"""The one table of formats. It holds only names, so that a job is checked before any heavy import."""

import os
from functools import cache
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NamedTuple

from promethee_scale.model.locations import ending_text, names_a_folder

if TYPE_CHECKING:
    from promethee_scale.formats.input import InputFormat
    from promethee_scale.formats.output import OutputFormat


class Format(NamedTuple):
    name: str
    module: str
    """Within `formats`. It has the record `INPUT` if it reads, and `OUTPUT` if it writes."""
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    turn: int = 0
    """A folder gives only its files of the earliest turn. A new format comes last, so no older job gains a file."""


_GRIDS = (".asc", ".img", ".vrt", ".nc", ".nc4", ".jp2", ".bil", ".grd", ".rst", ".sdat", ".dem", ".hgt")
_LAYERS = (".gpkg", ".geojson", ".geojsonl", ".geojsons", ".shp", ".shz", ".shp.zip", ".fgb")
FORMATS = [
    Format("parquet", "parquet.parquet_format", (".parquet", ".parq", ".pq"), (".parquet", ".parq", ".pq")),
    Format("text", "sheets.text_format", (".csv", ".tsv", ".txt", ".csv.gz", ".tsv.gz", ".txt.gz"), (".csv",)),
    Format("workbook", "sheets.workbook_format", (".xlsx", ".xlsm", ".xls", ".ods"), (".xlsx",)),
    Format("raster", "geo.raster_format", (".tif", ".tiff"), (".tif", ".tiff")),
    Format("raster", "geo.raster_format", _GRIDS, turn=1),
    Format("vector", "geo.vector_format", _LAYERS, (".gpkg",), turn=1),
    Format("arrow", "arrow", (".arrow", ".feather"), (".arrow", ".feather"), turn=2),
    Format("folder", "parquet.folder_format", writes=("/", os.sep)),
]
TURNS = sorted({each.turn for each in FORMATS})


def input_name(location: str, turn: int | None = None) -> str | None:
    """By a file's ending, among the formats of one turn or of all."""
    name = ending_text(location)
    return next((each.name for each in FORMATS if turn in (None, each.turn) and name.endswith(each.reads)), None)


def input_named(name: str) -> "InputFormat":
    """Its module is loaded on first use."""
    return _module_of(name).INPUT


def output_name(location: str) -> str | None:
    name = location.lower() if names_a_folder(location) else ending_text(location)
    return next((each.name for each in FORMATS if name.endswith(each.writes)), None)


def output_of(location: str | os.PathLike[str]) -> "OutputFormat":
    """Of an output that a job has accepted. Its module is loaded on first use."""
    return _module_of(output_name(os.fspath(location))).OUTPUT


@cache
def _module_of(name: str | None) -> ModuleType:
    return import_module(f"promethee_scale.formats.{next(each.module for each in FORMATS if each.name == name)}")


def output_endings() -> str:
    """For a message."""
    *some, last = (each.writes[0] for each in FORMATS if each.writes and not names_a_folder(each.writes[0]))
    return f"{', '.join(some)} or {last}, or in / for a folder"
