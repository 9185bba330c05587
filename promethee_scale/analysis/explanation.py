"""`explain` and `compare`: why an alternative stands where it does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from promethee_scale.analysis.by_definition import own_flows
from promethee_scale.analysis.class_reasons import Assignment, assignments
from promethee_scale.analysis.lookup import definition_of, find_group, find_row, group_of, shown_values, values_at
from promethee_scale.analysis.stored_output import stored_scores
from promethee_scale.engine.pipeline import Pipeline, open_pipeline
from promethee_scale.engine.session import Resources, open_session
from promethee_scale.kernels.ranks import relation
from promethee_scale.model.errors import JobError
from promethee_scale.model.job import Job
from promethee_scale.model.preference import TIE
from promethee_scale.model.scores import FLOW_COLUMNS
from promethee_scale.table.display import Displayed


@dataclass(frozen=True)
class Contribution:
    column: str
    value: Any
    weight: float
    flow: float
    contribution: float


@dataclass(frozen=True)
class Explanation(Displayed):
    id: str
    rank: int
    rows: int
    phi: float
    phi_plus: float
    phi_minus: float
    criteria: list[Contribution]
    group: str | None = None
    class_: str | None = None
    assignment: Assignment | None = None


@dataclass(frozen=True)
class Duel:
    column: str
    values: list[Any]
    weight: float
    preference: list[float]


@dataclass(frozen=True)
class Comparison(Displayed):
    ids: list[str]
    ranks: list[int]
    preference: list[float]
    relation: str
    criteria: list[Duel]
    group: str | None = None


def explain(job: Job, id: object, *, group: object = None, **resources: Unpack[Resources]) -> Explanation:
    """One alternative's rank and flows, and each criterion's contribution to its φ.

    `id` is a value, a tuple for several id columns or for a raster's (row, col), or the row number if the job has no
    id. The rank comes from the output if that is up to date, and nothing is then sorted. Else it is worked out anew.
    `group` is needed only for an id that several groups have.
    """
    with open_session(job, resources) as session:
        pipeline = open_pipeline(session)
        prepared = pipeline.prepared
        row, text = find_row(prepared, id, None if group is None else find_group(prepared, group))
        each = own_flows(session, prepared, [row])
        if stored := stored_scores(session, prepared, [row], np.tensordot(pipeline.weights, each, 1)):
            rank, phi, plus, minus = stored[0].values()
        else:
            rank, phi, plus, minus = pipeline.scores(FLOW_COLUMNS).at(FLOW_COLUMNS, [row])[:, 0].tolist()
        flows = (each[:, 0, 0] - each[:, 0, 1]).tolist()
        criteria = [
            Contribution(column.criterion.column, shown_values(prepared, column, [row])[0], weight, flow, weight * flow)
            for column, weight, flow in zip(prepared.columns, pipeline.weights, flows, strict=True)
        ]
        _, rows, name = group_of(prepared, row) or (0, prepared.alternatives, None)
        why = assignments(prepared, [row])[0] if prepared.classifier else None
        return Explanation(text, int(rank), rows, phi, plus, minus, criteria, name, why.name if why else None, why)


def compare(
    job: Job, id: object, other_id: object, *, group: object = None, **resources: Unpack[Resources]
) -> Comparison:
    """Where each of two alternatives wins, π both ways, and their PROMETHEE I relation. Ids are as for `explain`."""
    with open_session(job, resources) as session:
        pipeline = open_pipeline(session)
        prepared = pipeline.prepared
        within = None if group is None else find_group(prepared, group)
        rows, texts = zip(*(find_row(prepared, wanted, within) for wanted in (id, other_id)), strict=True)
        own, other = (group_of(prepared, row) for row in rows)
        if own and other and own.number != other.number:
            raise JobError(
                f"{texts[0]!r} is in group {own.name!r} and {texts[1]!r} in {other.name!r}, so they are never "
                "compared. Choose two of one group, or remove group_by."
            )
        first, second = _ranks(pipeline, rows)
        duels = []
        for column, weight in zip(prepared.columns, pipeline.weights, strict=True):
            values = values_at(column, rows)
            preference = (0.0, 0.0)
            if all(row in values for row in rows):
                preference = definition_of(column).both_ways(values[rows[0]], np.array([values[rows[1]]]))
            shown = shown_values(prepared, column, rows)
            duels.append(Duel(column.criterion.column, shown, weight, [float(side) for side in preference]))
        overall = [math.fsum(duel.weight * duel.preference[side] for duel in duels) for side in (0, 1)]
        standing = relation((first[1], first[2]), (second[1], second[2]))
        return Comparison(list(texts), [first[0], second[0]], overall, standing, duels, own.name if own else None)


def _ranks(pipeline: Pipeline, rows: Sequence[int]) -> list[list[int]]:
    """For each of two rows: its rank, and two numbers that stand to the other's as their rank_plus and rank_minus."""
    session, prepared = pipeline.session, pipeline.prepared
    flows = np.tensordot(pipeline.weights, own_flows(session, prepared, rows), 1)
    if stored := stored_scores(session, prepared, rows, flows):
        first, second = stored
        leads = [first["phi_plus"] - second["phi_plus"], second["phi_minus"] - first["phi_minus"]]
        # Between these bounds, a chain of other rows could tie the two.
        if not any(TIE < abs(lead) <= prepared.alternatives * TIE for lead in leads):
            places = [(lead < -TIE) - (lead > TIE) for lead in leads]
            return [[int(first["rank"]), *places], [int(second["rank"]), 0, 0]]
    names = ["rank", "rank_plus", "rank_minus"]
    return pipeline.scores(names).at(names, rows).T.astype(int).tolist()
