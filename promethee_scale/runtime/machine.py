"""What this machine, or the container on it, allows and has used."""

import ctypes
import os
import re
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3


def cores() -> int:
    from dask.system import CPU_COUNT

    return CPU_COUNT


@cache
def _process(pid: int) -> Any:
    import psutil  # Late, as the program imports this module even for --help.

    return psutil.Process(pid)


def available_memory() -> int:
    import psutil

    limits = [psutil.virtual_memory().total]
    groups = [Path("/")]
    with suppress(OSError):
        groups += [Path(line.split(":", 2)[2]) for line in Path("/proc/self/cgroup").read_text().splitlines()]
    for group in {folder for path in groups for folder in (path, *path.parents)}:
        for pattern in ("/sys/fs/cgroup{}/memory.max", "/sys/fs/cgroup/memory{}/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int(Path(pattern.format(group)).read_text()))
    return min(limits)


def peak_memory() -> int:
    """The most that this process has had resident."""
    with suppress(OSError):  # Linux's getrusage would count the parent's peak too.
        if found := re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text()):
            return int(found[1]) * 1024
    if os.name == "nt":
        return getattr(_process(os.getpid()).memory_info(), "peak_wset", 0)
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


@cache
def keep_freed_memory() -> None:
    """Have glibc use a task's arrays again for the next one. It would hand each back, and then fault its pages in."""
    with suppress(OSError, AttributeError, TypeError):
        for option, size in ((_MMAP_THRESHOLD, 32 << 20), (_TRIM_THRESHOLD, 64 << 20)):
            ctypes.CDLL(None).mallopt(option, size)


def release_memory(above: int) -> None:
    """Give freed memory back. Each library keeps its own, where the next task's library cannot use it."""
    import pyarrow

    if _process(os.getpid()).memory_info().rss <= above:  # Fresh pages cost a fault each.
        return
    pyarrow.default_memory_pool().release_unused()
    with suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
