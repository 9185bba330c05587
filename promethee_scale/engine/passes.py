"""One pass over the rows, by the same workers as any stage, for a question whose answer is not kept."""

import io
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from promethee_scale.engine.session import Session
from promethee_scale.model.errors import RunError
from promethee_scale.runtime import store
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.task import Facts, Task

Work = Callable[[Task], Sequence[np.ndarray]]


def each_task(session: Session, work: Work, *, tasks: int, rows: int, purpose: str) -> Iterator[list[np.ndarray]]:
    """What each task returned, in their order. The results wait in the work folder, so only one is held at a time."""
    files = session.maker.files("pass", uuid.uuid4().hex, tasks)  # A check must never reuse an earlier answer.
    stage = Stage(kind="pass", heading="survey", files=files, work=partial(_stored, work=work), rows=rows)
    try:
        session.runner.results([stage], purpose)
        for location in files:
            if (data := store.read(location)) is None:
                raise RunError("A scratch file was removed during the run. Run again.")
            with np.load(io.BytesIO(data)) as arrays:
                yield [arrays[name] for name in arrays.files]
    finally:
        store.remove([name for location in files for name in (location, f"{location}.json")])


def _stored(task: Task, *, work: Work) -> Facts:
    with open(task.path, "wb") as file:
        np.savez(file, *work(task))
    return {}
