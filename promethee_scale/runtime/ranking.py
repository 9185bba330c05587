"""`rank`: run a job and publish its output."""

import os
import time
from contextlib import suppress
from dataclasses import InitVar, dataclass
from pathlib import Path
from typing import Any, Unpack

import pyarrow as pa

from promethee_scale.model.errors import JobError, PrometheeError
from promethee_scale.model.job import Job, described
from promethee_scale.model.locations import format_of, is_url
from promethee_scale.model.version import OUTPUT_FORMAT, VERSION
from promethee_scale.outputs.publishing import publish, require_reachable, withdraw, writing
from promethee_scale.outputs.reading import read_top
from promethee_scale.outputs.record_file import publish_with_record, record_location
from promethee_scale.runtime import disk, machine
from promethee_scale.runtime.pipeline import Pipeline, published_path
from promethee_scale.runtime.session import Resources, Session, open_session
from promethee_scale.sources import companions, storage
from promethee_scale.stages.task import Facts

_KEPT_ROWS = 10


@dataclass(frozen=True)
class Ranking:
    """What a run of `rank` did. docs/python.md describes the fields."""

    rows: int
    dropped: int
    missing: dict[str, int]
    weights: list[float]
    guesses: list[str]
    guarded: int
    warnings: list[str]
    output: Path | str
    up_to_date: bool
    sorted: list[str]
    seconds: float
    stage_seconds: dict[str, float]
    peak_memory: int
    _best: InitVar[pa.Table | None] = None
    """The first rows of a remote output, which the run may not be allowed to read back."""

    def __post_init__(self, _best: pa.Table | None) -> None:
        object.__setattr__(self, "_first_rows", _best)

    def top(self, count: int = 10) -> pa.Table:
        """The best rows, read from the output."""
        if count < 0:
            raise JobError(f"top takes a count of 0 or more, not {count}.")
        if (kept := vars(self)["_first_rows"]) is not None and min(count, self.rows) <= len(kept):
            return kept.slice(0, count)
        return read_top(str(self.output), count)


def rank(job: Job, **resources: Unpack[Resources]) -> Ranking:
    """Rank the job's input, of any size, and publish its output.

    `memory` caps the peak memory ("2GB", or bytes), `workers` the cores. `work_dir` keeps finished stages for later
    runs, and `scheduler`, an address or a `distributed.Client`, runs them on a cluster. None changes a result.
    """
    started = time.perf_counter()
    with open_session(job, resources, publishes=True) as session:
        summary = _still_published(session)
        up_to_date = summary is not None
        summary, best = (summary, None) if summary else _run(session)
        session.warn(*summary["warnings"])
    return Ranking(
        **summary,
        output=session.output if is_url(session.output) else Path(session.output),
        up_to_date=up_to_date,
        sorted=_sorted_columns(session),
        seconds=time.perf_counter() - started,
        stage_seconds=session.runner.seconds,
        peak_memory=machine.peak_memory(),
        _best=best,
    )


def _sorted_columns(session: Session) -> list[str]:
    labels = {step.label for step in session.runner.ran if step.stage == "sort"}
    return list(dict.fromkeys(criterion.column for criterion in session.job.criteria if criterion.column in labels))


def _run(session: Session) -> tuple[Facts, pa.Table | None]:
    require_reachable(session.output)
    pipeline = Pipeline(session)
    prepared = pipeline.prepared
    counts = {"rows": prepared.alternatives, "dropped": prepared.dropped, "missing": prepared.missing}
    record = {
        "format": OUTPUT_FORMAT,
        "version": VERSION,
        "job": described(session.job),
        "weights": pipeline.weights,
        **counts,
        "inputs": session.inputs,
        "job_hash": session.job_hash,
        "input_hash": session.input_hash,
        **({"companions": session.companion_digests} if session.companions else {}),
    }
    path, guarded = pipeline.write_output(record)
    session.require_unchanged_input()
    columns = {field.name: str(field.type) for field in prepared.labels.output_schema}
    best = read_top(path, _KEPT_ROWS, format_of(session.output), columns) if is_url(session.output) else None
    with disk.filling(os.path.dirname(session.staging)):
        _publish(session, path, record | {"columns": columns})
    guesses = prepared.table.provenance.guesses
    summary = counts | {
        "weights": pipeline.weights,
        "guesses": guesses,
        "guarded": guarded,
        "warnings": session.warnings,
    }
    if session.work.lasting:
        note = Path(session.work.temporary, "published")
        note.touch()
        session.work.store(str(note), published_path(session), {"summary": summary, "digests": _digests(session)})
    return summary, best


def _publish(session: Session, path: str, record: dict[str, Any]) -> None:
    output = session.output
    if format_of(output) == "text":
        publish_with_record(path, output, record, session.staging)
        return
    publish(path, output, session.staging)
    if format_of(output) == "raster":
        try:
            for raster in {output, output if is_url(output) else os.path.realpath(output)}:
                for stale in companions.stale_beside(raster):
                    with writing(stale):
                        withdraw(stale)
        except PrometheeError as error:  # The output is in place, so the run has not failed.
            session.warn(f"A file that describes the previous output may remain beside the new one. {error}")


def _digests(session: Session) -> list[str | None] | None:
    """None if the output cannot be read back."""
    locations = [session.output]
    if format_of(session.output) == "text":
        locations.append(record_location(session.output))
    with suppress(PrometheeError), storage.reading(session.output):
        return [storage.digest(location) if storage.exists(location) else None for location in locations]
    return None


def _still_published(session: Session) -> Facts | None:
    """The summary of an earlier run of the same job on the same data, if its output is intact."""
    facts = session.work.facts(published_path(session))
    return facts["summary"] if facts and facts["digests"] and facts["digests"] == _digests(session) else None
