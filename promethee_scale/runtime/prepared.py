"""The input once it is readable and surveyed: everything that can be wrong with the data is found here."""

from collections import Counter
from dataclasses import astuple, dataclass, replace
from functools import partial

import pyarrow as pa

from promethee_scale.model.criterion import Criterion
from promethee_scale.model.errors import InputError, refuse
from promethee_scale.model.job import score_columns
from promethee_scale.model.limits import require_few_enough_rows
from promethee_scale.outputs.labels import Labels
from promethee_scale.runtime import memory
from promethee_scale.runtime.conversion import open_table
from promethee_scale.runtime.plan import Stage
from promethee_scale.runtime.session import Session
from promethee_scale.runtime.work_folder import hash_of
from promethee_scale.sources import values
from promethee_scale.sources.table import Table, criterion_key, wanted_columns
from promethee_scale.sources.values import Profile
from promethee_scale.stages import survey
from promethee_scale.stages.columns import Dropped, KeyColumn, measure_of
from promethee_scale.stages.sizes import Blocks, Sizes
from promethee_scale.stages.task import Facts


@dataclass(frozen=True)
class Tally:
    """What the survey made of one criterion's column."""

    stage: Stage
    identity: str
    """A hash of all that decides its keys and their ranges."""
    rows: int
    ranges: int
    distinct: int | None
    """How many values it has, if they were few enough to count."""

    @property
    def counted(self) -> bool:
        return self.distinct is not None


@dataclass(frozen=True)
class Prepared:
    labels: Labels
    sizes: Sizes
    blocks: Blocks
    columns: list[KeyColumn]
    tallies: list[Tally]
    missing: dict[str, int]
    dropped: int
    dropped_rows: Dropped | None
    widest_labels: int
    mean_labels: int
    """The bytes of a row's ids and kept columns."""
    stages: list[Stage]

    @property
    def table(self) -> Table:
        return self.labels.table

    @property
    def alternatives(self) -> int:
        return self.table.rows - self.dropped

    @property
    def output_rows(self) -> int:
        return min(self.labels.job.top or self.alternatives, self.alternatives)

    @property
    def batch_rows(self) -> int:
        """For batches that hold labels and scores."""
        return memory.batch_rows(self.widest_labels + 8 * len(score_columns(self.labels.job)))


def prepare(session: Session) -> Prepared:
    table, stages = open_table(session, wanted_columns(session.job))
    labels = Labels(session.job, table)
    _check_table(session, labels)
    return _Survey(session, labels, stages).run()


class _Survey:
    def __init__(self, session: Session, labels: Labels, stages: list[Stage]) -> None:
        self._session, self._labels, self._table, self._stages = session, labels, labels.table, stages
        self._sizes = Sizes.for_rows(labels.table.rows)
        self._blocks = Blocks(labels.table.rows, self._sizes.block_bits)
        session.runner.executor.budget.fit(self._sizes.block_bits)
        self._identities = [self._identity(criterion) for criterion in session.job.criteria]

    def run(self) -> Prepared:
        session, table, job = self._session, self._table, self._session.job
        columns = self._columns()
        distinct = dict(sorted(dict(zip(self._identities, columns, strict=True)).items()))
        work = partial(survey.survey, columns=[*distinct.values()], drop=job.missing == "drop", sizes=self._sizes)
        surveys = self._by_block("survey", work, [[*distinct], job.missing == "drop"])
        tallies = {name: self._tally(surveys, at, column) for at, (name, column) in enumerate(distinct.items())}
        is_fixed = all(pa.types.is_primitive(table.schema.field(key).type) for key in self._labels.keys)
        measure = partial(survey.measure_labels, table=table, blocks=self._blocks, keys=self._labels.keys)
        sizing = [] if is_fixed else [self._by_block("measure", measure, [self._labels.keys, table.provenance.layout])]
        by_block, *_ = session.runner.results([surveys, *sizing, *tallies.values()], "surveying")

        found = [session.runner.facts(tallies[name])[0] for name in self._identities]
        profiles = [Profile(**facts["profile"]) for facts in found]
        gaps = {c.column: profile for c, profile in zip(job.criteria, profiles, strict=True) if profile.missing}
        if gaps and job.missing == "error":
            raise values.missing_error(
                [(name, gap.missing, table.locate(gap.first_missing)) for name, gap in gaps.items()]
            )
        if (dropped := sum(facts["dropped"] for facts in by_block)) == table.rows:
            raise values.all_dropped(table.rows)
        for criterion, profile, facts in zip(job.criteria, profiles, found, strict=True):
            session.warn(measure_of(table, criterion).warning(profile))
            session.warn(values.constant_warning(criterion) if facts["distinct"] in (0, 1) else None)

        flags, digest = Dropped(surveys.files, self._blocks) if dropped else None, hash_of(by_block)
        fixed = [{"widest": 8 * len(self._labels.keys), "total": 8 * len(self._labels.keys) * table.rows}]
        widths = session.runner.facts(sizing[0]) if sizing else fixed
        return Prepared(
            labels=self._labels,
            sizes=self._sizes,
            blocks=self._blocks,
            columns=[replace(column, dropped=flags) for column in columns],
            tallies=[
                Tally(tallies[name], hash_of(name, digest), facts["rows"], facts["ranges"], facts["distinct"])
                for name, facts in zip(self._identities, found, strict=True)
            ],
            missing={name: gap.missing for name, gap in gaps.items()},
            dropped=dropped,
            dropped_rows=flags,
            widest_labels=max(facts["widest"] for facts in widths),
            mean_labels=sum(facts["total"] for facts in widths) // table.rows,
            stages=[*self._stages, *tallies.values()],
        )

    def _columns(self) -> list[KeyColumn]:
        table, blocks, criteria = self._table, self._blocks, self._session.job.criteria
        profiling = {
            name: self._by_block(
                "profile", partial(survey.profile, table=table, blocks=blocks, criterion=criterion), name
            )
            for name, criterion in zip(self._identities, criteria, strict=True)
            if measure_of(table, criterion).needs_profile
        }
        found = dict(zip(profiling, self._session.runner.results([*profiling.values()], "profiling"), strict=True))
        profiles = (Profile.joined(Profile(**facts) for facts in found.get(name, ())) for name in self._identities)
        return [
            KeyColumn(table, blocks, criterion, measure_of(table, criterion).coding(profile))
            for criterion, profile in zip(criteria, profiles, strict=True)
        ]

    def _by_block(self, kind: str, work: partial[Facts], identity: object) -> Stage:
        stage = self._session.maker.about("survey").stage(
            kind,
            work,
            identity=[identity, astuple(self._sizes)],
            tasks=len(self._blocks),
            rows=self._table.rows,
            kept=True,
        )
        self._stages.append(stage)
        return stage

    def _tally(self, surveys: Stage, at: int, column: KeyColumn) -> Stage:
        work = partial(survey.tally, surveys=surveys.files, column=at, sizes=self._sizes)
        maker = self._session.maker.about("survey", column.criterion.column)
        return maker.stage("tally", work, identity=[surveys.name, at], tasks=1, needs=[surveys], kept=True)

    def _identity(self, criterion: Criterion) -> str:
        key, table = criterion_key(criterion), self._table
        reading = [str(table.schema.field(key).type), table.provenance.readings.get(key), table.provenance.layout]
        return hash_of(key, reading, criterion.scale, astuple(self._sizes))


def _check_table(session: Session, labels: Labels) -> None:
    job, table = session.job, labels.table
    problems = [values.type_problem(c, table.schema.field(criterion_key(c)).type) for c in job.criteria]
    require_few_enough_rows(table.rows)
    refuse([*filter(None, problems), *labels.problems()], InputError)
    session.warn(*table.provenance.warnings)
    for name, count in Counter(table.provenance.spellings[c.column] for c in job.criteria).items():
        if count > 1:
            session.warn(f"Column {name!r} is used by {count} criteria, so it counts {count} times.")
