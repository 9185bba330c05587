"""Local files and fsspec URLs behind one small interface."""

import os
import shutil
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import IO, Any, TypeVar

import xxhash

from promethee_scale.model.errors import InputError, JobError, PrometheeError, RunError, import_extra
from promethee_scale.model.locations import is_url, redact, shown, without_secrets

_BLOCK = 8 * 2**20
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class InputFile:
    location: str
    size: int
    stamp: str
    """Changes with any write: the times of a local file, or the tag of an object."""
    keys: dict[str, str | None] = field(default_factory=dict, compare=False)
    """The `key=value` folders between the input and the file."""

    def __str__(self) -> str:
        return shown(self.location)

    def require_unchanged(self) -> None:
        try:
            unchanged = stat(self.location) == self
        except FileNotFoundError:
            unchanged = False
        if not unchanged:
            raise RunError(f"The input changed during the run: {self}. Run again once it is complete.")


def filesystem(url: str) -> tuple[Any, str]:
    """The fsspec file system of a URL, and the path within it."""
    from fsspec.core import url_to_fs

    if url.startswith(("s3://", "s3a://")):
        import_extra("s3fs", "s3", "S3")
        if redact(url).partition("?")[0] != url.partition("?")[0]:
            raise JobError(f"Leave the credentials out of {url}. Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY.")
    try:
        system, path = url_to_fs(url)
    except (ImportError, ValueError) as error:
        reason = without_secrets(str(error), url)
        raise JobError(f"Cannot open {url}: {reason}. Check the scheme, or install its fsspec package.") from None
    system.invalidate_cache()
    return system, path


def stat(location: str) -> InputFile:
    if not is_url(location):
        status = os.stat(location)
        return InputFile(location, status.st_size, f"{status.st_mtime_ns}:{status.st_ctime_ns}")
    system, path = filesystem(location)
    details = system.info(path)
    if details["type"] != "file":
        raise FileNotFoundError(location)
    tag = details.get("ETag") or details.get("etag")
    times = [details.get(key) for key in ("mtime", "LastModified", "last_modified", "created")]
    # A web server's tag may be no more than the size and the time.
    trusted = tag and not location.startswith("http")
    return InputFile(location, details["size"] or 0, f"etag:{tag}" if trusted else f"{tag}:{times}")


def exists(location: str) -> bool:
    with reading(location):
        try:
            stat(location)
        except (FileNotFoundError, NotADirectoryError):
            return False
        return True


def open_binary(location: str, *, sequential: bool = True) -> IO[bytes]:
    if not is_url(location):
        return open(location, "rb")
    system, path = filesystem(location)
    return system.open(path, "rb", block_size=_BLOCK, cache_type="readahead" if sequential else "none")


def digest(location: str) -> str:
    """A fingerprint of a file's content. An object store's own tag saves the download."""
    if is_url(location) and (stamp := stat(location).stamp).startswith("etag:"):
        return stamp.replace('"', "")
    state = xxhash.xxh3_128()
    with open_binary(location) as file:
        while block := file.read(2**18):
            state.update(block)
    return f"xxh3:{state.hexdigest()}"


def local_copy(location: str, folder: str) -> str:
    """The file itself or, for a URL, a download in `folder`."""
    if not is_url(location):
        return location
    name = xxhash.xxh3_64_hexdigest(location.encode()) + os.path.splitext(shown(location))[1]
    with reading(location), open_binary(location) as source, open(os.path.join(folder, name), "wb") as copy:
        shutil.copyfileobj(source, copy, _BLOCK)
    return copy.name


def read_each(read: Callable[[_Item], _Result], items: Iterable[_Item], threads: int) -> Iterator[_Result]:
    """`map` in threads, for work that only reads, so that an interrupt need not wait for it."""
    if threads == 1:
        yield from map(read, items)
        return
    pool = ThreadPoolExecutor(threads)
    try:
        yield from pool.map(read, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def threads_for(location: str) -> int:
    """For many small reads. Requests overlap well, and local calls would only fight for the GIL."""
    return 8 if is_url(location) else 1


def is_disk_full(error: BaseException) -> bool:
    signs = ("No space left", "quota exceeded", "File too large", "max_temp_directory_size")
    return not isinstance(error, PrometheeError) and any(sign in str(error) for sign in signs)


@contextmanager
def reading(location: str) -> Iterator[None]:
    """Turn the failures of a file system into errors that name the file."""
    remote = is_url(location)
    try:
        yield
    except PrometheeError:
        raise
    except FileNotFoundError:
        raise InputError(f"{shown(location)} does not exist. Check the path.") from None
    except Exception as error:
        if is_disk_full(error) or not (remote or isinstance(error, OSError)):
            raise
        refused = isinstance(error, PermissionError) or "Credentials" in type(error).__name__
        advice = "the credentials and the endpoint" if remote else "the file and its permissions"
        kind = RunError if remote and not refused else InputError
        raise kind(f"Cannot read {shown(location)}: {without_secrets(str(error), location)}. Check {advice}.") from None
