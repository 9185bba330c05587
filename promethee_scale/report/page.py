"""`write_report`: the findings and the figures as one HTML page."""

import os
from importlib.resources import files
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from promethee_scale.analysis.lookup import find_group
from promethee_scale.model.criterion import Criterion, relative_thresholds, window_of
from promethee_scale.model.errors import JobError, import_extra
from promethee_scale.model.job import Job, Location
from promethee_scale.model.locations import absolute, is_url, names_a_folder, redact, shown
from promethee_scale.model.names import counted
from promethee_scale.model.version import VERSION
from promethee_scale.outputs.publishing import publish
from promethee_scale.report.findings import Findings, gather
from promethee_scale.runtime import disk
from promethee_scale.runtime.folders import hidden_folder
from promethee_scale.runtime.pipeline import Pipeline
from promethee_scale.runtime.session import Resources, open_session

_COLOURS = (
    "#2563a8",
    "#15803d",
    "#9333ea",
    "#b45309",
    "#0e7490",
    "#be185d",
    "#4d7c0f",
    "#6d4c41",
    "#4338ca",
    "#b91c1c",
)
_WEIGHTINGS = {
    "ahp": "comparisons of each pair of criteria (AHP)",
    "order": "the order of the criteria (rank-order centroid)",
    "entropy": "how much each criterion varies (entropy)",
    "critic": "how much each criterion varies and disagrees with the others (CRITIC)",
}
_OTHERS = "#6b7280"
_MOST_DRAWN = 100
_GRAPH_NODES = 7


def write_report(
    job: Job, html: Location | None = None, *, group: object = None, **resources: Unpack[Resources]
) -> Path | str:
    """Write a self-contained page on the job's ranking, by default as report.html beside the output.

    A job with `group_by` needs the `group` that the page is about.
    """
    for module in ("jinja2", "matplotlib"):
        import_extra(module, "report", "The report")
    with open_session(job, resources, extras=["report"]) as session:
        beside = "." if is_url(session.output) else os.path.dirname(os.path.normpath(session.output))
        location = absolute(html or os.path.join(beside, "report.html"))
        if not location.lower().endswith((".html", ".htm")) or os.path.isdir(location):
            raise JobError(f"The report must be a file whose name ends in .html, not {shown(location)}.")
        if names_a_folder(session.output) and location.startswith(session.output):
            raise JobError(f"{shown(location)} lies in the output folder, which a run replaces. Keep them apart.")
        with hidden_folder(location, exclusive=True) as staging:
            pipeline = Pipeline(session)
            page = Path(staging, "page")
            text = _render(pipeline, gather(pipeline, find_group(pipeline.prepared, group)))
            session.require_unchanged_input()
            with disk.filling(os.path.dirname(staging)):
                page.write_text(text, encoding="utf-8")
                publish(str(page), location, staging)
    return location if is_url(location) else Path(location)


def _render(pipeline: Pipeline, findings: Findings) -> str:
    import jinja2
    import matplotlib.style

    from promethee_scale.report import drawing, figures
    from promethee_scale.report.outranking_graph import outranking_graph

    session, prepared = pipeline.session, pipeline.prepared
    criteria, weights, grid = prepared.rule.criteria, np.array(pipeline.weights), prepared.table.grid
    heaviest = sorted(np.argsort(-weights, kind="stable")[: len(_COLOURS)].tolist())
    letters = {k: (chr(ord("A") + place), _COLOURS[place]) for place, k in enumerate(heaviest)}
    with matplotlib.style.context(["default", drawing.STYLE]):
        cards = []
        for k, criterion in enumerate(criteria):
            letter, colour = letters.get(k, ("", _OTHERS))
            cards.append(
                {
                    "criterion": criterion,
                    "letter": letter,
                    "colour": colour,
                    "weight": weights[k],
                    "words": _in_words(criterion, session.job.criteria[k]),
                    "figure": figures.preference_function(criterion, colour) if k < _MOST_DRAWN else "",
                    "best": findings.best_stays.criteria[k],
                    "podium": findings.podium_stays.criteria[k],
                }
            )
        plots = {
            "distribution": figures.distribution(findings),
            "plane": figures.flow_plane(findings),
            "graph": outranking_graph([leader.partial_ranks for leader in findings.leaders[:_GRAPH_NODES]]),
            "gaia": figures.gaia(findings, letters),
            "map": figures.flow_map(findings, grid) if grid else None,
        }
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"counted": counted, "brief": _brief, "named": lambda name: _named(name, pipeline)}
    template = environment.from_string(files(__package__).joinpath("page.html.j2").read_text(encoding="utf-8"))
    return template.render(
        session=session,
        prepared=prepared,
        inputs=[redact(file.location).rpartition("/")[2] for file in session.source.files],
        findings=findings,
        cards=cards,
        plots=plots,
        bars=_stacked_bars(findings, weights, letters),
        graph_nodes=min(len(findings.leaders), _GRAPH_NODES),
        weighting=_WEIGHTINGS.get(session.job.weights or ""),
        version=VERSION,
    )


def _brief(text: str, most: int) -> str:
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _named(name: str, pipeline: Pipeline) -> str:
    """An id for a sentence, where a bare 427,992 would read as one number."""
    if pipeline.prepared.table.grid:
        return "row {}, col {}".format(*name.split(","))
    return _brief(name, 120) if pipeline.session.job.id else f"row {name}"


def _in_words(criterion: Criterion, stated: Criterion) -> str:
    """`stated` is as the job has it, with any relative thresholds."""
    lower, upper = window_of(criterion)
    q, p = f"{lower:,.10g}", f"{upper:,.10g}"
    words = {
        "usual": "Any lead is a full preference.",
        "u_shape": f"A lead up to q = {q} does not matter. A larger one is a full preference.",
        "v_shape": f"Preference grows with the lead, and is full from p = {p}.",
        "level": f"A lead up to q = {q} does not matter, one up to p = {p} counts half, and a larger one in full.",
        "linear": f"A lead up to q = {q} does not matter. Preference then grows, and is full from p = {p}.",
        "gaussian": f"Preference grows smoothly with the lead, fastest at s = {p}.",
    }[criterion.function]
    grades = f" Grades, lowest first: {_brief(', '.join(criterion.scale), 200)}." if criterion.scale else ""
    relative = " and ".join(f"{key} is {getattr(stated, key)}" for key in relative_thresholds(stated))
    if relative:
        is_constant = criterion.function != stated.function
        words = (
            f"It is constant, so where {relative}, that comes to 0."
            if is_constant
            else f"{words} In the job, {relative}."
        )
    words += f" Its value is {_brief(stated.value, 200)}." if stated.value else ""
    return f"{'More' if criterion.direction == 'max' else 'Less'} is better. {words}{grades}"


def _stacked_bars(findings: Findings, weights: np.ndarray, letters: dict[int, tuple[str, str]]) -> dict[str, Any]:
    """For each leader, its contributions left and right of a common zero, in percent of the bar's width."""
    contributions = np.array([leader.flows * weights for leader in findings.leaders])
    rest = np.delete(contributions, list(letters), axis=1).sum(axis=1, keepdims=True)
    parts = np.hstack([contributions[:, list(letters)], rest])
    left, right = (np.maximum(sign * parts, 0).sum(axis=1).max() for sign in (-1, 1))
    scale = 100 / (left + right or 1)
    rows = []
    for values in parts:
        ends, segments = [left, left], []
        for value, (letter, colour) in zip(values, [*letters.values(), ("others", _OTHERS)], strict=True):
            start = ends[int(value > 0)]
            ends[int(value > 0)] += value
            if value:
                place = {"left": min(start, start + value) * scale, "width": abs(value) * scale}
                segments.append(place | {"colour": colour, "letter": letter, "value": value})
        rows.append(segments)
    return {"zero": left * scale, "rows": rows}
