"""The columns that a run computes, each described once for every writer and reader."""

from typing import NamedTuple


class Score(NamedTuple):
    name: str
    type: str
    """As Arrow names it."""
    is_carried: bool = True
    """Whether it travels with its row through the last sort. The others are worked out after it."""


CLASS = "class"
FLOW_SCORES = (
    Score("rank", "int64", is_carried=False),
    Score("phi", "double", is_carried=False),
    Score("phi_plus", "double"),
    Score("phi_minus", "double"),
)
PARTIAL_SCORES = (Score("rank_plus", "int64"), Score("rank_minus", "int64"), Score("unbeaten", "bool"))
CLASS_SCORE = Score(CLASS, "string")
FLOW_COLUMNS = tuple(score.name for score in FLOW_SCORES)
_OWN_FLOW = "flow_"


def own_flow_score(column: str) -> Score:
    """A criterion's unweighted net flow."""
    return Score(_OWN_FLOW + column, "double")


def score_named(name: str) -> Score | None:
    """For a column of an output whose job is not at hand."""
    if name.startswith(_OWN_FLOW):
        return own_flow_score(name.removeprefix(_OWN_FLOW))
    return next((score for score in (*FLOW_SCORES, *PARTIAL_SCORES, CLASS_SCORE) if score.name == name), None)
