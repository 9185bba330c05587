"""The files under a folder or a glob, local or remote. A folder that cannot be listed is an error, never empty."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from fnmatch import fnmatch
from typing import NamedTuple

from promethee_scale import storage
from promethee_scale.model.errors import InputError
from promethee_scale.model.locations import existing_folder, is_url, joined, shown
from promethee_scale.model.names import suggestion

WORK_MARKER = "promethee-scale-work.json"
"""Marks a work folder, which is never input."""
_NOT_DATA = re.compile(r"\.|_[^=]*$|~\$|.*\$folder\$$|(readme|licen[cs]e)(\.|$)|.*\.(crc|tmp|part|bak)$", re.I)
_Reached = tuple[tuple[str, ...], frozenset[int]]
"""The names that lead to a folder, and how far into the pattern they can have come."""


class Member(NamedTuple):
    location: str
    folders: tuple[str, ...]
    """The names between the root and the file."""


class Listing(NamedTuple):
    members: list[Member]
    entries: dict[str, dict[str, bool]]
    """What `storage.children` gave for each folder that was entered."""


def list_files(location: str) -> Listing:
    root, pattern = _split(location)
    listing, seen = Listing([], {}), set[object]()
    level: dict[str, _Reached] = {root: ((), _onwards(pattern, [0]))}
    links: dict[str, _Reached] = {}  # Entered last, so that a folder keeps the partition keys of its real path.
    while level:
        below: dict[str, _Reached] = {}
        for folder, entries in zip(level, storage.read_each(_children, level, storage.threads_for(root)), strict=True):
            listing.entries[folder] = entries
            names, reached = level[folder]
            identity = (folder if is_url(folder) else os.path.realpath(folder), reached)
            if WORK_MARKER in entries or identity in seen:
                continue
            seen.add(identity)
            for entry, is_folder in sorted(entries.items()):
                name, location = entry.strip("/"), joined(folder, entry)
                if _NOT_DATA.match(name) or not (after := _onwards(pattern, _past(pattern, reached, name))):
                    continue
                if is_folder:
                    (links if os.path.islink(location) else below)[location] = ((*names, name), after)
                elif len(pattern) in after:
                    listing.members.append(Member(location, names))
        level, links = (below, links) if below else (links, {})
    return listing


def _children(folder: str) -> dict[str, bool]:
    with storage.reading(folder):
        return storage.children(folder)


def _past(pattern: list[str], reached: Iterable[int], name: str) -> Iterator[int]:
    for at in reached:
        if at == len(pattern) or pattern[at] == "**":  # All that lies in a matching folder is taken.
            yield at
        elif fnmatch(name, pattern[at]):
            yield at + 1


def _onwards(pattern: list[str], reached: Iterable[int]) -> frozenset[int]:
    """** also stands for no folder at all."""
    positions = set(reached)
    for at, part in enumerate(pattern):
        if part == "**" and at in positions:
            positions.add(at + 1)
    return frozenset(positions)


def _split(location: str) -> tuple[str, list[str]]:
    """The folder to start in, and the pattern below it. A folder that exists is taken as it is, even with [ in it."""
    if is_url(location):
        location = re.sub("(?<=[^/:])/+$", "", location)
        if not glob.has_magic(location) or ("*" not in location and storage.is_folder(location)):
            return location, []
        start = location.rindex("/", 0, len(re.split(r"[*?\[]", location)[0])) + 1
        return re.sub("(?<=[^/:])/$", "", location[:start]), location[start:].split("/")
    if not (root := existing_folder(location)):
        raise InputError(f"The input {shown(location)} does not exist. Check the drive and the path.")
    pattern = [part for part in location[len(root) :].split(os.sep) if part]
    if pattern and not glob.has_magic(pattern[0]):
        os.stat(root + os.sep + os.curdir)  # A folder that may not be entered hides what it holds.
        advice = suggestion(pattern[0], os.listdir(root)) or " Check the path."
        raise InputError(f"The input {shown(location)} does not exist.{advice}")
    return root, pattern
