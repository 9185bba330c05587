"""The paper's experiment, one uniform criterion, with each program run for as long as it fits."""

import json
from collections.abc import Iterator
from functools import partial

from benchmarks.datasets import DATA, LINEAR, job, table
from benchmarks.measuring import Measurement, baseline, in_turn, ours

MEMORY, SECONDS = 8 * 10**9, 100
_QUADRATIC = ("pymcdm", "pairs")
_FIRST_POWER = {"pymcdm": 12, "pairs": 14, "ours": 21, "floor": 21, "numpy": 21, "polars": 21}
"""Of two. With fewer rows, a program's time is mostly its start-up."""


def growth(full: bool) -> Iterator[tuple[str, object, str]]:
    from benchmarks.plot import plot_growth

    series: dict[str, dict[int, Measurement]] = {name: {} for name in _FIRST_POWER}
    for power in (*range(12, 18), 21, 23, 25, 26, 27) if full else (12, 14, 21):
        source = table(rows := 2**power, 1)
        names = [name for name, first in _FIRST_POWER.items() if power >= first and _fits(name, series[name], rows)]
        if "ours" not in names:  # The baselines are held to its output.
            ours(job(source, [LINEAR]))
        runs = {
            name: partial(ours, job(source, [LINEAR])) if name == "ours" else partial(baseline, name, source)
            for name in names
        }
        for name, run in in_turn(runs, 3 if full else 1).items():
            series[name][rows] = run
            yield f"{rows:,} rows × 1: {name}", run, ""
    seconds = {name: {rows: run.seconds for rows, run in runs.items()} for name, runs in series.items()}
    (DATA / "growth.json").write_text(json.dumps(seconds))
    plot_growth(seconds, f"Each runs for as long as it fits {MEMORY // 10**9} GB and {SECONDS} s", DATA / "growth.png")


def _fits(name: str, runs: dict[int, Measurement], rows: int) -> bool:
    """Judged by its last run."""
    if not runs:
        return True
    last = runs[before := max(runs)]
    factor = (rows / before) ** (2 if name in _QUADRATIC else 1)
    holds_all = name in ("pymcdm", "numpy", "polars")
    return last.seconds * factor <= SECONDS and (not holds_all or last.peak * factor <= MEMORY)
