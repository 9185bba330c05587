"""Folders whose live files are named by a log. Their removed and unfinished files must not be ranked."""

import os
import re
from collections.abc import Iterator

from promethee_scale import storage
from promethee_scale.model.errors import InputError
from promethee_scale.model.formats import input_name
from promethee_scale.model.locations import is_url, joined, parent_of, shown
from promethee_scale.storage.listing import Listing

_SPARK = "_spark_metadata"
_LOGS = {
    "_delta_log": "a Delta table",
    ".hoodie": "a Hudi table",
    "metadata": "an Iceberg table",
    _SPARK: "the output of a Spark stream",
}
_FIXES = {"_delta_log": "Give that folder as the only input, and choose rows with where."}
_IN_PYTHON = "In Python, give Job the table's scan as an Arrow stream, or export it as plain Parquet."
_ICEBERG_FILE = re.compile(r"(v\d+|\d+-.+)(\.gz)?\.metadata\.json(\.gz)?|version-hint\.text")


def refuse_logged_tables(listing: Listing) -> None:
    """Look in every folder above a listed file: the input may be one partition of a table, or hold several tables."""
    parents = {(parent_of(file), input_name(file, turn=0) in ("parquet", None)) for file, _ in listing.members}
    logs: dict[str, set[str]] = {}
    for parent, may_be_parquet in parents:
        for folder in _upwards(parent or ""):
            logs.setdefault(folder, set()).update(_LOGS if may_be_parquet else [_SPARK])
    places = sorted(
        (folder, log)
        for folder, names in logs.items()
        for log in names
        if folder not in listing.entries or listing.entries[folder].get(log)
    )
    threads = storage.threads_for(places[0][0]) if places else 1
    for (folder, log), found in zip(places, storage.read_each(_has_log, places, threads), strict=True):
        if found:
            raise InputError(
                f"{shown(folder)} is {_LOGS[log]}. Only its log ({log}) says which of its files are live, so reading "
                f"the folder would rank deleted rows too. {_FIXES.get(log, _IN_PYTHON)} Files listed one by one are "
                "still read, but deletion vectors and delete files are not."
            )


def _upwards(folder: str) -> Iterator[str]:
    for start in {folder, folder if is_url(folder) else os.path.realpath(folder)}:
        above: str | None = start
        while above:
            yield above
            above = parent_of(above)


def _has_log(place: tuple[str, str]) -> bool:
    log = joined(*place)
    with storage.reading(log):
        if not storage.is_folder(log):
            return False
        try:
            return place[1] != "metadata" or any(map(_ICEBERG_FILE.fullmatch, storage.children(log)))
        except PermissionError:
            return False
