"""What a task is given to work with."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Facts = dict[str, Any]
"""What a task learnt while writing its file. Small, and fit for JSON."""


@dataclass(frozen=True)
class Task:
    number: int
    """Which block, range or span of the input it works on."""
    path: str
    """The local file that it writes. It may keep others whose names start the same way, if it removes them."""
    folder: str
    """A local folder that lasts as long as the run."""
    memory: int
    check: Callable[[], None]
    """Raises once the run has been stopped."""
