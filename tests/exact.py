"""PROMETHEE from its definition, over all pairs, in rational arithmetic. It imports nothing from the product."""

import math
from fractions import Fraction


def written(number):
    return Fraction(str(number))


def preference(criterion, a, b):
    """P(a, b). Where P jumps, the numbers count as written."""
    if a is None or b is None:
        return Fraction(0)
    sign = 1 if criterion.direction == "max" else -1
    d = sign * (Fraction(a) - Fraction(b))
    if d <= 0:
        return Fraction(0)
    q, p = criterion.q or 0, criterion.p or 0
    if criterion.function == "gaussian":
        return Fraction(-math.expm1(-float(min(d / Fraction(criterion.s), 50) ** 2) / 2))
    if criterion.function in ("linear", "v_shape") and p > q:
        return min(max((d - Fraction(q)) / (Fraction(p) - Fraction(q)), 0), 1)
    d = sign * (written(a) - written(b))
    if criterion.function == "level":
        return Fraction((d > written(q)) + (d > written(p)), 2)
    return Fraction(d > written(q))


def own_flows(criterion, values):
    others = max(len(values) - 1, 1)
    matrix = [[preference(criterion, a, b) for b in values] for a in values]
    plus = [Fraction(sum(row), others) for row in matrix]
    return plus, [Fraction(sum(column), others) for column in zip(*matrix, strict=True)]


def weights(criteria):
    return [written(c.weight) / sum(written(c.weight) for c in criteria) for c in criteria]


def flows(columns, criteria):
    each = [own_flows(criterion, columns[criterion.column]) for criterion in criteria]
    shares, rows = weights(criteria), range(len(each[0][0]))
    plus, minus = ([sum(w * own[s][i] for w, own in zip(shares, each, strict=True)) for i in rows] for s in (0, 1))
    return {"phi": [a - b for a, b in zip(plus, minus, strict=True)], "phi_plus": plus, "phi_minus": minus}


def ranks(scores):
    return [1 + sum(other > score for other in scores) for score in scores]


def flowsort(row, profiles, criteria, by_limits):
    """A row's class from 1, its φ and the profiles', among those alone. Each is a list of the criteria's values."""
    columns = {c.column: [row[k], *(profile[k] for profile in profiles)] for k, c in enumerate(criteria)}
    own, *others = flows(columns, criteria)["phi"]
    tie = Fraction(1, 10**12)
    if by_limits:
        return next((h for h in range(1, len(others)) if own > others[h] + tie), len(others) - 1), own, others
    nearest = min(abs(own - other) for other in others)
    return max(h for h, other in enumerate(others, 1) if abs(own - other) <= nearest + tie), own, others
