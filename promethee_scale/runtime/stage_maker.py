"""Making stages, whose files are named by all that decides their content."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict, Unpack

from promethee_scale.runtime.keys import key_of
from promethee_scale.runtime.plan import KINDS, Heading, Stage
from promethee_scale.runtime.store import Files
from promethee_scale.runtime.task import Facts, Task


class Details(TypedDict, total=False):
    needs: Sequence[Stage]
    rows: int
    row_bytes: int
    kept: bool
    recalled: bool
    memory: int


@dataclass(frozen=True)
class StageMaker:
    folder: str
    data_hash: str
    settings: str
    """A hash of the program's version, the input, and how it is read."""
    heading: Heading = "source"
    subject: str = ""

    def about(self, heading: Heading, subject: str = "") -> "StageMaker":
        return replace(self, heading=heading, subject=subject)

    def files(self, kind: str, content: object, tasks: int = 1, suffix: str = "bin") -> Files:
        """`content` is all else that decides what they hold."""
        name = f"{kind}-{self.data_hash[:8]}-{key_of(self.settings, kind, content, tasks)}"
        return Files(self.folder, name, tasks, suffix)

    def stage(self, kind: str, work: Callable[[Task], Facts], *, tasks: int, **details: Unpack[Details]) -> Stage:
        files = self.files(kind, work, tasks, KINDS[kind].suffix)
        return Stage(kind=kind, heading=self.heading, subject=self.subject, files=files, work=work, **details)
