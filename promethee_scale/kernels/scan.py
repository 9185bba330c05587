"""The scan of one sorted criterion, whatever its preference function."""

from collections.abc import Iterator

import numpy as np

from promethee_scale.kernels.chunks import SortedKeys
from promethee_scale.kernels.gaussian import gaussian_scan
from promethee_scale.kernels.keys import Encoding
from promethee_scale.kernels.window import window_scan
from promethee_scale.model.criterion import Criterion, window_of
from promethee_scale.model.preference import FUNCTIONS


def scan(
    keys: SortedKeys, encoding: Encoding, criterion: Criterion, alternatives: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each chunk, the unweighted φ⁺ and φ⁻ that its rows have when more is better.

    The arrays are reused: consume them before asking for the next. No bit depends on where the chunks end.
    """
    lower, upper = window_of(criterion)
    between = FUNCTIONS[criterion.function].between
    if between == "bell":
        sums = gaussian_scan(keys, encoding, upper)
    else:
        sums = window_scan(keys, encoding, lower, upper, ramp=between == "ramp")
    others = float(max(alternatives - 1, 1))
    for plus, minus in sums:
        plus /= others
        minus /= others
        yield plus, minus
