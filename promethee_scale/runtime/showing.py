"""Progress on standard error: bars on a terminal, one line in a notebook, plain lines elsewhere."""

import logging
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

QUIET_SECONDS = 2


def harmless(text: str) -> str:
    """Text with its control characters spelled out, so that data cannot steer the terminal."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(message: str) -> None:
    print(harmless(message), file=sys.stderr, flush=True)


class _Lines(logging.Handler):
    """Shows no progress until the command has taken a while. Other records are shown at once."""

    def __init__(self) -> None:
        super().__init__()
        self._due = self._next_line = time.monotonic() + QUIET_SECONDS

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "progress"):
            say(record.getMessage())
        elif time.monotonic() >= self._due:
            self.show(record.getMessage(), *record.progress)

    def show(self, line: str, purpose: str, done: int, total: int | None, left: str) -> None:
        """A line every ten seconds, and when some work ends."""
        if done == total or time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + 10
            say(f"{time.strftime('%H:%M:%S')} {line}")


class _OneLine(_Lines):
    def show(self, line: str, purpose: str, done: int, total: int | None, left: str) -> None:
        if done == total or time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + 0.5
            print(f"\r{line:70}", end="", file=sys.stderr, flush=True)


class _Bars(_Lines):
    def __init__(self, stack: ExitStack) -> None:
        super().__init__()
        self._stack, self._tasks = stack, dict[str, Any]()

    @cached_property
    def _bars(self) -> Any:
        from rich import progress
        from rich.console import Console

        columns = (progress.SpinnerColumn(finished_text="✓"), "{task.description:10}", progress.BarColumn())
        counters = (progress.MofNCompleteColumn(), "tasks {task.fields[left]}")
        return self._stack.enter_context(progress.Progress(*columns, *counters, console=Console(stderr=True)))

    def show(self, line: str, purpose: str, done: int, total: int | None, left: str) -> None:
        if purpose not in self._tasks:
            self._tasks[purpose] = self._bars.add_task(purpose, left=left)
        self._bars.update(self._tasks[purpose], completed=done, total=total, left=left)


@contextmanager
def showing_progress() -> Iterator[None]:
    logger = logging.getLogger("promethee_scale")
    with ExitStack() as stack:
        in_notebook = type(sys.stderr).__module__.startswith("ipykernel")
        handler = _OneLine() if in_notebook else _Bars(stack) if sys.stderr.isatty() else _Lines()
        stack.callback(logger.setLevel, logger.level)
        stack.callback(logger.removeHandler, handler)
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        yield
