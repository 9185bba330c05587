"""The commands. Each calls one public function, prints its result, and may return an exit status."""

import shlex
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

import promethee_scale as api
from promethee_scale.cli import printing
from promethee_scale.model.job import READING_KEYS
from promethee_scale.runtime.showing import say, showing_progress

_SHARED = ("memory", "workers", "scheduler", "work_dir", "group")


@contextmanager
def _watching(quiet: bool) -> Iterator[None]:
    """Show what the library warns of and, unless quiet, what it logs."""

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        say(f"Warning: {message}")

    with warnings.catch_warnings(), nullcontext() if quiet else showing_progress():
        warnings.simplefilter("always", api.PrometheeWarning)
        warnings.showwarning = show_warning
        yield


def _job(options: Namespace) -> api.Job:
    paths = {key: value for key in ("input", "output") if (value := getattr(options, key)) is not None}
    return replace(api.Job.load(options.job), **paths)


def _call(function: Callable[..., Any], job: api.Job, options: Namespace, *arguments: Any, **keywords: Any) -> Any:
    shared = {key: value for key, value in vars(options).items() if key in _SHARED}
    with _watching(options.quiet):
        return function(job, *arguments, **keywords, **shared)


def init(options: Namespace) -> None:
    with _watching(quiet=False):
        settings = {key: getattr(options, key) for key in (*READING_KEYS, "parameters", "parameters_sheet")}
        text = api.write_job(options.input, options.job, **settings).read_text("utf-8")
    path = shlex.quote(options.job)
    step = 'Replace each direction = "?" with "min" or "max"' if '\ndirection = "?"' in text else "Look it over"
    print(f"Wrote {path}. {step}, then run: promethee-scale rank {path}")


def rank(options: Namespace) -> None:
    job = _job(options)
    if options.plan:
        (printing.print_json if options.json else printing.print_plan)(_call(api.plan, job, options))
        return
    ranking = _call(api.rank, job, options)
    if options.json:
        printing.print_json(ranking)
    elif not options.quiet:
        printing.print_ranking(ranking, job)


def verify(options: Namespace) -> int:
    job = _job(options)
    result = _call(api.verify, job, options, sample=options.sample)
    if options.json:
        printing.print_json(result, ok=result.ok)
    elif not (options.quiet and result.ok):
        printing.print_verification(result)
    return 0 if result.ok else 1


def explain(options: Namespace) -> None:
    job = _job(options)
    if options.other_id is None:
        result = _call(api.explain, job, options, options.id)
        (printing.print_json if options.json else printing.print_explanation)(result)
    else:
        result = _call(api.compare, job, options, options.id, options.other_id)
        (printing.print_json if options.json else printing.print_comparison)(result)


def stability(options: Namespace) -> None:
    job = _job(options)
    result = _call(api.stability, job, options, top=options.top)
    (printing.print_json if options.json else printing.print_stability)(result)


def robustness(options: Namespace) -> None:
    settings = {key: getattr(options, key) for key in ("top", "spread", "samples", "seed")}
    result = _call(api.robustness, _job(options), options, **settings)
    (printing.print_json if options.json else printing.print_robustness)(result)


def report(options: Namespace) -> None:
    job = _job(options)
    print(printing.printable(_call(api.write_report, job, options, options.html)))
