"""What a stage is given to work with."""

import os
from dataclasses import dataclass
from typing import Any

from promethee_scale.model.errors import RunError

Facts = dict[str, Any]
"""What a stage learnt while writing its file. Small, and fit for JSON."""


@dataclass(frozen=True)
class Task:
    folder: str
    """For this task's temporary files alone."""
    heartbeat: str
    """A file that exists for as long as the run wants its tasks to go on, wherever they run."""
    memory: int
    engine_memory: int
    """The part of `memory` that DuckDB may count on."""
    threads: int

    @property
    def cancelled(self) -> bool:
        return not os.path.exists(self.heartbeat)

    def check(self) -> None:
        if self.cancelled:
            raise RunError("The run was stopped, or its scratch folder was removed.")
