"""`write_job`: a commented job for an input, complete but for the directions."""

import os
import re
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from promethee_scale.first_job.profiling import ColumnProfile, InputProfile, profile_input
from promethee_scale.model.criterion import Criterion
from promethee_scale.model.errors import InputError, JobError, PrometheeWarning
from promethee_scale.model.job import FLOW_COLUMNS, READING_KEYS, Job, Location
from promethee_scale.model.job_file import stated
from promethee_scale.model.limits import MOST_CRITERIA
from promethee_scale.model.locations import absolute, format_of, is_url, shown
from promethee_scale.model.names import counted, fold, listing
from promethee_scale.model.version import JOB_FORMAT
from promethee_scale.runtime import disk
from promethee_scale.runtime.session import open_session

_ID_NAME = re.compile(r"(.*[ _.-])?(id|nr|no|code|key|name|nummer|index)\.?|id[ _].*|#|fid|objectid|cell|site|sku")
_OUTPUTS = {"parquet": "ranking.parquet", "raster": "ranking.tif", "text": "ranking.csv", "workbook": "ranking.csv"}


def write_job(input: Location, path: Location = "job.toml", **reading: Any) -> Path:
    """Profile an input and write a job for it, in which every direction is "?". An existing file is never replaced.

    The keywords are the job's settings for reading text and workbooks, such as `sheet` or `decimal`.
    """
    if unknown := reading.keys() - set(READING_KEYS):
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    target, location = Path(absolute(path)), absolute(input)
    if os.path.lexists(target):
        raise JobError(f"{shown(str(target))} already exists. Name another job file, or remove that one.")
    if format_of(str(target)):
        raise JobError(f"{shown(str(target))} is a name for data. Give one INPUT, and then a JOB such as job.toml.")
    given = {key: value for key, value in reading.items() if value is not None}
    with disk.filling(tempfile.gettempdir()), tempfile.TemporaryDirectory() as folder:
        settings = Job(location, [Criterion("any", "max")], os.path.join(folder, "unused.parquet"), **given)
        with open_session(settings, {}) as session:
            source, profile = session.source, profile_input(session)
    output = _OUTPUTS[source.format]
    while os.path.lexists(target.parent / output):
        output = f"new-{output}"
    named = location if is_url(location) else Path(os.path.relpath(location, target.parent)).as_posix()
    head = [stated("format", JOB_FORMAT), stated("input", named), stated("output", output)]
    identifier = None if source.format == "raster" else _likely_id(profile.columns)
    text = "\n".join([*head, *_body(profile, identifier, given, source.format == "raster", shown(location)), ""])
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with open(target, "x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise JobError(f"Cannot write {shown(str(target))}: {error.strerror}. Choose another path.") from None
    for message in _doubts(profile, identifier):
        warnings.warn(message, PrometheeWarning, stacklevel=2)
    return target


def _body(
    profile: InputProfile, identifier: ColumnProfile | None, given: dict[str, Any], is_raster: bool, name: str
) -> Iterator[str]:
    others = [column for column in profile.columns if column is not identifier]
    criteria = [column for column in others if column.kind == "number" and column.high > column.low][:MOST_CRITERIA]
    if not criteria:
        reasons = profile.questions or [column.obstacle for column in others if column.obstacle]
        raise InputError(
            f"{name} has no numeric column that varies, among {listing(column.name for column in profile.columns)}. "
            + (reasons[0] if reasons else "Check the file, or write the job by hand with a scale for each grade.")
        )
    if identifier:
        yield stated("id", identifier.name)
    if not is_raster and any(column.gaps for column in criteria):
        yield from _comment('Some values are missing. Such rows are kept; "drop" leaves them out, and "error" stops.')
        yield stated("missing", "indifferent")
    yield from (stated(key, value) for key, value in given.items())
    if guesses := {key: value for key, value in profile.guesses.items() if key not in given}:
        yield from _comment("How the input was read. A commented setting is guessed again on each run.")
        for key, value in guesses.items():
            yield ("" if key in ("sheet", "decimal") else "# ") + stated(key, value)
    yield ""
    yield from _comment(
        f"{counted(profile.rows, 'row')}. For each criterion, set the direction: min if less is better, max if more "
        "is. Delete those that should not count. The thresholds are only proposals from each column's spread: a "
        "difference up to q does not matter, and one past p is a full preference."
    )
    for column in others:
        yield ""
        yield from _criterion(column) if column in criteria else _left_out(column)


def _doubts(profile: InputProfile, identifier: ColumnProfile | None) -> Iterator[str]:
    for column in profile.columns:
        if column.obstacle and column is not identifier:
            yield f"A column is left out of the job. {column.obstacle}"
    if numeric := [column.name for column in profile.columns if re.fullmatch(r"[\d.,+-]+", column.name)]:
        yield f"Some column names are numbers: {listing(numeric)}. If that row is data, add a header above it."


def _likely_id(columns: list[ColumnProfile]) -> ColumnProfile | None:
    usable = [c for c in columns if (c.kind == "text" or c.whole) and c.unique and c.name not in FLOW_COLUMNS]
    named = (c for c in usable if _ID_NAME.fullmatch(fold(re.sub("(?<=[a-z])I[dD]$", " id", c.name))))
    texts = (c for c in usable if c.kind == "text" and (not c.obstacle or c is columns[0]))
    counters = (c for c in usable if c is columns[0] and c.counts_up and len(columns) > 1)
    repeating = (c for c in columns[:1] if c.kind == "text" and not c.obstacle and c.name not in FLOW_COLUMNS)
    return next(chain(named, texts, counters, repeating), None)


def _criterion(column: ColumnProfile) -> Iterator[str]:
    yield f"# From {column.low:.10g} to {column.high:.10g}, with {counted(column.gaps, 'gap')}."
    yield from ("[[criteria]]", stated("column", column.name), 'direction = "?"', "weight = 1")
    if column.whole and column.high - column.low <= 5:
        yield stated("function", "usual")
    else:
        q, p = (float(f"{column.spread * share:.2g}") for share in (0.05, 0.5))
        yield stated("function", "linear")
        yield from (stated(key, int(x) if x.is_integer() and x < 1e15 else x) for key, x in (("q", q), ("p", p)))


def _left_out(column: ColumnProfile) -> Iterator[str]:
    if column.obstacle:
        yield from _comment(f"Left out: {column.name!r}. {column.obstacle}")
    elif column.kind == "ordered":
        yield from _comment(f"{column.name!r} holds dates, times or booleans. It can be a criterion too.")
    elif column.kind == "text" and len(column.levels) > 1 and not column.unique:
        yield from _comment(f"{column.name!r} is text. If these are grades, it can be a criterion, with lowest first:")
        yield f"# {stated('scale', column.levels)}"
    elif column.kind == "number":
        reason = f"is past the limit of {MOST_CRITERIA:,} criteria" if column.high > column.low else "does not vary"
        yield from _comment(f"{column.name!r} {reason}.")
    else:
        yield from _comment(f"{column.name!r} is not numeric. List it in keep to copy it to the output.")


def _comment(text: str) -> list[str]:
    return [f"# {line}" for line in textwrap.wrap(re.sub("[\x00-\x1f\x7f]", " ", text), 100)]
