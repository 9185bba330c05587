"""How much disk a run needs."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from promethee_scale.model.errors import RunError
from promethee_scale.model.locations import existing_folder, shown
from promethee_scale.runtime.memory import format_size
from promethee_scale.storage.failures import is_disk_full


def require_space(folder: str, needed: int) -> None:
    if (free := shutil.disk_usage(folder).free) < needed:
        raise RunError(_message("There is not enough disk space", folder, needed, free))


@contextmanager
def filling(folder: str, needed: Callable[[], int | None] = lambda: None) -> Iterator[None]:
    """Around work that writes to a folder. The system's own error does not say which disk is full."""
    try:
        yield
    except Exception as error:
        if not is_disk_full(error):
            raise
        folder = existing_folder(folder) or "."
        raise RunError(_message("The disk is full", folder, needed(), shutil.disk_usage(folder).free)) from error


def _message(trouble: str, folder: str, needed: int | None, free: int) -> str:
    need = f"the run needs about {format_size(needed)} of space, and " if needed else ""
    return (
        f"{trouble} at {shown(folder)}: {need}{format_size(free)} is free. "
        "Free some space, or put --work-dir or the output on a larger disk."
    )
