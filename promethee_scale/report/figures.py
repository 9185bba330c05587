"""The report's plots, as SVG."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import EngFormatter, MaxNLocator

from promethee_scale.model.criterion import Criterion, window_of
from promethee_scale.model.preference import FUNCTIONS
from promethee_scale.report.drawing import BLUE, INK, ORANGE, as_svg, badge, canvas, pin
from promethee_scale.report.findings import Cloud, Findings
from promethee_scale.sources.grid import Grid

_DENSITY = LinearSegmentedColormap.from_list("density", ["#e6edf5", "#8ba7c7"])


def preference_function(criterion: Criterion, colour: str) -> str:
    function = FUNCTIONS[criterion.function]
    lower, upper = window_of(criterion)
    start, end = (lower / upper, 1.0) if upper else (0.0, 0.0)
    axes = canvas(2.3, 1.25)
    if function.between == "bell":
        x = np.linspace(0, 3, 40)
        axes.plot(x, 1 - np.exp(-x * x / 2), color=colour, lw=2)
    else:
        middle = (0.5, 0.5) if function.between == "half" else (0, 1)
        axes.plot([0, start, start, end, end, 1.5], [0, 0, *middle, 1, 1], color=colour, lw=2)
    ticks = {start: function.lower or "0", end: function.upper or "0"}
    if 0 < end - start < 0.12:
        ticks = {end: "q, p"}
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set(yticks=[0, 1], ylim=(-0.08, 1.08), ylabel="P")
    return as_svg(axes)


def distribution(findings: Findings) -> str:
    axes = canvas()
    axes.stairs(*findings.histogram, fill=True, color=BLUE)
    axes.set(xlabel="net flow φ", ylabel="alternatives")
    axes.yaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=EngFormatter(sep=""))
    axes.locator_params(axis="x", nbins=5)
    return as_svg(axes)


def flow_plane(findings: Findings) -> str:
    axes = canvas()
    _draw_cloud(axes, findings.plane)
    axes.set(xlabel="strength φ⁺", ylabel="weakness φ⁻")
    pin(axes, _mark_leaders(axes, [(leader.plus, leader.minus) for leader in findings.leaders]))
    return as_svg(axes)


def gaia(findings: Findings, letters: Mapping[int, tuple[str, str]]) -> str:
    """`letters` has the letter and the colour of each criterion to draw."""
    axes, cloud, plane = canvas(), findings.gaia_cloud, findings.gaia
    reach = max(float(np.abs([cloud.low, cloud.high]).max()), 0.1)
    _draw_cloud(axes, cloud)
    axes.set(xlim=(-1.35 * reach, 1.35 * reach), ylim=(-1.2 * reach, 1.2 * reach), aspect="equal")
    axes.set(xlabel="first component", ylabel="second component")
    arrows = [(plane.axes[k], letter, colour, 1.4) for k, (letter, colour) in letters.items()]
    marks = []
    for direction, text, colour, width in [*arrows, (plane.decision, "π", INK, 3)]:
        tip = direction * reach
        axes.plot([0, tip[0]], [0, tip[1]], color=colour, lw=width, solid_capstyle="round")
        marks.append((tip, text, badge(colour, "round")))
    marks += _mark_leaders(axes, [leader.flows @ plane.axes for leader in findings.leaders])
    pin(axes, marks)
    return as_svg(axes)


def flow_map(findings: Findings, grid: Grid) -> str:
    assert findings.map is not None
    axes = canvas(4.8, min(max(3.1 * grid.height / grid.width, 1.6), 5) + 0.6, "compressed")
    extent = (0, grid.width, grid.height, 0)
    aspect: Any = "equal" if 1 / 3 < grid.width / grid.height < 3 else "auto"
    image = axes.imshow(findings.map, cmap="viridis", interpolation="none", extent=extent, aspect=aspect)
    axes.figure.colorbar(image, label="net flow φ", shrink=0.8)
    axes.set(xlabel="col", ylabel="row")
    axes.locator_params(nbins=4, integer=True)
    cells = [np.array(divmod(leader.row, grid.width))[::-1] + 0.5 for leader in findings.leaders]
    pin(axes, _mark_leaders(axes, cells))
    return as_svg(axes)


def _draw_cloud(axes: Axes, cloud: Cloud) -> None:
    if cloud.dots is not None:
        axes.plot(*cloud.dots, "o", ms=4, color=BLUE, alpha=0.5, mew=0)
    else:
        extent = (cloud.low[0], cloud.high[0], cloud.low[1], cloud.high[1])
        counts = np.ma.masked_equal(cloud.density, 0)
        axes.imshow(counts, _DENSITY, LogNorm(1), aspect="auto", interpolation="none", origin="lower", extent=extent)
    margin = np.maximum(0.14 * (cloud.high - cloud.low), 0.02)
    (left, bottom), (right, top) = cloud.low - margin, cloud.high + margin
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.locator_params(nbins=5)


def _mark_leaders(axes: Axes, points: Sequence[Any]) -> list[tuple[Any, str, dict[str, Any]]]:
    """Dot the best five, and give their badges."""
    best = points[:5]
    axes.plot(
        *np.transpose(best), "o", ms=4.5, color=ORANGE, mec="white", mew=0.5, zorder=5, scalex=False, scaley=False
    )
    return [(point, str(number), badge(ORANGE)) for number, point in enumerate(best, 1)]
