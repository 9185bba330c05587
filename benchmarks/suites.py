"""The benchmarks. Each yields lines of a Markdown table: what was run, what it took, and how that compares."""

import json
import shutil
import sys
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import datasets
from benchmarks.datasets import ALL_SIX, DATA, GAUSSIAN, LINEAR, job, table
from benchmarks.measuring import PROGRAM, Measurement, baseline, in_turn, ours, process

Rows = Iterator[tuple[str, object, str]]
FIVE = [LINEAR] * 5
CAP = ("--memory", "1GB")
_IMPORTS = "import charset_normalizer, dask, duckdb, filelock, fsspec, numba, numpy, psutil, pyarrow, rich, xxhash"


def _rows(full: bool) -> int:
    return 10_000_000 if full else 1_000_000


def _stages(run: Measurement) -> str:
    return ", ".join(f"{stage} {seconds:.1f}" for stage, seconds in run.stages.items())


def _capped(run: Measurement) -> str:
    return "within the cap" if run.peak <= 10**9 else "OVER THE CAP"


def speed(full: bool) -> Rows:
    source = table(rows := _rows(full))
    runs = {
        "gaussian": lambda: ours(job(source, [GAUSSIAN] * 5)),
        "ours": lambda: ours(job(source, FIVE)),
        "floor": lambda: baseline("floor", source),
        "numpy": lambda: baseline("numpy", source),
    }
    gaussian, linear, floor, script = in_turn(runs, 5 if full else 1).values()
    yield f"{rows:,} rows × 5 linear", linear, f"task seconds: {_stages(linear)}"
    yield "the sort floor", floor, f"we take {linear.seconds / floor.seconds:.2f} times as long"
    yield "the NumPy script", script, f"we are {script.seconds / linear.seconds:.2f} times as fast"
    yield "all Gaussian", gaussian, f"{gaussian.seconds / linear.seconds:.2f} times the linear job"


def scale(full: bool) -> Rows:
    rows = _rows(full)
    sizes = (rows, 10 * rows)
    runs = {str(size): partial(lambda size: ours(job(table(size), FIVE), *CAP), size) for size in sizes}
    small, large = in_turn(runs, 3 if full else 1).values()
    yield f"{rows:,} rows × 5 under 1GB", small, _capped(small)
    ratio = f"{large.seconds / small.seconds:.1f} times as long"
    yield f"{10 * rows:,} rows × 5 under 1GB", large, f"{_capped(large)}, {ratio}; task seconds: {_stages(large)}"


def small(full: bool) -> Rows:
    rows = 8000 if full else 2000
    own, theirs = map(float, process(sys.executable, "-m", "benchmarks.in_memory", rows).printed.split())
    yield (
        f"warm `flows()`, {rows:,} rows",
        f"{own * 1000:.1f} ms",
        f"{theirs / own:,.0f} times as fast as pymcdm ({theirs:.1f} s)",
    )
    runs = {
        "ours": lambda: ours(job(table(5), FIVE)),
        "imports": lambda: process(sys.executable, "-c", _IMPORTS),
        "help": lambda: process(*PROGRAM, "--help"),
    }
    tiny, imports, usage = in_turn(runs, 9 if full else 3).values()
    yield (
        "a five-row job",
        tiny,
        f"{tiny.seconds / imports.seconds:.2f} times the bare imports ({imports.seconds:.2f} s)",
    )
    yield "`--help`", usage, ""


def awkward(full: bool) -> Rows:
    rows = _rows(full)
    cases = {
        "uniform": (table(rows), FIVE, "", 1),
        "one row group": (datasets.one_row_group(rows), FIVE, "", 1),
        "320 bytes of text a row": (datasets.long_text(rows), FIVE, 'id = "name"\nkeep = ["note"]', 1),
        "50 criteria": (table(rows, 50), FIVE * 10, "", 10),
        f"{rows // 2000:,} files": (datasets.small_files(rows, 2000), FIVE, "", 1),
        "three distinct values": (table(rows, kind="few_values"), FIVE, "", 1),
        "a window with every row": (table(rows), ['function = "v_shape"\np = 10'] * 5, "", 1),
        "heavy tails, all six functions": (table(rows, 6, "heavy_tailed"), ALL_SIX, "", 1.2),
    }
    runs = {name: partial(lambda case: ours(job(*case[:3]), *CAP), case) for name, case in cases.items()}
    results = in_turn(runs, 1)
    for name, run in results.items():
        ratio = run.seconds / cases[name][3] / results["uniform"].seconds
        yield f"{rows:,} rows under 1GB: {name}", run, f"{_capped(run)}, {ratio:.2f} times the time a value"
    least = ours(job(table(rows), FIVE), "--memory", "440MB")
    yield (
        f"{rows:,} rows under the least cap, 440MB",
        least,
        "within the cap" if least.peak <= 440e6 else "OVER THE CAP",
    )


def criteria(full: bool) -> Rows:
    rows = _rows(full) // 5
    for count in (1, 2, 5, 10, 20, 50):
        run = ours(job(table(rows, 50), [LINEAR] * count))
        yield f"{rows:,} rows × {count}", run, f"task seconds: {_stages(run)}"


def growth(full: bool) -> Rows:
    """The paper's experiment, one uniform criterion, carried on to 100 million rows."""
    sizes = [2**power for power in range(8, 27 if full else 21, 1 if full else 4)] + [10**8] * full
    largest = {"pymcdm": 2**14, "pairs": 2**17 if full else 2**14, "numpy": 10**8, "floor": 10**8}
    series: dict[str, dict[int, float]] = {name: {} for name in ("ours", *largest)}
    for size in sizes:
        source = table(size, 1)
        runs = {"ours": ours(job(source, [LINEAR]))}
        runs |= {name: baseline(name, source) for name, most in largest.items() if size <= most}
        for name, run in runs.items():
            series[name][size] = run.seconds
        yield f"{size:,} rows × 1", runs.pop("ours"), "; ".join(f"{name} {run}" for name, run in runs.items())
    from benchmarks.plot import plot_growth

    (DATA / "growth.json").write_text(json.dumps(series))
    plot_growth(series, DATA / "growth.png")


def reuse(full: bool) -> Rows:
    source, work = table(rows := _rows(full)), DATA / "work"

    def first() -> Measurement:
        shutil.rmtree(work, ignore_errors=True)
        return ours(job(source, FIVE), "--work-dir", work)

    runs = {
        "first run": first,
        "new weights": lambda: ours(job(source, [f"{LINEAR}\nweight = 3", *FIVE[1:]]), "--work-dir", work),
        "new thresholds": lambda: ours(job(source, ['function = "v_shape"\np = 0.2'] * 5), "--work-dir", work),
        "unchanged": lambda: process(*PROGRAM, "rank", DATA / "job.toml", "--work-dir", work),
    }
    results = in_turn(runs, 3 if full else 1)
    shutil.rmtree(work)
    for name, run in results.items():
        yield (
            f"{rows:,} rows with `--work-dir`: {name}",
            run,
            f"{run.seconds / results['first run'].seconds:.2f} of the first",
        )


def text(full: bool) -> Rows:
    runs = []
    for rows in (2_200_000, 22_000_000) if full else (100_000, 1_000_000):
        source = table(rows, suffix="csv")
        runs.append(run := ours(job(source, FIVE), *CAP))
        ratio = f"{run.seconds / runs[0].seconds:.1f} times the smaller"
        yield f"CSV of {rows:,} rows, {source.stat().st_size / 1e9:.2f} GB, under 1GB", run, f"{_capped(run)}, {ratio}"


def raster(full: bool) -> Rows:
    from data_gen import terrain

    size = 10_000 if full else 1_000
    folder = datasets.made(f"terrain-{size}", lambda path: terrain.write(path, size))
    example = (DATA.parent.parent / "pipelines" / "suitability.toml").read_text()
    path = DATA / "job.toml"
    path.write_text(example.replace("../demo/terrain", folder.name).replace("../demo/suitability/", ""))
    run = ours(path, *CAP)
    yield f"{size:,} × {size:,} cells × 3 layers under 1GB", run, f"{_capped(run)}; task seconds: {_stages(run)}"


SUITES: dict[str, Callable[[bool], Rows]] = {
    suite.__name__: suite for suite in (speed, scale, small, awkward, criteria, growth, reuse, text, raster)
}
