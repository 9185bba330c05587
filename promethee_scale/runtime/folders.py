"""Locks, and the hidden folders that a run keeps beside its output."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import xxhash
from filelock import FileLock, Timeout

from promethee_scale.model.errors import JobError, RunError
from promethee_scale.model.locations import is_url, redact, shown
from promethee_scale.sources.storage import is_disk_full


@contextmanager
def locked(folder: str, subject: str) -> Iterator[None]:
    """Hold a folder, making it if need be. The system frees the lock of a process that dies."""
    lock = FileLock(os.path.join(folder, "lock"), blocking=False)
    try:
        os.makedirs(folder, exist_ok=True)
        lock.acquire()
    except (Timeout, FileNotFoundError):
        raise RunError(f"Another run is using {subject}. Wait for it to end, or choose another path.") from None
    except OSError as error:
        if is_disk_full(error):
            raise
        raise JobError(f"Cannot write {subject}: {error.strerror}. Choose another path.") from None
    try:
        yield
    finally:
        lock.release()


@contextmanager
def hidden_folder(output: str, *, exclusive: bool) -> Iterator[str]:
    """An empty folder beside a local output, removed on exit. The exclusive one is the lock on the output."""
    if is_url(output):
        parent, name = tempfile.gettempdir(), f"promethee-scale-{xxhash.xxh3_64_hexdigest(redact(output).encode())}"
    else:
        parent, name = os.path.split(os.path.realpath(output))
        if not exclusive and not os.access(parent, os.W_OK):
            parent = tempfile.gettempdir()
    stem = f".{name[:100]}.promethee-scale"
    folder = os.path.join(parent, stem if exclusive else f"{stem}-{uuid.uuid4().hex}")
    _clear_abandoned(parent, stem)
    with locked(folder, f"the output {shown(output)}"):
        try:
            yield folder
        finally:
            _remove_held(folder)


def _clear_abandoned(parent: str, stem: str) -> None:
    with suppress(OSError):
        for name in os.listdir(parent):
            folder = os.path.join(parent, name)
            if re.fullmatch(rf"{re.escape(stem)}(-[0-9a-f]{{32}})?", name) and not os.path.islink(folder):
                with suppress(RunError, JobError), locked(folder, name):
                    _remove_held(folder)


def _remove_held(folder: str) -> None:
    """Remove the lock last: from then on another run may move in."""
    with suppress(OSError):
        for name in sorted(os.listdir(folder), key=lambda name: name == "lock"):
            remove(os.path.join(folder, name))
        os.rmdir(folder)


def remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(FileNotFoundError):
            os.remove(path)
