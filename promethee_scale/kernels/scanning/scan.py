"""The scan of one sorted criterion, whatever its preference function."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from promethee_scale.kernels.chunks import Chunk, SortedKeys
from promethee_scale.kernels.keys import Encoding
from promethee_scale.kernels.scanning.gaussian import Bell
from promethee_scale.kernels.scanning.window import Window
from promethee_scale.model.criterion import Criterion, window_of
from promethee_scale.model.preference import FUNCTIONS


def summarise(chunk: Chunk, encoding: Encoding, criterion: Criterion) -> np.ndarray:
    """The sums that stand for a chunk in `SortedKeys`. They depend on the thresholds."""
    return method_of(encoding, criterion).sums(chunk)


def held(chunks: Sequence[Chunk], encoding: Encoding, criterion: Criterion) -> SortedKeys:
    """Chunks that are all in memory."""
    sums = np.array([summarise(chunk, encoding, criterion) for chunk in chunks])
    return SortedKeys(np.array([chunk.keys[-1] for chunk in chunks]), sums, chunks.__getitem__)


def scan(
    keys: SortedKeys, chunks: range, encoding: Encoding, criterion: Criterion, alternatives: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For each of some consecutive chunks, the unweighted φ⁺ and φ⁻ that its keys have when more is better.

    No bit depends on where the chunks end, on where the scan starts, or on whether equal keys are counted.
    """
    if chunks:
        others = float(max(alternatives - 1, 1))
        yield from method_of(encoding, criterion).scan(keys, chunks, others)


def method_of(encoding: Encoding, criterion: Criterion) -> Bell | Window:
    return _method(encoding, criterion.function, *window_of(criterion))


@lru_cache(maxsize=64, typed=True)
def _method(encoding: Encoding, function: str, lower: float, upper: float) -> Bell | Window:
    between = FUNCTIONS[function].between
    return Bell(encoding, upper) if between == "bell" else Window(encoding, lower, upper, ramp=between == "ramp")
