"""A step is one stage applied to one thing. Steps run as a Dask graph, and finished ones are not run again."""

import logging
import os
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, Protocol

from promethee_scale.runtime import machine
from promethee_scale.runtime.folders import remove
from promethee_scale.runtime.memory import Budget, Share
from promethee_scale.runtime.work_folder import WorkFolder
from promethee_scale.sources.storage import read_each
from promethee_scale.stages.task import Facts, Task

STAGES = ("source", "survey", "sort", "scan", "merge", "rank", "write")
Key = tuple[str, str, int]
Outcome = tuple[Facts, float]
"""A step's facts, and the seconds that it took."""
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Step:
    stage: str
    label: str
    path: str
    function: Callable[..., Facts]
    """Called with a path to write, a Task, and the arguments."""
    arguments: tuple[Any, ...]
    needs: Sequence["Step"] = ()
    spends: Sequence[str] = ()
    """Files that nothing needs after this step."""


@dataclass(frozen=True, repr=False)
class Call:
    """A step as Dask runs it: safe to run twice, even at once."""

    step: Step
    work: WorkFolder
    share: Share

    def __repr__(self) -> str:
        return f"{self.step.stage}({self.step.label})"

    def __call__(self, *_needed: Outcome) -> Outcome:
        step, share = self.step, self.share
        with _slots(self.work.temporary, share.slots):
            started = time.perf_counter()
            folder = os.path.join(self.work.temporary, uuid.uuid4().hex)
            task = Task(folder, self.work.heartbeat, share.memory, share.engine_memory, share.threads)
            task.check()
            if (facts := self.work.facts(step.path)) is None:
                os.mkdir(folder)
                try:
                    facts = step.function(written := os.path.join(folder, "result"), task, *step.arguments)
                    self.work.store(written, step.path, facts)
                finally:
                    remove(folder)
                    if step.stage != "merge":
                        machine.release_memory()
            for path in step.spends:
                remove(path)
            return facts, time.perf_counter() - started


_semaphores = cache(lambda _run, slots: threading.Semaphore(slots))
_making_semaphore = threading.Lock()


def _slots(run: str, slots: int) -> threading.Semaphore:
    """Holds a worker with many threads to as many tasks as its memory allows."""
    with _making_semaphore:
        return _semaphores(run, slots)


class Executor(Protocol):
    budget: Budget

    def execute(self, graph: dict[Key, tuple[Any, ...]], slots: int, finished: Callable[[Key, Outcome], None]) -> None:
        """Run every task of the graph, and report each as it ends."""


@dataclass
class Runner:
    executor: Executor
    work: WorkFolder
    done: dict[str, Facts] = field(default_factory=dict)
    ran: list[Step] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)
    """Time in each stage, added up over its tasks."""

    def run(self, steps: Sequence[Step], *, alone: bool = False) -> list[Facts]:
        """The facts of each step, running those that are not stored. `alone` gives each the whole budget in turn."""
        if pending := self._pending(steps):
            self._execute(pending, 1 if alone else max(Counter(step.stage for step in pending).values()))
        return [self.done[step.path] for step in steps]

    def _pending(self, steps: Iterable[Step]) -> list[Step]:
        """The steps that must run for these to be done, earliest stage first."""
        pending: dict[str, Step] = {}
        while level := {s.path: s for s in steps if s.path not in self.done and s.path not in pending}:
            for path, facts in zip(
                level, read_each(self.work.facts, level, 2 if self.work.lasting else 1), strict=True
            ):
                if facts is None:
                    pending[path] = level[path]
                else:
                    self.done[path] = facts
            steps = [need for path in level.keys() & pending.keys() for need in level[path].needs]
        return sorted(pending.values(), key=lambda step: STAGES.index(step.stage))

    def _execute(self, steps: list[Step], side_by_side: int) -> None:
        share = self.executor.budget.share(side_by_side)
        token = uuid.uuid4().hex  # Dask would otherwise hand back an earlier run's result.
        keys = {step.path: (f"{step.stage}-{token}", step.label, number) for number, step in enumerate(steps)}
        graph = {}
        for step in steps:
            bare = Step(step.stage, step.label, step.path, step.function, step.arguments, (), step.spends)
            needed = [keys[need.path] for need in step.needs if need.path in keys]
            graph[keys[step.path]] = (Call(bare, self.work, share), *needed)
        totals, counts = Counter(step.stage for step in steps), Counter[str]()

        def finished(key: Key, outcome: Outcome) -> None:
            step = steps[key[2]]
            self.done[step.path], seconds = outcome
            self.ran.append(step)
            self.seconds[step.stage] = self.seconds.get(step.stage, 0) + seconds
            counts[step.stage] += 1
            report_progress(step.stage, counts[step.stage], totals[step.stage])

        for stage, total in totals.items():
            report_progress(stage, 0, total)
        self.executor.execute(graph, share.slots, finished)


def report_progress(stage: str, done: int, total: int) -> None:
    _log.info("%s: %d of %d done", stage, done, total, extra={"progress": (stage, done, total)})
