"""What the other rows of a file add up to: the evidence that a suspect's numbers are held against."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa

from promethee_scale.formats.sheets.text import numbers

MOST_COLUMNS = 8
COUNT, SUM, SQUARES, LOW, HIGH = range(5)
_SAMPLE = 256


def add_up(
    batches: Iterable[list[pa.Array]],
    rows: int,
    places: Sequence[int],
    decimals: Sequence[str | None],
    check: Callable[[], None],
) -> dict[str, Any]:
    """For some stored cells: the numbers at the suspects' places, the sums between those, and a sample."""
    cuts, width = np.array(places, np.int64), len(decimals)
    own, between = np.full((len(cuts), width), np.nan), _no_rows(len(cuts) + 1, width)
    sample, stride, first = [], -(-rows // _SAMPLE), 0
    for columns in batches:
        check()
        values = np.array([numbers.as_far_as_possible(*pair) for pair in zip(columns, decimals, strict=True)])
        values[~(np.abs(values) < 1e140)] = np.nan  # So that their squares add up.
        low, high = np.searchsorted(cuts, [first, first + values.shape[1]])
        here = cuts[low:high] - first
        own[low:high] = values[:, here].T
        values[:, here] = np.nan
        for gap, part in enumerate(np.split(values, here, axis=1), low):
            between[gap] = _joined(np.array([between[gap], _sums(part)]))
        sample += values[:, -first % stride :: stride].T.tolist()
        first += values.shape[1]
    return {"own": own.tolist(), "between": between.tolist(), "sample": sample}


def _no_rows(*shape: int) -> np.ndarray:
    return np.tile([0, 0, 0, np.inf, -np.inf], (*shape, 1))


def _sums(values: np.ndarray) -> np.ndarray:
    """Of each array row."""
    present = ~np.isnan(values)
    known = values if present.all() else np.where(present, values, 0)
    low, high = np.fmin.reduce(values, axis=1, initial=np.inf), np.fmax.reduce(values, axis=1, initial=-np.inf)
    return np.column_stack([present.sum(axis=1), known.sum(axis=1), np.einsum("ij,ij->i", known, known), low, high])


def _joined(parts: np.ndarray) -> np.ndarray:
    return np.column_stack([parts[..., :LOW].sum(axis=0), parts[..., LOW].min(axis=0), parts[..., HIGH].max(axis=0)])


@dataclass(frozen=True)
class Figures:
    own: np.ndarray
    """Each suspect's number in each column, or NaN."""
    between: np.ndarray
    """The sums of the rows before each suspect, and after the last."""
    sample: np.ndarray
    """Of those rows. It has them all, if they are few."""

    @classmethod
    def of(cls, spans: Sequence[dict[str, Any]], width: int) -> "Figures":
        """From what `add_up` gave for each span of a file."""
        between = [_no_rows(width)]
        for span in spans:
            first, *rest = np.array(span["between"])
            between[-1:] = [_joined(np.array([between[-1], first])), *rest]
        own, sample = (
            np.array([row for span in spans for row in span[key]]).reshape(-1, width) for key in ("own", "sample")
        )
        return cls(own, np.array(between), sample)

    @classmethod
    def none(cls, suspects: int) -> "Figures":
        return cls(np.zeros((suspects, 0)), _no_rows(suspects + 1, 0), np.zeros((0, 0)))

    def over(self, first: int, last: int, counted: np.ndarray) -> np.ndarray:
        """The sums from the rows before one suspect to those before another, with the suspects that are `counted`."""
        own = self.own[first:last][counted[first:last]]
        return _joined(np.array([*self.between[first : last + 1], _sums(own.T)]))

    def without(self, noted: np.ndarray, others: list[int]) -> np.ndarray:
        """The sums of all rows but the suspects that are `noted`, and some others."""
        counted = ~noted
        counted[others] = False
        return self.over(0, len(counted), counted)
