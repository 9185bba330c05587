"""The program: signals, errors and exit statuses around the commands."""

import gc
import os
import signal
import sys
from contextlib import suppress
from types import FrameType
from typing import NoReturn

from promethee_scale.cli import commands
from promethee_scale.cli.arguments import parse
from promethee_scale.model.errors import PrometheeError, RunError
from promethee_scale.runtime.machine import keep_freed_memory
from promethee_scale.runtime.showing import say

_SIGNALS = (signal.SIGINT, signal.SIGTERM)


class _Stopped(BaseException):
    """A signal on its way up through the clean-up."""


def _stop(number: int, _frame: FrameType | None) -> NoReturn:
    for stopping in _SIGNALS:  # A second signal must not cut the clean-up short.
        signal.signal(stopping, signal.SIG_IGN)
    raise _Stopped(number)


class _Unneeded:
    """Arrow, DuckDB and numba import these packages if they are installed, which costs time and memory for nothing."""

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name in ("pandas", "scipy"):
            raise ModuleNotFoundError(f"{name} is not used by this program", name=name)


def main(arguments: list[str]) -> int:
    """Run a command, and return its exit status."""
    try:
        options = parse(arguments)
        status = getattr(commands, options.command)(options) or 0
        sys.stdout.flush()
    except SystemExit as ending:
        return int(ending.code or 0)
    except PrometheeError as error:
        say(f"Error: {error}")
        return 1 if isinstance(error, RunError) else 2
    except OSError as error:  # Standard output is full, or its reader has gone.
        if not isinstance(error, BrokenPipeError):
            say(f"Error: {error}")
        return 1
    except BaseException as error:
        # A library may wrap the signal in an error of its own, as DuckDB does.
        cause: BaseException | None = error
        while cause and not isinstance(cause, _Stopped):
            cause = cause.__context__
        if not cause:
            raise
        say("Interrupted.")
        return 128 + cause.args[0]
    return status


def run_as_program() -> NoReturn:
    """`main`, with the set-up that is only fitting when the process is ours."""
    for stopping in _SIGNALS:
        signal.signal(stopping, _stop)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.meta_path.insert(0, _Unneeded())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(200_000, 5, 5)  # Imports make many objects and little garbage.
    keep_freed_memory()
    status = main(sys.argv[1:])
    with suppress(OSError):
        sys.stdout.flush()
    # All is cleaned up. Python's own exit would unload the libraries, and wait for a thread that is hashing a file.
    os._exit(status)
