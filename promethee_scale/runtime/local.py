"""Running the graph on this machine, in threads: DuckDB, Arrow and the kernels all release the GIL."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from promethee_scale.runtime.memory import Budget
from promethee_scale.runtime.steps import Key, Outcome
from promethee_scale.runtime.work_folder import WorkFolder


@dataclass
class LocalExecutor:
    budget: Budget
    work: WorkFolder

    def execute(self, graph: dict[Key, tuple[Any, ...]], slots: int, finished: Callable[[Key, Outcome], None]) -> None:
        import dask.threaded

        def earliest_first(_graph: object, state: dict[str, Any]) -> None:
            # Dask would finish each chain before the next. With the long sorts first, the short scans fill the gaps
            # at the end, and no core idles.
            state["ready"].sort(key=lambda key: -key[2])

        def after_task(key: Key, outcome: Outcome, graph: object, state: dict[str, Any], _worker: object) -> None:
            earliest_first(graph, state)
            finished(key, outcome)

        with ThreadPoolExecutor(slots) as pool:
            try:
                dask.threaded.get(
                    graph, list(graph), pool=pool, callbacks=[(None, earliest_first, None, after_task, None)]
                )
            except BaseException:
                self.work.stop_tasks()
                raise
