"""Whole processes, timed in turn and checked before they count."""

import json
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median

import duckdb

from benchmarks.datasets import DATA

Rows = Iterator[tuple[str, object, str]]
CAP = ("--memory", "1GB")
PROGRAM = [sys.executable, "-m", "promethee_scale"]
# A child's peak starts from its parent's size, so a small launcher stands between.
_LAUNCHER = """
import os, sys, time
started = time.perf_counter()
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(time.perf_counter() - started, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))
sys.exit(os.waitstatus_to_exitcode(status))
"""
_checked: set[object] = set()
"""Later rounds of the same run give the same output, so only the first is checked."""


@dataclass
class Measurement:
    seconds: float
    peak: int
    stages: dict[str, float] = field(default_factory=dict)
    printed: str = ""

    def __str__(self) -> str:
        return f"{self.seconds:.2f} s, {self.peak / 1e6:,.0f} MB"

    @property
    def by_stage(self) -> str:
        return ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in self.stages.items())

    @property
    def against_cap(self) -> str:
        return "within the cap" if self.peak <= 10**9 else "OVER THE CAP"


def process(*command: object) -> Measurement:
    arguments = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    result = subprocess.run(arguments, capture_output=True, text=True, cwd=DATA.parent.parent, check=False)
    if result.returncode:
        raise SystemExit(f"{' '.join(map(str, command))} failed:\n{result.stdout}{result.stderr}")
    printed, _, figures = result.stdout.strip().rpartition("\n")
    seconds, peak = figures.split()
    return Measurement(float(seconds), int(peak), printed=printed)


def clear_outputs() -> None:
    """Freeing an old output is not a run's work."""
    shutil.rmtree(DATA / "ranking", ignore_errors=True)
    for old in DATA.glob("ranking.*"):
        old.unlink()


def check(job: Path, *options: object) -> None:
    if (key := (job.read_text(), options)) not in _checked:
        process(*PROGRAM, "verify", job, "--sample", 2, "--quiet")
        _checked.add(key)


def ours(job: Path, *options: object) -> Measurement:
    clear_outputs()
    run = process(*PROGRAM, "rank", job, "--json", "--quiet", *options)
    run.stages = json.loads(run.printed)["stage_seconds"]
    check(job, *options)
    return run


def baseline(name: str, source: Path) -> Measurement:
    """Run a baseline, and hold it to the output that `ours` has just verified."""
    output = DATA / "baseline.parquet"
    run = process(sys.executable, "-m", "benchmarks.baselines", name, source, output)
    if (name, source) not in _checked:
        _hold_to_ours(name, source, output)
        _checked.add((name, source))
    output.unlink()
    return run


def _hold_to_ours(name: str, source: Path, output: Path) -> None:
    with duckdb.connect() as connection:
        connection.execute("SET enable_progress_bar = false")
        connection.read_parquet(str(output)).create_view("theirs")
        connection.read_parquet(str(DATA / "ranking.parquet")).create_view("ours")
        agrees = "max(abs(theirs.phi - ours.phi)) < 1e-8" if name != "floor" else "true"
        rises = "SELECT count(*) FROM theirs POSITIONAL JOIN (SELECT phi AS b FROM theirs OFFSET 1) WHERE b > phi"
        checks = f"""SELECT count(*) = (SELECT count(*) FROM ours) AND {agrees} AND ({rises}) = 0
            FROM theirs JOIN ours USING (row)"""
        if connection.sql(checks).fetchall() != [(True,)]:
            raise SystemExit(f"The {name} baseline gave a wrong result on {source}.")


def in_turn(runs: Mapping[str, Callable[[], Measurement]], rounds: int) -> dict[str, Measurement]:
    """For each, the median time and the largest peak over some rounds."""
    taken = [{name: run() for name, run in runs.items()} for _ in range(rounds)]
    results = {}
    for name in runs:
        each = [round_[name] for round_ in taken]
        stages = {stage: median(run.stages[stage] for run in each) for stage in each[0].stages}
        results[name] = Measurement(median(run.seconds for run in each), max(run.peak for run in each), stages)
    return results
