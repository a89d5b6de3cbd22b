"""A MARS model, grown by pairs of hinges and pruned by generalised cross-validation (GCV).

The limits and the penalty are the defaults of R's earth.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.mars.knots import MIN_NEW_SHARE, NO_KNOT, search

_MAX_DEGREE = 2
_KNOT_PENALTY = 3.0  # The degrees of freedom that GCV charges for a knot.
_MIN_GAIN = 1e-3  # The share of the total sum of squares that a pair of hinges must take off.


class Hinge(NamedTuple):
    """max(0, sign (x - knot)), or x - knot itself if the sign is 0."""

    factor: int
    knot: float
    sign: int

    def __call__(self, points: FloatArray) -> FloatArray:
        gaps = points[:, self.factor] - self.knot
        return np.maximum(self.sign * gaps, 0) if self.sign else gaps


Term = tuple[Hinge, ...]  # A product. The empty one is the constant.


@dataclass(frozen=True, eq=False)
class Mars:
    terms: list[Term]
    coefficients: FloatArray

    @classmethod
    def fitted(cls, points: FloatArray, responses: FloatArray) -> "Mars":
        mean = responses.mean()
        centred = responses - mean
        terms, term_values = _forward_pass(points, centred)
        kept = _backward_pass(term_values, centred)
        coefficients = np.linalg.lstsq(term_values[kept].T, centred)[0]
        coefficients[0] += mean
        return cls([terms[i] for i in kept], coefficients)

    def mean(self, points: FloatArray) -> FloatArray:
        """The prediction at each point."""
        predictions = np.zeros(len(points))
        for term, coefficient in zip(self.terms, self.coefficients, strict=True):
            product = coefficient
            for hinge in term:
                product = product * hinge(points)
            predictions += product
        return predictions


def _forward_pass(points: FloatArray, centred: FloatArray) -> tuple[list[Term], FloatArray]:
    """Add the best pair of hinges, again and again. Returns the terms, and their values.

    The values are (term, point). `centred` is the responses less their mean.
    """
    count, factors = points.shape
    columns = points.T.copy()
    descending = np.argsort(-columns, axis=1, kind="stable")
    min_gain = _MIN_GAIN * (centred @ centred)
    max_new_terms = min(200, max(20, 2 * factors))

    terms: list[Term] = [()]
    term_values = [np.ones(count)]
    basis = np.full((count, 1), count**-0.5)  # Orthonormal, and spanning the terms.
    residuals = centred
    for _ in range(max_new_terms // 2):
        usable = _usable_factors(terms, factors)
        gains, knots = np.zeros((2, len(terms), factors))
        with_scratch = np.column_stack([basis, np.empty(count)])
        parents = np.array(term_values)
        search(columns, descending, parents, usable, with_scratch, residuals, gains, knots)
        parent, factor = divmod(int(gains.argmax()), factors)
        if not gains[parent, factor] > min_gain:
            break
        for hinge in _hinges_at(factor, float(knots[parent, factor]), columns[factor]):
            values = term_values[parent] * hinge(points)
            direction = _new_direction(basis, values)
            if direction is not None:
                terms.append((*terms[parent], hinge))
                term_values.append(values)
                basis = np.column_stack([basis, direction])
                residuals = residuals - (residuals @ direction) * direction
    return terms, np.array(term_values)


def _usable_factors(terms: list[Term], factors: int) -> Array:
    """Whether each term may be the parent of a hinge in each factor: (term, factor)."""
    usable = np.zeros((len(terms), factors), np.bool_)
    for row, term in zip(usable, terms, strict=True):
        if len(term) < _MAX_DEGREE:
            row[:] = True
            row[[hinge.factor for hinge in term]] = False
    return usable


def _hinges_at(factor: int, knot: float, column: FloatArray) -> list[Hinge]:
    """The mirrored pair at a knot, or without one, a line that is 0 at the column's least value."""
    if knot == NO_KNOT:
        return [Hinge(factor, float(column.min()), sign=0)]
    return [Hinge(factor, knot, sign=1), Hinge(factor, knot, sign=-1)]


def _new_direction(basis: FloatArray, values: FloatArray) -> FloatArray | None:
    """The unit vector that a term adds to an orthonormal basis, or None if it adds nothing."""
    new = values
    for _ in range(2):  # Once is not orthogonal enough for a nearly dependent term.
        new = new - basis @ (new @ basis)
    if new @ new > MIN_NEW_SHARE * (values @ values):
        return new / np.linalg.norm(new)
    return None


def _backward_pass(term_values: FloatArray, responses: FloatArray) -> list[int]:
    """Drop the term that matters least, again and again. Returns the set with the least GCV.

    The constant is never dropped, and of sets that tie, the smallest wins. Nothing is fitted anew:
    the coefficients are root @ projected, their covariance is proportional to root @ root', and
    dropping a term projects its row out of `root`.
    """
    basis, upper = np.linalg.qr(term_values.T)
    root = np.linalg.inv(upper)
    projected = responses @ basis
    residual_squares = float(np.square(responses - basis @ projected).sum())
    kept = list(range(len(term_values)))
    best_set = kept.copy()
    best_gcv = _gcv(residual_squares, len(responses), len(kept))
    while len(kept) > 1:
        # What the residual sum of squares would rise by, without each term.
        losses = (root @ projected) ** 2 / np.square(root).sum(axis=1)
        weakest = 1 + int(losses[1:].argmin())
        direction = root[weakest] / np.linalg.norm(root[weakest])
        root = np.delete(root - np.outer(root @ direction, direction), weakest, axis=0)
        residual_squares += float(losses[weakest])
        del kept[weakest]
        gcv = _gcv(residual_squares, len(responses), len(kept))
        if gcv <= best_gcv:
            best_set = kept.copy()
            best_gcv = gcv
    return best_set


def _gcv(residual_squares: float, points: int, terms: int) -> float:
    """The generalised cross-validation score, but for a constant factor. A knot makes two terms."""
    degrees_of_freedom = points - terms - _KNOT_PENALTY * (terms - 1) / 2
    return residual_squares / degrees_of_freedom**2 if degrees_of_freedom > 0 else np.inf
