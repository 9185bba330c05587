"""What a row's numbers would be if it were a statistic, and how finely its cells show them."""

import re

import numpy as np

from promethee_scale.formats.sheets.screening.figures import COUNT, HIGH, LOW, SQUARES, SUM


def agreement(kind: str, sums: np.ndarray, own: np.ndarray, slack: np.ndarray, sample: np.ndarray) -> int:
    """How surely a row's numbers are that statistic: 2 for each column that agrees finely, and 1 if coarsely."""
    count, known = sums[:, COUNT], ~np.isnan(own) & (sums[:, COUNT] > 0)
    agrees = np.any([np.abs(own - due) <= slack for due in _statistics(kind, sums, own, sample)], axis=0)
    is_fine = 20 * slack <= (np.abs(own) if kind in ("total", "count") else sums[:, HIGH] - sums[:, LOW])
    points = int((agrees * (1 + is_fine))[known & (own != 0)].sum())
    if kind == "total":  # Under a rate or a rating, a total row has a mean. Its parts may be rounded.
        agrees |= (np.abs(own - sums[:, SUM]) <= 0.005 * np.abs(own)) | (np.abs(own - sums[:, SUM] / count) <= slack)
        points = max(points, int((agrees & is_fine & known).sum()))
    is_shown = agrees[known].sum() >= (0.5 if kind == "total" else 0.8) * known.sum()
    return points if is_shown and known.any() and (count.max() > 1 or agrees[known].all()) else 0


def is_roughly(kind: str, sums: np.ndarray, own: np.ndarray) -> bool:
    """As a total of rows that were changed since would be, or a weighted mean."""
    mean, known = sums[:, SUM] / sums[:, COUNT], ~np.isnan(own) & (sums[:, COUNT] > 1)
    is_near = np.abs(own - mean) <= (sums[:, HIGH] - sums[:, LOW]) / 8
    is_sum = (own > sums[:, HIGH]) & (own > sums[:, SUM] / 2) & (kind == "total")
    return bool(known.any() and (is_near | is_sum)[known].all())


def _statistics(kind: str, sums: np.ndarray, own: np.ndarray, sample: np.ndarray) -> list[np.ndarray]:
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
    if not is_grouped:
        exponent -= places
    if "%" in cell:
        exponent -= 2
    return 10.0 ** min(exponent, 300)
