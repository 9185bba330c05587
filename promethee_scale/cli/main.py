"""The commands. Each parses its arguments, calls one public function, and prints."""

import os
import signal
import sys
from dataclasses import replace
from types import FrameType
from typing import Annotated, Any, NoReturn

import typer

import promethee_scale as api
from promethee_scale.cli import printing
from promethee_scale.cli.terminal import say, watching

app = typer.Typer(
    help="""Rank alternatives with PROMETHEE, exactly and at any size.

\b
Example:
  promethee-scale init sites.csv job.toml     (then fill in each direction)
  promethee-scale rank job.toml --memory 2GB
  promethee-scale report job.toml""",
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

JobFile = Annotated[str, typer.Argument(metavar="JOB", help="The TOML job file.")]
Inputs = Annotated[
    list[str] | None, typer.Option("--input", metavar="PATH", help="Replaces the job's input. May be repeated.")
]
Output = Annotated[str | None, typer.Option(metavar="PATH", help="Replaces the job's output.")]
Memory = Annotated[
    str | None,
    typer.Option(metavar="SIZE", help="Cap on peak memory, such as 2GB. Default: half the machine's, at most 8GB."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. Default: all.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")]
WorkDir = Annotated[str | None, typer.Option(metavar="DIR", help="Keep finished stages here, to resume and reuse.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Print no progress and no summary.")]


def _load(context: typer.Context) -> tuple[api.Job, dict[str, Any]]:
    """The job with the path options applied, and the resource options."""
    given = context.params
    changes = {key: given[option] for key, option in (("input", "inputs"), ("output", "output")) if given[option]}
    resources = {key: given[key] for key in ("memory", "workers", "scheduler", "work_dir")}
    return replace(api.Job.load(given["job"]), **changes), resources


def _print_version(asked: bool) -> None:
    if asked:
        print(f"promethee-scale {api.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    pass


@app.command()
def rank(
    context: typer.Context,
    job: JobFile,
    inputs: Inputs = None,
    output: Output = None,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    work_dir: WorkDir = None,
    quiet: Quiet = False,
    json: Json = False,
) -> None:
    """Rank the job's input and write its output.

    Example: promethee-scale rank job.toml --memory 2GB --work-dir work
    """
    loaded, resources = _load(context)
    with watching(quiet):
        ranking = api.rank(loaded, **resources)
    if json:
        printing.print_json(ranking)
    elif not quiet:
        printing.print_ranking(ranking, loaded)


@app.command()
def init(
    source: Annotated[str, typer.Argument(metavar="INPUT", help="A file, folder, glob or URL.")],
    job: Annotated[str, typer.Argument(metavar="[JOB]", help="The job file to write.")] = "job.toml",
    sheet: Annotated[str | None, typer.Option(help="The workbook's sheet.")] = None,
    encoding: Annotated[str | None, typer.Option(help="The text's encoding.")] = None,
    delimiter: Annotated[str | None, typer.Option(help="The character between cells.")] = None,
    header_row: Annotated[int | None, typer.Option(help="The header's line, from 1.")] = None,
    footer_rows: Annotated[int | None, typer.Option(help="Rows to leave out at the end.")] = None,
    decimal: Annotated[str | None, typer.Option(help="The decimal mark: . or ,")] = None,
    date_order: Annotated[str | None, typer.Option(help="dmy, mdy or ymd.")] = None,
) -> None:
    """Profile an input and write a first job for it.

    Example: promethee-scale init sites.csv job.toml
    """
    layout = {"sheet": sheet, "encoding": encoding, "delimiter": delimiter, "header_row": header_row}
    with watching(quiet=False):
        api.write_job(source, job, **layout, footer_rows=footer_rows, decimal=decimal, date_order=date_order)
    print(f'Wrote {job}. Replace each direction = "?" with "min" or "max", then run: promethee-scale rank {job}')


@app.command()
def verify(
    context: typer.Context,
    job: JobFile,
    sample: Annotated[int, typer.Option(metavar="N", help="Rows to recompute.")] = 20,
    inputs: Inputs = None,
    output: Output = None,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    work_dir: WorkDir = None,
    quiet: Quiet = False,
    json: Json = False,
) -> None:
    """Check the output against the definition. Exits 1 on a mismatch.

    Example: promethee-scale verify job.toml --sample 50
    """
    loaded, resources = _load(context)
    with watching(quiet):
        result = api.verify(loaded, sample=sample, **resources)
    if json:
        printing.print_json(result, ok=result.ok)
    elif not (quiet and result.ok):
        printing.print_verification(result)
    raise typer.Exit(0 if result.ok else 1)


@app.command(context_settings={"ignore_unknown_options": True})  # An id may be negative.
def explain(
    context: typer.Context,
    job: JobFile,
    first: Annotated[str, typer.Argument(metavar="ID", help="Join several id columns with commas. A cell is ROW,COL.")],
    second: Annotated[str | None, typer.Argument(metavar="[OTHER_ID]", help="Compare with this one.")] = None,
    inputs: Inputs = None,
    output: Output = None,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    work_dir: WorkDir = None,
    quiet: Quiet = False,
    json: Json = False,
) -> None:
    """Show what makes up one alternative's flow, or compare two.

    Example: promethee-scale explain job.toml Berlin Paris
    """
    loaded, resources = _load(context)
    with watching(quiet):
        if second is None:
            result: Any = api.explain(loaded, first, **resources)
        else:
            result = api.compare(loaded, first, second, **resources)
    (printing.print_json if json else printing.print_explanation if second is None else printing.print_comparison)(
        result
    )


@app.command()
def stability(
    context: typer.Context,
    job: JobFile,
    top: Annotated[int, typer.Option(metavar="K", help="How many of the best must keep their order.")] = 1,
    inputs: Inputs = None,
    output: Output = None,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    work_dir: WorkDir = None,
    quiet: Quiet = False,
    json: Json = False,
) -> None:
    """Show how far each weight can move before the top changes.

    Example: promethee-scale stability job.toml --top 3
    """
    loaded, resources = _load(context)
    with watching(quiet):
        result = api.stability(loaded, top=top, **resources)
    (printing.print_json if json else printing.print_stability)(result)


@app.command()
def report(
    context: typer.Context,
    job: JobFile,
    html: Annotated[
        str | None, typer.Option(metavar="PATH", help="The page to write. Default: report.html beside the output.")
    ] = None,
    inputs: Inputs = None,
    output: Output = None,
    memory: Memory = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    work_dir: WorkDir = None,
    quiet: Quiet = False,
) -> None:
    """Write a self-contained HTML report, and print its path.

    Example: promethee-scale report job.toml --html report.html
    """
    loaded, resources = _load(context)
    with watching(quiet):
        page = api.write_report(loaded, html, **resources)
    print(printing.printable(page))


class _Stopped(BaseException):
    """A signal on its way up through the clean-up."""


def _stop(number: int, _frame: FrameType | None) -> NoReturn:
    for stopping in (signal.SIGINT, signal.SIGTERM):  # A second signal must not cut the clean-up short.
        signal.signal(stopping, signal.SIG_IGN)
    raise _Stopped(number)


class _Unneeded:
    """Arrow, DuckDB and numba import these packages if they are installed, which costs time and memory for nothing."""

    def find_spec(self, name: str, *_: object, **__: object) -> None:
        if name in ("pandas", "scipy"):
            raise ModuleNotFoundError(f"{name} is not used by this program", name=name)


def main(arguments: list[str] | None = None) -> int:
    """Run a command, and return its exit status."""
    try:
        app(arguments, prog_name="promethee-scale")
    except SystemExit as ending:
        return int(ending.code or 0)
    except api.PrometheeError as error:
        say(f"Error: {error}")
        return 1 if isinstance(error, api.RunError) else 2
    except _Stopped as stopped:
        say("Interrupted.")
        return 128 + stopped.args[0]
    return 0


def run_as_program() -> NoReturn:
    """`main`, with the set-up that is only fitting when the process is ours."""
    for stopping in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stopping, _stop)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    sys.meta_path.insert(0, _Unneeded())
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.exit(main())
