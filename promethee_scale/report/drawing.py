"""What all the report's figures share. They hold numbers and letters only: users' text stays in the HTML."""

import io
import re
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from promethee_scale.report.marks import Plane

INK, MUTED, BLUE, ORANGE = "#1d2733", "#5b6775", "#2563a8", "#c2410c"
STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "promethee-scale",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    **dict.fromkeys(("axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"), MUTED),
}


def canvas(width: float = 4.4, height: float = 3.7, layout: Any = "constrained") -> Axes:
    """Narrow enough to be read on a phone."""
    return Figure((width, height), layout=layout).subplots()


def as_svg(axes: Axes) -> str:
    text = io.StringIO()
    figure: Any = axes.figure
    figure.savefig(text, format="svg", dpi=170, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = text.getvalue()
    svg = re.sub(r' xmlns(:\w+)?="[^"]*"|<style.*?</style>', "", svg[svg.index("<svg") :], flags=re.S)
    return re.sub(r"\s+", " ", svg)


def badge(colour: str) -> dict[str, Any]:
    box = {"boxstyle": "circle,pad=0.22", "fc": colour, "ec": "white", "lw": 0.8}
    return {"color": "white", "fontsize": 8.5, "fontweight": "bold", "ha": "center", "va": "center", "bbox": box}


def as_plane(axes: Axes) -> Plane:
    """With what it takes to put marks on it."""
    figure: Any = axes.figure
    figure.set_dpi(72)
    for _ in range(2):  # Axes of a fixed aspect get other ticks once they are laid out.
        figure.draw_without_rendering()
    figure.set_layout_engine("none")
    box, height = axes.get_window_extent(), figure.bbox.height
    origin, unit = axes.transData.transform([(0, 0), (1, 1)]) * [1, -1] + [0, height]
    edges = [float(edge) for edge in (box.x0, height - box.y1, box.x1, height - box.y0)]
    return Plane(as_svg(axes), edges, origin.tolist(), (unit - origin).tolist())
