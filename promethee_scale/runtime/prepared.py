"""The input once it is readable and checked: everything that can be wrong with the data is found here."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pyarrow as pa

from promethee_scale.model.criterion import Criterion
from promethee_scale.model.errors import InputError, refuse
from promethee_scale.model.job import label_columns, score_columns
from promethee_scale.model.limits import require_few_enough_rows
from promethee_scale.model.version import VERSION
from promethee_scale.outputs.labels import Labels
from promethee_scale.runtime import memory
from promethee_scale.runtime.session import Session
from promethee_scale.runtime.steps import Step
from promethee_scale.runtime.work_folder import hash_of
from promethee_scale.sources import dataset, values
from promethee_scale.sources.table import Provenance, Table, criterion_key, wanted_columns
from promethee_scale.stages import source
from promethee_scale.stages.sort import KeyColumn
from promethee_scale.stages.task import Facts


@dataclass(frozen=True)
class Prepared:
    labels: Labels
    columns: list[KeyColumn]
    column_makings: list[Any]
    """For each criterion, all that decides its keys."""
    missing: dict[str, int]
    dropped: int
    dropped_flags: str | None
    label_bytes: Facts
    """The `widest` and the `mean` bytes of a row's ids and kept columns."""
    steps: list[Step]

    @property
    def table(self) -> Table:
        return self.labels.table

    @property
    def alternatives(self) -> int:
        return self.table.rows - self.dropped

    @property
    def batch_rows(self) -> int:
        """For batches that hold labels and scores."""
        return memory.batch_rows(self.label_bytes["widest"] + 8 * len(score_columns(self.labels.job)))


def make_step(
    session: Session,
    kind: str,
    makings: Any,
    stage: str,
    label: str,
    function: Callable[..., Facts],
    *arguments: Any,
    needs: Sequence[Step] = (),
) -> Step:
    """A step whose file is named by the input, the program's version and `makings`."""
    name = hash_of(VERSION, session.data_hash, session.reading_settings, kind, makings)
    return Step(stage, label, session.work.place(kind, session.data_hash, name), function, arguments, needs)


def prepare(session: Session) -> Prepared:
    job = session.job
    session.work.forget_other_inputs(session.data_hash)
    table, steps = _open_table(session)
    labels = Labels(job, table)
    _check_table(session, labels)

    makings = [_column_makings(table, criterion) for criterion in job.criteria]
    surveys = [
        make_step(session, "gaps", making, "survey", criterion.column, source.survey, table, criterion)
        for criterion, making in zip(job.criteria, makings, strict=True)
    ]
    types = [table.schema.field(key).type for key in labels.keys]
    sizing = []
    if not all(pa.types.is_primitive(kind) for kind in types):
        sizing = [
            make_step(
                session,
                "widths",
                [labels.keys, table.provenance.layout],
                "survey",
                "labels",
                source.survey_labels,
                table,
                labels.keys,
            )
        ]
    facts = session.runner.run(sizing + surveys)
    label_bytes = facts.pop(0) if sizing else dict.fromkeys(("widest", "mean"), 8 * len(types))
    profiles = [values.Profile(**found) for found in facts]
    steps += sizing + surveys

    gaps = {c.column: profile for c, profile in zip(job.criteria, profiles, strict=True) if profile.missing}
    if gaps and job.missing == "error":
        raise values.missing_error([(name, gap.missing, table.locate(gap.first_missing)) for name, gap in gaps.items()])
    dropped: Facts = {"count": 0, "digest": None}
    flags = None
    if gaps and job.missing == "drop":
        files = sorted({step.path for step, profile in zip(surveys, profiles, strict=True) if profile.missing})
        steps.append(
            make_step(session, "dropped", names_of(files), "survey", "gaps", source.flag_dropped, table.rows, files)
        )
        (dropped,), flags = session.runner.run(steps[-1:]), steps[-1].path
        if dropped["count"] == table.rows:
            raise values.all_dropped(table.rows)

    columns = []
    for criterion, profile in zip(job.criteria, profiles, strict=True):
        measure = source.measure_of(table, criterion)
        session.warn(measure.warning(profile))
        columns.append(KeyColumn(table, criterion, measure.coding(profile), flags))
    missing = {name: gap.missing for name, gap in gaps.items()}
    makings = [[making, dropped["digest"]] for making in makings]
    return Prepared(labels, columns, makings, missing, dropped["count"], flags, label_bytes, steps)


def names_of(paths: Sequence[str]) -> list[str]:
    """Stored files by name alone, so that a work folder can be moved."""
    return [os.path.basename(path) for path in paths]


def _open_table(session: Session) -> tuple[Table, list[Step]]:
    found, wanted = session.source, wanted_columns(session.job)
    # Messages name the files, so the stored table depends on where they lie.
    makings = [wanted, label_columns(session.job), [file.location for file in found.files]]
    if found.format == "parquet":
        table = dataset.open_dataset(found, wanted, session.job.missing_values)
        if not found.remote and not dataset.is_crumbled(table):
            return table, []
        step = make_step(session, "source", makings, "source", "copy", source.repack, table)
    else:
        step = make_step(
            session, "source", makings, "source", found.format, source.convert, found, session.companions, session.job
        )
    session.space_needed = 2 * sum(file.size for file in found.files)
    (facts,) = session.runner.run([step])
    return Table.converted(step.path, Provenance(**facts)), [step]


def _check_table(session: Session, labels: Labels) -> None:
    job, table = session.job, labels.table
    problems = [values.type_problem(c, table.schema.field(criterion_key(c)).type) for c in job.criteria]
    require_few_enough_rows(table.rows)
    refuse([*filter(None, problems), *labels.problems()], InputError)
    session.warn(*table.provenance.warnings)
    for name, count in Counter(table.provenance.spellings[c.column] for c in job.criteria).items():
        if count > 1:
            session.warn(f"Column {name!r} is used by {count} criteria, so it counts {count} times.")


def _column_makings(table: Table, criterion: Criterion) -> Any:
    key = criterion_key(criterion)
    provenance = table.provenance
    return [key, str(table.schema.field(key).type), provenance.readings.get(key), provenance.layout, criterion.scale]
