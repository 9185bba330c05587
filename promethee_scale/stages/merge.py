"""Stage 4: bring flows back into row order, and weigh them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from promethee_scale.stages.scratch_files import Buckets, read_flags
from promethee_scale.stages.task import Facts, Task


class Weighted(NamedTuple):
    path: str
    weight: float
    less_is_better: bool


def merge(
    path: str, task: Task, flows: Sequence[Weighted], buckets: Buckets, bucket: int, dropped: str | None
) -> Facts:
    """Write one bucket's φ⁺ and φ⁻."""
    with open(path, "wb") as file:
        file.write(_totals(task, flows, buckets, bucket, dropped).data)
    return {}


def net_flow(path: str, task: Task, flows: Weighted, buckets: Buckets, dropped: str | None) -> Facts:
    """Write one criterion's own net flow, for every row."""
    with open(path, "wb") as file:
        for bucket in range(len(buckets)):
            plus, minus = _totals(task, [flows], buckets, bucket, dropped).T
            file.write((plus - minus).data)
    return {}


def _totals(task: Task, flows: Sequence[Weighted], buckets: Buckets, bucket: int, dropped: str | None) -> np.ndarray:
    from promethee_scale.kernels.scatter import add_weighted

    start, stop = buckets.span(bucket)
    totals = np.zeros((stop - start, 2))
    for path, weight, less_is_better in flows:  # Always in the criteria's order, so the rounding never varies.
        task.check()
        add_weighted(buckets.read(path, bucket), weight, less_is_better, totals)
    np.minimum(totals, 1, out=totals)
    if dropped:
        totals[read_flags(dropped, start, stop)] = np.nan
    return totals
