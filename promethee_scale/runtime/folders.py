"""Locks, and the hidden folders that a run keeps beside its output."""

import os
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import xxhash
from filelock import FileLock, Timeout

from promethee_scale.model.errors import JobError, RunError
from promethee_scale.model.locations import is_url, redact, shown
from promethee_scale.runtime import disk

_SECONDS_TO_MOVE_IN = 60


def in_use(subject: str) -> RunError:
    return RunError(f"Another run is using {subject}. Wait for it to end, or choose another path.")


@contextmanager
def locked(folder: str, subject: str) -> Iterator[None]:
    """Hold a folder, making it if need be. The system frees the lock of a process that dies."""
    lock = FileLock(os.path.join(folder, "lock"), blocking=False)
    try:
        with disk.filling(folder):
            os.makedirs(folder, exist_ok=True)
            lock.acquire()
    except (Timeout, FileNotFoundError):
        raise in_use(subject) from None
    except OSError as error:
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
    with _held_and_removed(folder, f"the output {shown(output)}"):
        _empty(folder)  # Of what a killed run left.
        yield folder


def _clear_abandoned(parent: str, stem: str) -> None:
    """A folder that holds no more than a lock may be one that another run has made, and is about to lock."""
    with suppress(OSError):
        for name in os.listdir(parent):
            folder = os.path.join(parent, name)
            if re.fullmatch(rf"{re.escape(stem)}-[0-9a-f]{{32}}", name) and not os.path.islink(folder):
                with suppress(RunError, JobError, OSError):
                    if (
                        set(os.listdir(folder)) - {"lock"}
                        or time.time() - os.stat(folder).st_mtime > _SECONDS_TO_MOVE_IN
                    ):
                        with _held_and_removed(folder, name):
                            pass


@contextmanager
def _held_and_removed(folder: str, subject: str) -> Iterator[None]:
    """The lock goes last: from then on another run may move in."""
    lock, held, stuck = os.path.join(folder, "lock"), False, False
    try:
        with locked(folder, subject):
            held = True
            try:
                yield
            finally:
                _empty(folder)
                try:
                    remove(lock)
                except OSError:  # Windows removes no file that is open, so there it is safe to do once released.
                    stuck = True
    finally:
        with suppress(OSError):
            if stuck:
                remove(lock)
            if held:
                os.rmdir(folder)


def _empty(folder: str) -> None:
    with suppress(OSError):
        for name in set(os.listdir(folder)) - {"lock"}:
            remove(os.path.join(folder, name))


def remove(path: str) -> None:
    if os.path.isdir(path) and not os.path.islink(path):
        shutil.rmtree(path, ignore_errors=True)
    else:
        with suppress(FileNotFoundError):
            os.remove(path)
