"""The GAIA plane: the two principal components of the unicriterion flows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Gaia:
    axes: np.ndarray
    """Each criterion's axis in the plane, one row each. Flows times this are coordinates."""
    decision: np.ndarray
    """The projection of the weights, scaled to length 1 beforehand."""
    kept: float
    """The share of the variance that the plane keeps."""


def gaia_plane(batches: Iterable[np.ndarray], weights: Sequence[float]) -> Gaia:
    """From batches of flows with one row for each criterion. Net flows sum to 0, so they need no centring."""
    scatter = np.zeros((len(weights), len(weights)))
    for flows in batches:
        scatter += flows @ flows.T
    variances, vectors = np.linalg.eigh(scatter)
    axes = np.zeros((len(weights), 2))
    axes[:, : len(weights)] = vectors[:, ::-1][:, :2]
    direction = np.array(weights) / np.linalg.norm(weights)
    axes *= np.where(direction @ axes < 0, -1, 1)  # A component's sign is free: let better lie right and up.
    total = variances.sum()
    return Gaia(axes, direction @ axes, min(float(variances[-2:].sum() / total), 1.0) if total > 0 else 1.0)
