"""A fitted polynomial in the user's units, and the point at which it is level."""

import itertools
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from compexp_dist.json_values import Json
from compexp_dist.regression.coding import Coding
from compexp_dist.regression.terms import Term, name_of

_FLAT = 1e-9  # A curvature that is so small beside the greatest leaves no single level point.


def equation(coding: Coding, coded: Mapping[Term, float]) -> dict[str, float]:
    """The coefficients of the factors themselves. The constant is the term (), and is named 1."""
    natural: dict[Term, float] = defaultdict(float)
    for term, coefficient in coded.items():
        scales = [coding.factors[k].scale for k in term]
        for is_kept in itertools.product((False, True), repeat=len(term)):
            weights = [
                (1 if kept else -middle) / half_range
                for kept, (middle, half_range) in zip(is_kept, scales, strict=True)
            ]
            natural[tuple(itertools.compress(term, is_kept))] += coefficient * np.prod(weights)
    names = [f"ln({one.name})" if one.is_log else one.name for one in coding.factors]
    return {name_of(term, names) or "1": float(natural[term]) for term in sorted(natural, key=len)}


def stationary_point(coding: Coding, coded: Mapping[Term, float]) -> Json | None:
    """Where a quadratic has no slope, if there is just one such point."""
    count = len(coding.factors)
    slopes, curvatures = np.zeros(count), np.zeros((count, count))
    for term, coefficient in coded.items():
        if len(term) > 2:
            return None
        if len(term) == 1:
            slopes[term] = coefficient
        elif term:
            curvatures[term] += coefficient
            curvatures[term[::-1]] += coefficient
    eigenvalues = np.linalg.eigvalsh(curvatures)
    if np.abs(eigenvalues).min() <= _FLAT * np.abs(eigenvalues).max():
        return None
    point = np.linalg.solve(curvatures, -slopes)

    values = {}
    for factor, coordinate in zip(coding.factors, point, strict=True):
        middle, half_range = factor.scale
        number = middle + half_range * coordinate
        values[factor.name] = float(np.exp(min(number, 700)) if factor.is_log else number)
    kinds = {count: "minimum", 0: "maximum"}
    return {
        "kind": kinds.get(int((eigenvalues > 0).sum()), "saddle"),
        "point": values,
        "value": float(coded[()] + slopes @ point / 2),
        "is_inside": bool(np.abs(point).max() <= 1),
    }
