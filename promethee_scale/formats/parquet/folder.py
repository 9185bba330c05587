"""A ranking as a folder of Parquet parts, in rank order by name. `_SUCCESS` comes last, and lists them."""

import ctypes
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import pyarrow as pa

from promethee_scale import storage
from promethee_scale.formats.parquet import parquet_output
from promethee_scale.formats.parquet.parquet_files import read_footer
from promethee_scale.model.errors import InputError, JobError
from promethee_scale.model.locations import is_url, joined, shown
from promethee_scale.model.names import listing
from promethee_scale.model.version import METADATA_KEY
from promethee_scale.storage.publishing import keep_permissions

MARKER = "_SUCCESS"
_PART = re.compile(r"part-\d{5,}-[0-9a-f]{12}\.parquet")
_CURRENT_FOLDER, _EXCHANGE = -100, 2
"""Arguments of Linux's renameat2."""


def part_name(number: int, parts: int, run: str) -> str:
    return f"part-{number:0{max(len(str(parts)), 5)}d}-{run[:12]}.parquet"


def marker_text(record: dict[str, Any], parts: dict[str, int], summary: dict[str, Any]) -> str:
    return json.dumps({METADATA_KEY: record, "parts": parts, "summary": summary})


def names_in(location: str) -> list[str]:
    with storage.reading(location), suppress(FileNotFoundError):
        return sorted(storage.children(location).keys() - {".DS_Store"})
    return []


def read_marker(location: str) -> dict[str, Any] | None:
    """None unless it is ours. Spark and Hadoop write one of the same name."""
    if storage.exists(path := joined(location, MARKER)):
        with storage.reading(path), storage.open_binary(path) as file, suppress(ValueError):
            if isinstance(marker := json.load(file), dict) and {METADATA_KEY, "parts", "summary"} <= marker.keys():
                return marker
    return None


def is_intact(location: str, marker: dict[str, Any]) -> bool:
    """Whether the folder holds the listed parts at their sizes, and no other that a reader would take for one."""
    names = [name for name in names_in(location) if not name.startswith(("_", "."))]
    with storage.reading(location):
        sizes = storage.read_each(
            lambda name: storage.stat(joined(location, name)).size, names, storage.threads_for(location)
        )
        return names == sorted(marker["parts"]) and dict(zip(names, sizes, strict=True)) == marker["parts"]


def replaceable(location: str) -> list[str]:
    """The parts in a folder that may be replaced. Anything else in it is a reason to stop."""
    if not is_url(location) and os.path.lexists(path := location.rstrip("/" + os.sep)) and not os.path.isdir(path):
        raise JobError(f"The output {shown(location)} is a folder, and a file has that name. Choose another path.")
    if not is_url(location) and os.path.ismount(os.path.realpath(location)):
        raise JobError(f"{shown(location)} is a mount point, which cannot be replaced. Name a folder within it.")
    names, marker = names_in(location), read_marker(location)
    if marker and is_url(location):
        raise JobError(
            f"{shown(location)} holds a finished ranking that is not up to date. Object storage cannot swap a folder "
            "in one step, so remove it first, or choose a new prefix, such as one with the date."
        )
    if marker:
        strangers = [name for name in names if name != MARKER and name not in marker["parts"]]
    else:
        ours = storage.read_each(lambda name: _is_part(location, name), names, storage.threads_for(location))
        strangers = [name for name, is_ours in zip(names, ours, strict=True) if not is_ours]
    if strangers:
        raise JobError(
            f"The output folder {shown(location)} holds files that no ranking wrote: {listing(strangers)}. "
            "Move them out, or choose another folder."
        )
    return names


def _is_part(location: str, name: str) -> bool:
    with suppress(InputError):
        return bool(_PART.fullmatch(name)) and read_footer(joined(location, name)).is_ranking
    return False


def swap(staged: str, location: str) -> None:
    """Put a local folder in place. What was there ends up beside `staged`, or under its name."""
    target = os.path.realpath(location)
    if not os.path.exists(target):
        os.rename(staged, target)
        return
    keep_permissions(target, staged)
    with suppress(AttributeError, OSError, TypeError):
        old, new = os.fsencode(target), os.fsencode(staged)
        if not ctypes.CDLL(None).renameat2(_CURRENT_FOLDER, old, _CURRENT_FOLDER, new, _EXCHANGE):
            return
    try:  # Elsewhere there is no folder for an instant.
        os.rename(target, f"{staged}.old")
        os.rename(staged, target)
    finally:
        if not os.path.exists(target):
            os.rename(f"{staged}.old", target)


def read_record(location: str) -> dict[str, Any]:
    return _finished(location)[METADATA_KEY]


def read(location: str, batch_rows: int) -> Iterator[pa.RecordBatch]:
    for name in sorted(_finished(location)["parts"]):
        yield from parquet_output.read(joined(location, name), batch_rows)


def _finished(location: str) -> dict[str, Any]:
    if not (marker := read_marker(location)):
        raise JobError(f"There is no finished ranking in {shown(location)}: it lacks our {MARKER}. Run rank first.")
    if not is_intact(location, marker):
        raise InputError(f"{shown(location)} no longer holds the parts that its {MARKER} lists. Run rank again.")
    return marker
