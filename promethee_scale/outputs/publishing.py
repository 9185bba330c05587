"""Putting a finished file in its place, whole or not at all."""

import errno
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager

from promethee_scale.model.errors import PrometheeError, RunError
from promethee_scale.model.locations import is_url, shown, without_secrets
from promethee_scale.sources import storage

_UPLOAD_PART = 16 * 2**20
_MOST_PARTS = 9_000


def record_location(location: str) -> str:
    """The hidden file that holds the record of a CSV output."""
    return re.sub(rf"([^/{re.escape(os.sep)}]+)$", r".\1.json", location)


def publish(path: str, location: str, staging: str) -> None:
    """Move a file to `location`. `staging` is a folder on the same file system as a local location."""
    if is_url(location):
        with _uploading(location):
            _upload(path, location)
        return
    staged = os.path.join(staging, "publishing")
    try:
        os.replace(path, staged)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        shutil.copyfile(path, staged)
    with open(staged, "rb+") as file:
        os.fsync(file.fileno())
    os.replace(staged, os.path.realpath(location))


def require_reachable(location: str) -> None:
    """Find a wrong bucket, or wrong credentials, before the work and not after it."""
    if location.startswith(("s3://", "s3a://")):
        with _uploading(location):
            system, path = storage.filesystem(location)
            bucket, _, key = path.partition("/")
            try:
                system.call_s3("list_objects_v2", Bucket=bucket, Prefix=key, MaxKeys=1)
            except PermissionError as error:
                if "AccessDenied" not in str(error.__cause__):  # A role may write where it may not list.
                    raise


@contextmanager
def _uploading(location: str) -> Iterator[None]:
    try:
        yield
    except PrometheeError:
        raise
    except Exception as error:
        raise RunError(
            f"Cannot write {shown(location)}: {without_secrets(str(error), location)}. "
            "Check the bucket, the credentials and the endpoint."
        ) from None


def _upload(path: str, location: str) -> None:
    system, target = storage.filesystem(location)
    if "s3" in system.protocol:  # An upload appears whole, and by default would hold ten large parts in memory.
        system.put_file(
            path, target, chunksize=max(_UPLOAD_PART, os.path.getsize(path) // _MOST_PARTS), max_concurrency=1
        )
        return
    folder, _, name = target.rpartition("/")
    system.makedirs(folder, exist_ok=True)
    system.put_file(path, f"{folder}/.{name}.partial")
    system.mv(f"{folder}/.{name}.partial", target)
