"""A MARS model, grown by pairs of hinges and pruned by generalised cross-validation.

The limits and the penalty are the defaults of R's earth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.mars.knots import search

_DEGREE, _PENALTY, _WORTHWHILE, _INDEPENDENT = 2, 3.0, 1e-3, 1e-10


class Hinge(NamedTuple):
    """max(0, sign (x - knot)), or x - knot itself if the sign is 0."""

    factor: int
    knot: float
    sign: int

    def __call__(self, points: FloatArray) -> FloatArray:
        gaps = points[:, self.factor] - self.knot
        return np.maximum(self.sign * gaps, 0) if self.sign else gaps


Term = tuple[Hinge, ...]  # A product.


@dataclass(frozen=True, eq=False)
class Mars:
    terms: list[Term]
    coefficients: FloatArray

    @classmethod
    def fitted(cls, points: FloatArray, responses: FloatArray) -> "Mars":
        centre = responses.mean()
        terms, values = _grown(points, responses - centre)
        kept = _pruned(values, responses - centre)
        coefficients = np.linalg.lstsq(values[kept].T, responses - centre)[0]
        coefficients[0] += centre
        return cls([terms[i] for i in kept], coefficients)

    def mean(self, points: FloatArray) -> FloatArray:
        total = np.zeros(len(points))
        for term, value in zip(self.terms, self.coefficients, strict=True):
            for hinge in term:
                value = value * hinge(points)
            total += value
        return total


def _grown(points: FloatArray, residuals: FloatArray) -> tuple[list[Term], FloatArray]:
    """The terms, and their (term, point) values."""
    (count, factors), total = points.shape, residuals @ residuals
    falling = np.argsort(-(columns := points.T.copy()), axis=1, kind="stable")
    terms: list[Term] = [()]
    values, orthonormal = [np.ones(count)], np.full((count, 1), count**-0.5)
    for _ in range(min(200, max(20, 2 * factors)) // 2):
        usable = np.array([[len(term) < _DEGREE] * factors for term in terms])
        for row, term in zip(usable, terms, strict=True):
            row[[hinge.factor for hinge in term]] = False
        gains, knots = np.zeros((2, *usable.shape))
        spare = np.column_stack([orthonormal, residuals])
        search(columns, falling, np.array(values), usable, spare, residuals, gains, knots)
        parent, k = map(int, np.unravel_index(gains.argmax(), gains.shape))
        if not gains[parent, k] > _WORTHWHILE * total:
            break
        knot = float(knots[parent, k])
        line = [Hinge(k, float(columns[k].min()), 0)]
        for hinge in line if knot == -np.inf else [Hinge(k, knot, 1), Hinge(k, knot, -1)]:
            new = value = values[parent] * hinge(points)
            for _ in range(2):  # Once is not orthogonal enough for a nearly dependent term.
                new = new - orthonormal @ (new @ orthonormal)
            if new @ new > _INDEPENDENT * (value @ value):
                new /= np.linalg.norm(new)
                residuals = residuals - (residuals @ new) * new
                terms, values = [*terms, (*terms[parent], hinge)], [*values, value]
                orthonormal = np.column_stack([orthonormal, new])
    return terms, np.array(values)


def _pruned(values: FloatArray, responses: FloatArray) -> list[int]:
    """Drop the term that matters least, again and again, and keep the best of those sets."""
    count = len(responses)
    orthonormal, upper = np.linalg.qr(values.T)
    root, projected = np.linalg.inv(upper), responses @ orthonormal
    squares = float(np.square(responses - orthonormal @ projected).sum())
    kept, sets = list(range(len(values))), []
    while True:
        freedom = count - len(kept) - _PENALTY * (len(kept) - 1) / 2
        sets.append((squares / freedom**2 if freedom > 0 else np.inf, len(kept), kept.copy()))
        if len(kept) == 1:
            return min(sets)[2]
        # The coefficients are root @ projected, and their covariance is root @ root'.
        losses = (root @ projected) ** 2 / np.square(root).sum(axis=1)
        worst = 1 + int(losses[1:].argmin())
        direction = root[worst] / np.linalg.norm(root[worst])
        root = np.delete(root - np.outer(root @ direction, direction), worst, axis=0)
        squares += float(losses[worst])
        del kept[worst]
