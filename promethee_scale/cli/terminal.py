"""Progress and warnings on standard error: bars on a terminal, plain lines elsewhere."""

import logging
import re
import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from promethee_scale.model.errors import PrometheeWarning


def harmless(text: str) -> str:
    """Text with its control characters spelled out, so that data cannot steer the terminal."""
    return re.sub("[\x00-\x09\x0b-\x1f\x7f-\x9f]", lambda found: repr(found[0])[1:-1], text)


def say(message: str) -> None:
    print(harmless(message), file=sys.stderr, flush=True)


class _Lines(logging.Handler):
    """A line when a stage ends, and at most every ten seconds before that."""

    def __init__(self) -> None:
        super().__init__()
        self._last = time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        _, done, total = getattr(record, "progress", ("", 0, 0))
        if done == total or time.monotonic() - self._last > 10:
            self._last = time.monotonic()
            say(f"{time.strftime('%H:%M:%S')} {record.getMessage()}")


class _Bars(logging.Handler):
    def __init__(self, stack: ExitStack) -> None:
        from rich import progress
        from rich.console import Console

        super().__init__()
        columns = (progress.SpinnerColumn(finished_text="✓"), "{task.description:7}", progress.BarColumn())
        counters = (progress.MofNCompleteColumn(), progress.TimeElapsedColumn())
        self._bars = stack.enter_context(progress.Progress(*columns, *counters, console=Console(stderr=True)))
        self._tasks: dict[str, progress.TaskID] = {}

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "progress"):
            say(record.getMessage())
            return
        stage, done, total = record.progress
        if stage not in self._tasks:
            self._tasks[stage] = self._bars.add_task(stage)
        self._bars.update(self._tasks[stage], completed=done, total=total)


@contextmanager
def watching(quiet: bool) -> Iterator[None]:
    """Show what the library logs, unless quiet, and what it warns of."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"Warning: {message}")

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", PrometheeWarning)
        warnings.showwarning = show_warning
        if not quiet:
            logger = logging.getLogger("promethee_scale")
            handler = _Bars(stack) if sys.stderr.isatty() else _Lines()
            stack.callback(logger.setLevel, logger.level)
            stack.callback(logger.removeHandler, handler)
            logger.setLevel(logging.INFO)
            logger.addHandler(handler)
        yield
