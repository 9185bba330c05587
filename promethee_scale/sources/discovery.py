"""From the job's input to the list of files that hold its rows."""

import logging
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from urllib.parse import unquote

from promethee_scale.model.errors import InputError, JobError
from promethee_scale.model.job import READING_KEYS, Job, as_names, given, map_input
from promethee_scale.model.limits import require_few_enough_rows
from promethee_scale.model.locations import Format, absolute, format_of, is_url, shown
from promethee_scale.model.names import listing
from promethee_scale.sources import parquet, raster, remote, storage
from promethee_scale.sources.listing import Member, list_files
from promethee_scale.sources.parquet import Footer
from promethee_scale.sources.storage import InputFile
from promethee_scale.sources.table_logs import refuse_logged_tables
from promethee_scale.sources.workbook import package

_KEYS_THAT_APPLY: dict[Format, tuple[str, set[str]]] = {
    "parquet": ("Parquet", {"missing_values"}),
    "raster": ("a raster", {"missing_values"}),
    "text": ("delimited text", set(READING_KEYS) - {"sheet"}),
    "workbook": ("a workbook", set(READING_KEYS) - {"encoding", "delimiter"}),
}
_FIRST_BYTES: dict[bytes, Format] = {
    **dict.fromkeys((b"PAR1\x15", b"PAR1\x19", b"PAR1\x00"), "parquet"),
    **dict.fromkeys((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), "workbook"),
    **dict.fromkeys(
        (b"\x09\x00\x04\x00", b"\x09\x02\x06\x00", b"\x09\x04\x06\x00", b"\x09\x08"), "workbook"
    ),  # Early Excel.
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "raster"),
}
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Input:
    format: Format
    files: list[InputFile]
    layers: list[str]
    """For a table of rasters, the name of each file."""
    warnings: list[str]
    footers: dict[InputFile, Footer] = field(repr=False)

    @property
    def remote(self) -> bool:
        return any(is_url(file.location) for file in self.files)


def discover(job: Job, earlier: Input | None = None) -> Input:
    """The job's input files, in path order. Files that an `earlier` look found are not opened again."""
    search, named = _Search(absolute(job.output), earlier), map_input(job.input, absolute)
    if isinstance(named, Mapping):
        found = [search.named_file(location) for location in named.values()]
        if wrong := [str(file) for file, kind in found if kind != "raster"]:
            raise InputError(f"A table of inputs takes GeoTIFF files, not {listing(wrong)}. Give tables as a list.")
    else:
        distinct: dict[object, tuple[InputFile, Format]] = {}
        for location in as_names(named):
            with storage.reading(location):
                for file, kind in search.expand(location):
                    distinct.setdefault(_identity(file.location), (file, kind))
        found = sorted(distinct.values(), key=lambda member: member[0].location)
    kind, *others = kinds = sorted({kind for _, kind in found})
    if others:
        examples = listing(next(str(file) for file, other in found if other == kind) for kind in kinds)
        raise InputError(f"The input mixes formats: {examples}. Name one kind, with a glob such as 'folder/*.csv'.")
    files = [file for file, _ in found]
    footers = {file: search.footer(file) for file in files if kind == "parquet"}
    require_few_enough_rows(sum(footer.rows for footer in footers.values()))
    if kind == "raster" and not earlier and not remote.is_web(files[0].location):
        seen = raster.glance(files[0].location)
        require_few_enough_rows(seen.width * seen.height)
    layers = list(named) if isinstance(named, Mapping) else []
    return Input(kind, files, layers, [*search.warnings, *_idle_settings(job, kind)], footers)


def _idle_settings(job: Job, kind: Format) -> Iterator[str]:
    name, applying = _KEYS_THAT_APPLY[kind]
    for key in READING_KEYS:
        if key in given(job) and key not in applying:
            yield f"The setting {key} has no effect, because the input is {name}. Remove it."


class _Search:
    def __init__(self, output: str, earlier: Input | None) -> None:
        self.warnings: list[str] = []
        self._output = _identity(output)
        self._known = dict.fromkeys(earlier.files, earlier.format) if earlier else {}
        self._footers = dict(earlier.footers) if earlier else {}

    def footer(self, file: InputFile) -> Footer:
        if file not in self._footers:
            self._footers[file] = parquet.read_footer(file.location)
        return self._footers[file]

    def named_file(self, location: str) -> tuple[InputFile, Format]:
        with storage.reading(location):
            file = storage.stat(location)
            self._refuse_output(file)
            if _is_empty(file):
                raise InputError(f"{file} is empty (0 bytes). Export it again.")
            if not (kind := self._kind(file, is_named=True)):
                raise InputError(
                    f"Cannot tell the format of {file}. Name it .parquet, .csv, .tsv, .txt, .xlsx, .xls, .ods or .tif."
                )
            return file, kind

    def expand(self, location: str) -> list[tuple[InputFile, Format]]:
        if _names_a_file(location):
            return [self.named_file(location)]
        listed = list_files(location)
        refuse_logged_tables(listed)
        members = list(filter(None, storage.read_each(self._examine, listed.members, storage.threads_for(location))))
        for file, _ in members:
            self._refuse_output(file)
        if any(kind == "parquet" for _, kind in members):
            if others := [str(file) for file, kind in members if kind != "parquet"]:
                self.warnings.append(f"Only the Parquet files of {shown(location)} were read, not {listing(others)}.")
            members = [member for member in members if member[1] == "parquet"]
        if not members:
            raise InputError(f"There are no data files at {shown(location)}. Check the path. Rankings are never input.")
        return members

    def _examine(self, member: Member) -> tuple[InputFile, Format] | None:
        with storage.reading(member.location):
            file = storage.stat(member.location)
            if _is_empty(file):
                self.warnings += [f"Skipped {file}, which is empty (0 bytes)."] if format_of(file.location) else []
            elif kind := self._kind(file):
                if file in self._known or not self._is_ranking(file, kind):
                    return replace(file, keys=_partition_keys(member.folders)), kind
                _log.info("Skipped %s, which is a ranking.", file)
        return None

    def _refuse_output(self, file: InputFile) -> None:
        if _identity(file.location) == self._output:
            raise JobError(f"The output would overwrite the input file {file}. Choose another output path.")

    def _kind(self, file: InputFile, is_named: bool = False) -> Format | None:
        """By its first bytes, as names mislead: exports called .xls are often text."""
        named = format_of(file.location)
        if kind := self._known.get(file) or (named if named in ("parquet", "raster") else None):
            return kind
        with storage.open_binary(file.location, sequential=False) as stream:
            head = stream.read(8)
        found = next((kind for start, kind in _FIRST_BYTES.items() if head.startswith(start)), None)
        if not named:  # Folders hold other archives and pictures too.
            return found if found == "parquet" or is_named else None
        if named == "workbook" and not found and head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
            raise InputError(f"{file} is a web page or XML under a workbook's name. Open it, and save it as .xlsx.")
        return found or "text"

    def _is_ranking(self, file: InputFile, kind: Format) -> bool:
        if kind == "parquet":
            return self.footer(file).is_ranking
        if kind == "raster":
            return raster.glance(file.location).is_ranking
        with storage.open_binary(file.location, sequential=False) as stream:
            if kind == "workbook":
                return package.holds_a_record(stream)
            return b',"rank","phi","phi_plus","phi_minus"' in stream.read(2**14).partition(b"\n")[0]


def _names_a_file(location: str) -> bool:
    if not is_url(location):
        return os.path.isfile(location)
    if remote.is_web(location):
        return "?" in location or storage.exists(location)
    # A role that may only see below a prefix is refused when it asks for an object of the prefix's name.
    if location.endswith("/") or "*" in location or not storage.exists(location):
        return False
    # Some tools mark a folder with an empty object of its name.
    return not (remote.is_s3(location) and _is_empty(storage.stat(location)) and storage.children(location))


def _is_empty(file: InputFile) -> bool:
    return not file.size and not remote.is_web(file.location)  # A web server need not tell the size.


def _identity(location: str) -> object:
    """The same for two paths to one file. Resolving a path is slow, and only hard links need it."""
    if is_url(location) or not os.path.exists(location):
        return location
    status = os.stat(location)
    return (status.st_dev, status.st_ino) if status.st_nlink == 1 and status.st_ino else os.path.realpath(location)


def _partition_keys(folders: tuple[str, ...]) -> dict[str, str | None]:
    pairs = (folder.split("=", 1) for folder in folders if "=" in folder)
    return {unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value) for key, value in pairs}
