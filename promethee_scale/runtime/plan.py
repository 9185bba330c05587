"""A plan is a value: the stages that some results need, in order. It can be printed, costed and refused."""

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from promethee_scale.runtime.store import Files
from promethee_scale.runtime.task import Facts, Task

Heading = Literal["source", "survey", "group", "sort", "scan", "merge", "rank", "write"]
"""Under which key of `stage_seconds` a stage counts."""


class Kind(NamedTuple):
    cost: int
    """Roughly, in nanoseconds a row. It only weighs the stages against each other, for the time left."""
    suffix: str = "bin"


KINDS = {
    "read": Kind(100),
    "screen": Kind(30),
    "copy": Kind(30),
    "spool": Kind(600, "parquet"),
    "convert": Kind(100),
    "derive": Kind(40),
    "statistics": Kind(60),
    "gather": Kind(100),
    "number": Kind(60),
    "profile": Kind(30),
    "measure": Kind(60),
    "survey": Kind(40),
    "tally": Kind(1),
    "sample": Kind(10),
    "split": Kind(1),
    "deal": Kind(25),
    "sort": Kind(120, "parquet"),
    "summarise": Kind(8),
    "index": Kind(1),
    "scan": Kind(70),
    "merge": Kind(70),
    "classify": Kind(100),
    "rank": Kind(30),
    "place": Kind(10),
    "write": Kind(90),
    "pass": Kind(100),
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """Tasks that do the same work on different rows. Each writes one of `files`, whose name says all that made them."""

    kind: str
    heading: Heading
    files: Files
    work: Callable[[Task], Facts]
    subject: str = ""
    """The column that it is about, if it is about one."""
    needs: Sequence["Stage"] = ()
    rows: int = 0
    row_bytes: int = 0
    """What its files take for each of the rows."""
    kept: bool = False
    """Whether a work folder keeps its files for later runs."""
    recalled: bool = False
    """Whether it keeps what the tasks found, though their files go."""
    memory: int = 0
    """What a task would like, if that is more than usual."""

    @property
    def name(self) -> str:
        return self.files.name

    @property
    def tasks(self) -> int:
        return len(self.files)


@dataclass(frozen=True)
class Plan:
    stages: Sequence[Stage]
    """Each comes after those that it needs."""
    pending: Mapping[str, Sequence[int]]
    """For each stage, the tasks whose files are not stored yet."""
    passing: frozenset[str]
    """The stages whose files go once the last task that reads them has ended."""

    @property
    def unfinished(self) -> list[Stage]:
        return [stage for stage in self.stages if self.pending[stage.name]]

    def bytes_of(self, stage: Stage) -> int:
        return stage.rows * stage.row_bytes * len(self.pending[stage.name]) // stage.tasks

    def peak_bytes(self, *, in_order: bool) -> int:
        """The most that new files take at one time. A cluster may have every stage under way at once."""
        held = peak = 0
        spent = Spent(self)
        for stage in self.unfinished:
            peak = max(peak, held := held + self.bytes_of(stage))
            held -= sum(map(self.bytes_of, spent.after(stage))) if in_order else 0
        return peak


class Spent:
    """Which files nothing needs any more, as the stages of a plan end."""

    def __init__(self, plan: Plan) -> None:
        self._passing = plan.passing
        self._readers = Counter(need.name for stage in plan.unfinished for need in stage.needs)

    def after(self, stage: Stage) -> Iterator[Stage]:
        for need in stage.needs:
            self._readers[need.name] -= 1
            if not self._readers[need.name] and need.name in self._passing:
                yield need
