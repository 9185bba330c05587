"""The PROMETHEE I graph of a few alternatives."""

from collections.abc import Sequence

import numpy as np

from promethee_scale.kernels.ranks import relation
from promethee_scale.report.drawing import MUTED, ORANGE, as_svg, badge, canvas


def direct_edges(ranks: Sequence[tuple[int, int]]) -> list[tuple[int, int]]:
    """The outrankings that no chain of others implies."""
    nodes = range(len(ranks))
    beats = {(a, b) for a in nodes for b in nodes if relation(ranks[a], ranks[b]) == "outranks"}
    return sorted((a, b) for a, b in beats if not any((a, c) in beats and (c, b) in beats for c in nodes))


def outranking_graph(ranks: Sequence[tuple[int, int]]) -> str:
    edges, depths = direct_edges(ranks), [0] * len(ranks)
    for _ in ranks:
        for a, b in edges:
            depths[b] = max(depths[b], depths[a] + 1)
    spacing = min(4 / max(map(depths.count, depths)), 1)
    places = np.array(
        [(spacing * (depths[:n].count(d) - (depths.count(d) - 1) / 2), -0.55 * d) for n, d in enumerate(depths)]
    )
    height = max(0.55 * max(depths) + 0.6, 1.6)
    axes = canvas(4.4, height)
    middle = places[:, 1].min() / 2
    axes.set(xlim=(-2.2, 2.2), ylim=(middle - height / 2, middle + height / 2), aspect="equal")
    axes.axis("off")
    for a, b in edges:
        arrow = {"arrowstyle": "-|>", "color": MUTED, "shrinkA": 10, "shrinkB": 10}
        bend = _bend(places[a], places[b], np.delete(places, [a, b], axis=0))
        axes.annotate("", places[b], places[a], arrowprops=arrow | {"connectionstyle": f"arc3,rad={bend}"})
    for number, (x, y) in enumerate(places, 1):
        axes.text(x, y, str(number), **badge(ORANGE)).set_fontsize(11)
    return as_svg(axes)


def _bend(start: np.ndarray, end: np.ndarray, others: np.ndarray) -> float:
    """The slightest curve that keeps an arrow clear of the other nodes."""
    t = np.linspace(0, 1, 40)[:, None]
    sideways = np.array([end[1] - start[1], start[0] - end[0]])

    def clearance(bend: float) -> float:
        curve = (1 - t) ** 2 * start + 2 * t * (1 - t) * ((start + end) / 2 + bend * sideways) + t**2 * end
        return float(np.linalg.norm(curve[:, None] - others, axis=2).min(initial=0.22))

    return max((0, 0.2, -0.2, 0.4, -0.4, 0.6, -0.6), key=clearance)
