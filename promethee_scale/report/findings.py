"""The numbers behind the report: exact over every row, and of a size that does not grow with the rows."""

from dataclasses import dataclass

import numpy as np

from promethee_scale.analysis.gaia import Gaia, gaia_plane
from promethee_scale.analysis.lookup import Group, id_texts
from promethee_scale.analysis.weight_stability import Stability, best_rows, find_stability, scores_in
from promethee_scale.runtime.job_stages import own_flow
from promethee_scale.runtime.pipeline import Pipeline
from promethee_scale.sources.grid import Grid
from promethee_scale.stages.scores import Scores

TOP = 10
_MOST_DOTS = 1_000
_BINS = 120
_MAP_PIXELS = 560


@dataclass(frozen=True)
class Leader:
    row: int
    id: str
    rank: int
    partial_ranks: tuple[int, int]
    phi: float
    plus: float
    minus: float
    flows: np.ndarray


class Cloud:
    """Points in a plane: themselves while they are few, and else their density. It takes two passes."""

    def __init__(self, rows: int) -> None:
        self.low, self.high = np.full(2, np.inf), np.full(2, -np.inf)
        self.dots = np.zeros((2, 0)) if rows <= _MOST_DOTS else None
        self.density = np.zeros((_BINS, _BINS))

    def measure(self, points: np.ndarray) -> None:
        self.low = np.minimum(self.low, points.min(axis=1) - 1e-3)
        self.high = np.maximum(self.high, points.max(axis=1) + 1e-3)

    def count(self, points: np.ndarray) -> None:
        if self.dots is not None:
            self.dots = np.hstack([self.dots, points])
        across, up = ((points.T - self.low) / (self.high - self.low) * _BINS).astype(int).T
        self.density += np.bincount(up * _BINS + across, minlength=_BINS**2).reshape(_BINS, _BINS)


@dataclass(frozen=True)
class Findings:
    group: Group | None
    rows: int
    leaders: list[Leader]
    histogram: tuple[np.ndarray, np.ndarray]
    plane: Cloud
    gaia: Gaia
    gaia_cloud: Cloud
    best_stays: Stability
    podium_stays: Stability
    map: np.ndarray | None


def gather(pipeline: Pipeline, group: Group | None) -> Findings:
    prepared = pipeline.prepared
    own = [own_flow(position) for position in range(len(pipeline.weights))]
    names = ["rank", "rank_plus", "rank_minus", "phi", "phi_plus", "phi_minus", *own]
    scores, count = scores_in(pipeline, group, names), group.size if group else prepared.alternatives
    rows, leaders = best_rows(scores, TOP).tolist(), []
    for row, name in zip(rows, id_texts(prepared, rows), strict=True):
        rank, by_plus, by_minus, phi, plus, minus, *flows = np.hstack(scores.read(names, row, row + 1)).tolist()
        leaders.append(Leader(row, name, int(rank), (int(by_plus), int(by_minus)), phi, plus, minus, np.array(flows)))

    gaia = gaia_plane((np.array(flows) for _, flows in scores.batches(own)), pipeline.weights)
    plane, gaia_cloud = Cloud(count), Cloud(count)
    worst = leaders[0].phi
    for _, (phi, plus, minus, *flows) in scores.batches(names[3:]):
        plane.measure(np.array([plus, minus]))
        gaia_cloud.measure(gaia.axes.T @ flows)
        worst = min(worst, phi.min())
    edges = np.linspace(worst - 1e-3, leaders[0].phi + 1e-3, min(max(int(count**0.5), 12), 60) + 1)
    counts = np.zeros(len(edges) - 1)
    for _, (phi, plus, minus, *flows) in scores.batches(names[3:]):
        plane.count(np.array([plus, minus]))
        gaia_cloud.count(gaia.axes.T @ flows)
        counts += np.histogram(phi, len(counts), (edges[0], edges[-1]))[0]
    grid = prepared.table.grid
    stable = [find_stability(pipeline, top, group) for top in (1, 3)]
    return Findings(
        group,
        count,
        leaders,
        (counts, edges),
        plane,
        gaia,
        gaia_cloud,
        stable[0],
        stable[1],
        _map(scores, grid) if grid else None,
    )


def _map(scores: Scores, grid: Grid) -> np.ndarray:
    """The mean φ of square blocks of cells."""
    block = -(-max(grid.width, grid.height) // _MAP_PIXELS)
    height, width = -(-grid.height // block), -(-grid.width // block)
    sums, counts = np.zeros((2, height * width))
    for cells, (phi,) in scores.batches(["phi"]):
        row, col = np.divmod(cells, grid.width)
        pixels = row // block * width + col // block
        sums += np.bincount(pixels, phi, len(sums))
        counts += np.bincount(pixels, minlength=len(counts))
    return np.divide(sums, counts, out=np.full(len(sums), np.nan), where=counts > 0).reshape(height, width)
