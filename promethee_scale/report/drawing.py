"""What all the report's figures share. They hold numbers and letters only: users' text stays in the HTML."""

import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

INK, MUTED, BLUE, ORANGE = "#1d2733", "#5b6775", "#2563a8", "#c2410c"
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "promethee-scale",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    **dict.fromkeys(("axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"), MUTED),
}
_BADGE_POINTS = 19


def canvas(width: float = 4.4, height: float = 3.7, layout: Any = "constrained") -> Axes:
    """Narrow enough to be read on a phone."""
    return Figure((width, height), layout=layout).subplots()


def as_svg(axes: Axes) -> str:
    text = io.StringIO()
    figure: Any = axes.figure
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"|<style.*?</style>', "", svg[svg.index("<svg") :], flags=re.S)
    return re.sub(r"\s+", " ", svg)


def badge(colour: str, shape: str = "circle") -> dict[str, Any]:
    box = {"boxstyle": f"{shape},pad=0.22", "fc": colour, "ec": "white", "lw": 0.8}
    return {"color": "white", "fontsize": 8.5, "fontweight": "bold", "ha": "center", "va": "center", "bbox": box}


def pin(axes: Axes, marks: Sequence[tuple[Sequence[float], str, dict[str, Any]]]) -> None:
    """Tie a badge to each point, at the nearest spot that is inside the axes and clear of the others."""
    figure: Any = axes.figure
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    gap = _BADGE_POINTS * figure.dpi / 72
    points = axes.transData.transform([point for point, _, _ in marks])
    box = axes.get_window_extent()
    spots = np.mgrid[box.x0 + gap / 2 : box.x1 - gap / 2 : 3, box.y0 + gap / 2 : box.y1 - gap / 2 : 3].reshape(2, -1).T
    centre = np.mean(box.get_points(), axis=0)
    crowding = sum(np.hypot(*(spots - point).T) < 0.65 * gap for point in points) * 1e4
    for at, (point, text, look) in zip(points, marks, strict=True):
        inward = np.hypot(*(at - centre)) - np.hypot(*(spots - centre).T)  # Outward keeps a badge off its own axis.
        spot = spots[np.argmin(np.hypot(*(spots - at).T) + 0.4 * inward + crowding)]
        crowding = crowding + 1e6 * (np.hypot(*(spots - spot).T) < gap)
        x, y = axes.transData.inverted().transform(spot)
        axes.plot([point[0], x], [point[1], y], color=look["bbox"]["fc"], lw=0.6, scalex=False, scaley=False)
        axes.text(x, y, text, zorder=6, **look)
