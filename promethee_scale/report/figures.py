"""The report's plots, as SVG."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, LogNorm
from matplotlib.ticker import EngFormatter, MaxNLocator

from promethee_scale.model.criterion import Criterion, window_of
from promethee_scale.model.preference import FUNCTIONS
from promethee_scale.report.drawing import BLUE, as_plane, as_svg, canvas
from promethee_scale.report.findings import Cloud, Findings
from promethee_scale.report.marks import Plane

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
    axes.tick_params(axis="x", pad=6)
    return as_svg(axes)


def flow_plane(findings: Findings, reached: np.ndarray) -> Plane:
    """`reached` are the least and the greatest coordinates that a mark may come to."""
    axes = canvas()
    _draw_cloud(axes, findings.plane, reached)
    axes.set(xlabel="strength φ⁺", ylabel="weakness φ⁻")
    return as_plane(axes)


def gaia(findings: Findings) -> Plane:
    axes, reach = canvas(), findings.gaia_reach
    _draw_cloud(axes, findings.gaia_cloud, np.zeros((2, 2)))
    axes.set(xlim=(-1.35 * reach, 1.35 * reach), ylim=(-1.2 * reach, 1.2 * reach), aspect="equal")
    axes.set(xlabel="first component", ylabel="second component")
    return as_plane(axes)


def _draw_cloud(axes: Axes, cloud: Cloud, reached: np.ndarray) -> None:
    if cloud.dots is not None:
        axes.plot(*cloud.dots, "o", ms=4, color=BLUE, alpha=0.5, mew=0)
    else:
        extent = (cloud.low[0], cloud.high[0], cloud.low[1], cloud.high[1])
        counts = np.ma.masked_equal(cloud.density, 0)
        axes.imshow(counts, _DENSITY, LogNorm(1), aspect="auto", interpolation="none", origin="lower", extent=extent)
    low, high = np.minimum(cloud.low, reached[0]), np.maximum(cloud.high, reached[1])
    margin = np.maximum(0.1 * (high - low), 0.02)
    (left, bottom), (right, top) = low - margin, high + margin
    axes.set(xlim=(left, right), ylim=(bottom, top))
    axes.locator_params(nbins=5)
