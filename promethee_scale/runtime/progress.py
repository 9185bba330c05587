"""How far some work has come, as log records."""

import logging
import time

_log = logging.getLogger(__name__)


class Progress:
    """Each record's `progress` is the purpose, the tasks done and in all, and the time left in words, if known."""

    def __init__(self, purpose: str, tasks: int, cost: float) -> None:
        self._purpose, self._tasks, self._cost = purpose, tasks, cost
        self._done, self._paid, self._started = 0, 0.0, time.monotonic()
        self._report(None)

    def advance(self, cost: float = 1) -> None:
        self._done, self._paid = self._done + 1, self._paid + cost
        elapsed = time.monotonic() - self._started
        is_telling = self._done < self._tasks and (self._paid > self._cost / 50 or elapsed > 10)
        self._report(elapsed * (self._cost / self._paid - 1) if is_telling else None)

    def _report(self, seconds: float | None) -> None:
        left = "" if seconds is None else f", about {_duration(seconds)} left"
        state = (self._purpose, self._done, self._tasks, left.removeprefix(", "))
        _log.info("%s: %d of %d tasks done%s", *state[:3], left, extra={"progress": state})


def note(purpose: str, rows: int) -> None:
    """Of work whose end is not known."""
    _log.info("%s: %s rows so far", purpose, f"{rows:,}", extra={"progress": (purpose, rows, None, "")})


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"
