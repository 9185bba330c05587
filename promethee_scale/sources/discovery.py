"""From the job's input to the list of files that hold its rows."""

import glob
import logging
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from urllib.parse import unquote

from promethee_scale.model.errors import InputError, JobError
from promethee_scale.model.job import Job, as_names, map_input
from promethee_scale.model.locations import Format, absolute, format_of, is_url, shown
from promethee_scale.model.names import listing, suggestion
from promethee_scale.model.version import METADATA_KEY
from promethee_scale.sources import parquet, raster, storage
from promethee_scale.sources.storage import InputFile

WORK_MARKER = "promethee-scale-work.json"
"""Marks a work folder, which is never input."""
_NOT_DATA = re.compile(r"\.|_[^=]*$|~\$|.*\$folder\$$|(readme|licen[cs]e)(\.|$)|.*\.(crc|tmp|part|bak)$", re.I)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    format: Format
    files: list[InputFile]
    layers: list[str]
    """For a table of rasters, the name of each file."""
    warnings: list[str]

    @property
    def remote(self) -> bool:
        return any(is_url(file.location) for file in self.files)


def discover(job: Job, earlier: Input | None = None) -> Input:
    """The job's input files, in path order. Files that an `earlier` look found are not opened again."""
    known = dict.fromkeys(earlier.files, earlier.format) if earlier else {}
    output = absolute(job.output)
    named = map_input(job.input, absolute)
    warnings: list[str] = []
    if isinstance(named, Mapping):
        layers = [_named_file(location, output) for location in named.values()]
        if wrong := [str(file) for file, kind in layers if kind != "raster"]:
            raise InputError(f"A table of inputs takes GeoTIFF files, not {listing(wrong)}. Give tables as a list.")
        return Input("raster", [file for file, _ in layers], list(named), warnings)
    found: dict[object, tuple[InputFile, Format]] = {}
    for location in as_names(named):
        with storage.reading(location):
            for file, kind in _expand(location, output, known, warnings):
                found.setdefault(_identity(file.location), (file, kind))
    kinds = sorted({kind for _, kind in found.values()})
    if len(kinds) > 1:
        examples = listing(next(str(file) for file, other in found.values() if other == kind) for kind in kinds)
        raise InputError(f"The input mixes formats: {examples}. Name one kind, with a glob such as 'folder/*.csv'.")
    return Input(kinds[0], sorted((file for file, _ in found.values()), key=lambda file: file.location), [], warnings)


def _identity(location: str) -> object:
    """The same for two paths to one file. Resolving a path is slow, and only hard links need it."""
    if is_url(location) or not os.path.exists(location):
        return location
    status = os.stat(location)
    return (status.st_dev, status.st_ino) if status.st_nlink == 1 and status.st_ino else os.path.realpath(location)


def _refuse_output(location: str) -> JobError:
    return JobError(f"The output would overwrite the input file {shown(location)}. Choose another output path.")


def _named_file(location: str, output: str) -> tuple[InputFile, Format]:
    with storage.reading(location):
        file = storage.stat(location)
        if _identity(location) == _identity(output):
            raise _refuse_output(location)
        if not file.size and not is_url(location):
            raise InputError(f"{file} is empty (0 bytes). Export it again.")
        if not (kind := _kind(file)):
            raise InputError(
                f"Cannot tell the format of {file}. Name it .parquet, .csv, .tsv, .txt, .xlsx, .xls, .ods or .tif."
            )
        return file, kind


def _kind(file: InputFile) -> Format | None:
    if kind := format_of(file.location):
        return kind
    with storage.open_binary(file.location, sequential=False) as stream:
        return "parquet" if stream.read(4) == b"PAR1" else None


def _expand(
    location: str, output: str, known: Mapping[InputFile, Format], warnings: list[str]
) -> list[tuple[InputFile, Format]]:
    if storage.exists(location) if is_url(location) else os.path.isfile(location):
        return [_named_file(location, output)]
    root, locations = _list_remote(location) if is_url(location) else _list_local(location)

    def examine(member: str) -> tuple[InputFile, Format] | None:
        *folders, name = member[len(root) :].replace(os.sep, "/").strip("/").split("/")
        if any(_NOT_DATA.match(part) for part in (*folders, name)):
            return None
        with storage.reading(member):
            file = storage.stat(member)
            if not file.size:
                warnings.extend([f"Skipped {file}, which is empty (0 bytes)."] if format_of(member) else [])
            elif kind := known.get(file) or _kind(file):
                if file in known or not _is_ranking(file, kind):
                    return replace(file, keys=_partition_keys(folders)), kind
                _log.info("Skipped %s, which is a ranking.", file)
        return None

    members = [member for member in storage.read_each(examine, locations, storage.threads_for(location)) if member]
    for file, _ in members if is_url(output) or os.path.exists(output) else ():
        if _identity(file.location) == _identity(output):
            raise _refuse_output(file.location)
    if any(kind == "parquet" for _, kind in members):
        if others := [str(file) for file, kind in members if kind != "parquet"]:
            warnings.append(f"Only the Parquet files of {shown(location)} were read, not {listing(others)}.")
        members = [member for member in members if member[1] == "parquet"]
    if not members:
        raise InputError(f"There are no data files at {shown(location)}. Check the path. Rankings are never input.")
    return members


def _partition_keys(folders: list[str]) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}


def _is_ranking(file: InputFile, kind: Format) -> bool:
    if kind == "parquet":
        with parquet.opened(file.location) as reader:
            return METADATA_KEY.encode() in (reader.metadata.metadata or {})
    if kind == "raster":
        return not is_url(file.location) and raster.has_tag(file.location, METADATA_KEY)
    with storage.open_binary(file.location, sequential=False) as stream:
        return b',"rank","phi","phi_plus","phi_minus"' in stream.read(2**14).partition(b"\n")[0]


def _list_local(location: str) -> tuple[str, list[str]]:
    # The part of the path that exists is taken as it is, even with [ or * in it.
    root = location
    while not os.path.isdir(root):
        root = os.path.dirname(root)
    pattern = location[len(root) :].lstrip(os.sep)
    if pattern and not glob.has_magic(pattern):
        advice = suggestion(pattern.split(os.sep)[0], os.listdir(root)) or " Check the path."
        raise InputError(f"The input {shown(location)} does not exist.{advice}")
    hits = glob.glob(pattern, root_dir=root, recursive=True) if pattern else [""]
    return root, [path for hit in hits for path in _walk(os.path.join(root, hit), set())]


def _walk(path: str, visited: set[str]) -> Iterator[str]:
    is_folder = os.path.isdir(path)
    if os.path.exists(os.path.join(path if is_folder else os.path.dirname(path), WORK_MARKER)):
        return
    if not is_folder:
        yield path
    elif (real := os.path.realpath(path)) not in visited:
        visited.add(real)
        for name in sorted(os.listdir(path)):
            if not _NOT_DATA.match(name):
                yield from _walk(os.path.join(path, name), visited)


def _list_remote(location: str) -> tuple[str, list[str]]:
    system, path = storage.filesystem(location)
    root = path.rstrip("/")
    members = [] if "*" in path else system.find(root)
    if not members and glob.has_magic(path):
        root = re.split(r"[*?\[]", path)[0].rpartition("/")[0]
        hits = system.glob(path.rstrip("/"), detail=True).items()
        members = [name for hit, details in hits for name in ([hit] if details["type"] == "file" else system.find(hit))]
    # Keep what the URL has before the path: the scheme, and maybe a host.
    prefix = location[: location.rindex(root.lstrip("/"))] if root.lstrip("/") in location else location
    return prefix + root.lstrip("/"), [prefix + member.lstrip("/") for member in members]
