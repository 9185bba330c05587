"""`explain` and `compare`: why an alternative stands where it does."""

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Unpack

import numpy as np
import pyarrow as pa

from promethee_scale.analysis.lookup import definition_of, find_group, find_row, group_of, values_at
from promethee_scale.kernels.ranks import relation
from promethee_scale.model.errors import JobError
from promethee_scale.model.job import Job
from promethee_scale.outputs.labels import label_text
from promethee_scale.runtime.job_stages import own_flow
from promethee_scale.runtime.pipeline import Pipeline
from promethee_scale.runtime.session import Resources, open_session
from promethee_scale.sources.table import criterion_key
from promethee_scale.stages.columns import KeyColumn


@dataclass(frozen=True)
class Contribution:
    column: str
    value: Any
    weight: float
    flow: float
    contribution: float


@dataclass(frozen=True)
class Explanation:
    id: str
    rank: int
    rows: int
    phi: float
    phi_plus: float
    phi_minus: float
    criteria: list[Contribution]
    group: str | None = None


@dataclass(frozen=True)
class Duel:
    column: str
    values: list[Any]
    weight: float
    preference: list[float]


@dataclass(frozen=True)
class Comparison:
    ids: list[str]
    ranks: list[int]
    preference: list[float]
    relation: str
    criteria: list[Duel]
    group: str | None = None


def explain(job: Job, id: object, *, group: object = None, **resources: Unpack[Resources]) -> Explanation:
    """One alternative's rank and flows, and each criterion's contribution to its φ.

    `id` is a value, a tuple for several id columns or for a raster's (row, col), or the row number if the job has no
    id. The result is worked out from the job and its input as they are now. A `work_dir` saves repeating the work.
    `group` is needed only for an id that several groups have.
    """
    with open_session(job, resources) as session:
        pipeline = Pipeline(session)
        prepared = pipeline.prepared
        row, text = find_row(prepared, id, None if group is None else find_group(prepared, group))
        names = ["rank", "phi", "phi_plus", "phi_minus", *map(own_flow, range(len(job.criteria)))]
        rank, phi, plus, minus, *flows = (float(x[0]) for x in pipeline.scores(names).read(names, row, row + 1))
        criteria = [
            Contribution(column.criterion.column, _shown_value(column, row), weight, flow, weight * flow)
            for column, weight, flow in zip(prepared.columns, pipeline.weights, flows, strict=True)
        ]
        _, rows, name = group_of(prepared, row) or (0, prepared.alternatives, None)
        return Explanation(text, int(rank), rows, phi, plus, minus, criteria, name)


def compare(
    job: Job, id: object, other_id: object, *, group: object = None, **resources: Unpack[Resources]
) -> Comparison:
    """Where each of two alternatives wins, π both ways, and their PROMETHEE I relation. Ids are as for `explain`."""
    with open_session(job, resources) as session:
        pipeline = Pipeline(session)
        prepared = pipeline.prepared
        within = None if group is None else find_group(prepared, group)
        rows, texts = zip(*(find_row(prepared, wanted, within) for wanted in (id, other_id)), strict=True)
        own, other = (group_of(prepared, row) for row in rows)
        if own and other and own.number != other.number:
            raise JobError(
                f"{texts[0]!r} is in group {own.name!r} and {texts[1]!r} in {other.name!r}, so they are never "
                "compared. Choose two of one group, or remove group_by."
            )
        names = ["rank", "rank_plus", "rank_minus"]
        scores = pipeline.scores(names)
        first, second = ([int(x[0]) for x in scores.read(names, row, row + 1)] for row in rows)
        duels = []
        for column, weight in zip(prepared.columns, pipeline.weights, strict=True):
            values = values_at(column, rows)
            preference = (0.0, 0.0)
            if all(row in values for row in rows):
                preference = definition_of(column).both_ways(values[rows[0]], np.array([values[rows[1]]]))
            shown = [_shown_value(column, row) for row in rows]
            duels.append(Duel(column.criterion.column, shown, weight, [float(side) for side in preference]))
        overall = [math.fsum(duel.weight * duel.preference[side] for duel in duels) for side in (0, 1)]
        standing = relation((first[1], first[2]), (second[1], second[2]))
        return Comparison(list(texts), [first[0], second[0]], overall, standing, duels, own.name if own else None)


def _shown_value(column: KeyColumn, row: int) -> Any:
    """A cell as JSON can hold it: dates as text, durations in seconds, and None where it is missing."""
    cell = column.table.cell(criterion_key(column.criterion), row)
    if pa.types.is_duration(cell.type):
        return None if cell.null_count else cell.cast(pa.int64())[0].as_py() / column.coding.unit
    if pa.types.is_temporal(cell.type):
        return label_text(cell)[0].as_py()
    value = cell[0].as_py()
    if isinstance(value, Decimal) and value == int(value):
        return int(value)
    if isinstance(value, float | Decimal):
        return float(label_text(cell)[0].as_py()) if math.isfinite(value) else None
    return value
