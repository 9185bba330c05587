"""The one table of formats. It holds only names, so that a job is checked before any heavy import."""

import os
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple

from promethee_scale.model.locations import ending_text, names_a_folder

if TYPE_CHECKING:
    from promethee_scale.formats.output import OutputFormat


class Format(NamedTuple):
    name: str
    """Of its module in `formats`, which has the record `OUTPUT`."""
    writes: tuple[str, ...] = ()


FORMATS = [
    Format("parquet", writes=(".parquet", ".parq", ".pq")),
    Format("text", writes=(".csv",)),
    Format("workbook", writes=(".xlsx",)),
    Format("raster", writes=(".tif", ".tiff")),
    Format("vector", writes=(".gpkg",)),
    Format("folder", writes=("/", os.sep)),
]


def output_name(location: str) -> str | None:
    name = location.lower() if names_a_folder(location) else ending_text(location)
    return next((each.name for each in FORMATS if name.endswith(each.writes)), None)


def output_of(location: str | os.PathLike[str]) -> "OutputFormat":
    """Of an output that a job has accepted. Its module is loaded on first use."""
    return import_module(f"promethee_scale.formats.{output_name(os.fspath(location))}").OUTPUT


def output_endings() -> str:
    """For a message."""
    *some, last = (each.writes[0] for each in FORMATS if each.writes and not names_a_folder(each.writes[0]))
    return f"{', '.join(some)} or {last}, or in / for a folder"
