"""What a row's numbers would be if it were a statistic or a row of weights, and how finely its cells show them."""

import re

import numpy as np

from promethee_scale.sources.screening.figures import COUNT, HIGH, LOW, SQUARES, SUM


def statistics(kind: str, sums: np.ndarray, own: np.ndarray, sample: np.ndarray) -> list[np.ndarray]:
    """Each form that a statistic may take, for each column."""
    count = sums[:, COUNT]
    if kind == "deviation":
        squares = np.maximum(sums[:, SQUARES] - sums[:, SUM] ** 2 / count, 0)
        return [form for rows in (count, count - 1) for form in (squares / rows, np.sqrt(squares / rows))]
    if kind == "median":
        return [np.array([_median(*each) for each in zip(sample.T, count, own, strict=True)])]
    low, high, total = sums[:, LOW], sums[:, HIGH], sums[:, SUM]
    forms = {"total": [total], "mean": [total / count], "min": [low], "max": [high], "extreme": [low, high]}
    return forms.get(kind, [count])


def _median(sample: np.ndarray, count: float, own: float) -> float:
    """From a sample that is not all the rows, it is the nearest value that the median could well have."""
    if not len(sample := sample[~np.isnan(sample)]):
        return np.nan
    return float(np.median(sample) if len(sample) >= count else np.clip(own, *np.quantile(sample, [0.4, 0.6])))


def are_shares(values: np.ndarray) -> bool:
    return bool(values.min() >= 0 and min(abs(values.sum() - 1), abs(values.sum() / 100 - 1)) <= 0.011)


def small_number(cell: str) -> float | None:
    """Of a small number, which has no thousands."""
    try:
        return float(cell.replace(",", ".").replace("−", "-").replace(" ", "").replace("%", "e-2"))
    except ValueError:
        return None


def last_digit(cell: str) -> float:
    """What the last digit that a cell shows is worth. A mark before three digits may be for thousands."""
    found = re.search(r"(?:[.,](\d+))?(?:[eE]([-+]?\d{1,3}))?\D*$", cell)
    places, exponent = len(found[1] or "") if found else 0, int(found[2] or 0) if found else 0
    is_grouped = places == 3 and not exponent and not re.search(r"(?<!\d)0[.,]", cell)
    return 10.0 ** min(exponent - places * (not is_grouped) - 2 * ("%" in cell), 300)
