"""Running the graph on this machine, in threads: DuckDB, Arrow and the kernels all release the GIL."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from promethee_scale.runtime.executors.graph import GATE, Graph, Key, Outcome
from promethee_scale.runtime.memory import Budget
from promethee_scale.runtime.work_folder import WorkFolder


@dataclass
class LocalExecutor:
    budget: Budget
    work: WorkFolder
    is_local: bool = True

    def execute(self, graph: Graph, slots: int, finished: Callable[[Key, Outcome], None]) -> None:
        import dask.threaded

        def earliest_first(_graph: object, state: dict[str, Any]) -> None:
            # One criterion's files are spent before the next one's are written, and later stages only fill the gaps.
            state["ready"].sort(key=lambda key: key[2:], reverse=True)

        def after_task(key: Key, outcome: Outcome, graph: object, state: dict[str, Any], _worker: object) -> None:
            if key[-1] == GATE:
                earliest_first(graph, state)
            else:
                finished(key, outcome)

        with ThreadPoolExecutor(slots) as pool:
            try:
                dask.threaded.get(
                    graph, list(graph), pool=pool, callbacks=[(None, earliest_first, None, after_task, None)]
                )
            except BaseException:
                self.work.stop_tasks()
                raise
