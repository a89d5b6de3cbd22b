"""The projection estimator (Jourdan 2002, section 3).

The response is a sum of orthonormal terms. Each term's coefficient is the mean, over the runs, of
that term times the response.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.prediction import Prediction, blocks
from compexp_dist.surrogates.protocols import ConditionedProcess, State
from compexp_dist.surrogates.trend import Trend


def orders(factors: int, degree: int) -> IntArray:
    """Every row of a whole number for each factor, with a sum up to `degree`. Zeros are first."""
    # Each unit of the degree goes to one of the factors, or else to a spare place 0.
    shares = itertools.combinations_with_replacement(range(factors + 1), degree)
    return np.array([np.bincount(share, minlength=factors + 1)[1:] for share in shares])


def frequencies_up_to(factors: int, degree: int) -> list[tuple[int, ...]]:
    """The frequencies whose sizes sum to at most `degree`. Of h and -h, only one is listed."""
    frequencies = []
    for sizes in orders(factors, degree)[1:].tolist():
        signed_sizes = [(size, -size) if size else (0,) for size in sizes]
        for frequency in itertools.product(*signed_sizes):
            first_nonzero = next(entry for entry in frequency if entry)
            if first_nonzero > 0:
                frequencies.append(frequency)
    return frequencies


@dataclass(frozen=True, eq=False)
class Legendre:
    """Products of Legendre polynomials, orthonormal on the unit cube."""

    degrees: IntArray  # (term, factor)

    @property
    def terms(self) -> int:
        return len(self.degrees)

    def matrix(self, points: FloatArray) -> FloatArray:
        highest = int(self.degrees.max())
        norms = np.sqrt(2 * np.arange(highest + 1) + 1)
        values = np.ones((len(points), self.terms))
        for column, degrees in zip(points.T, self.degrees.T, strict=True):
            polynomials = legvander(2 * column - 1, highest) * norms
            terms = np.flatnonzero(degrees)
            values[:, terms] *= polynomials[:, degrees[terms]]
        return values

    def labels(self, names: Sequence[str]) -> list[str]:
        return [
            " ".join(f"P{k}({name})" for k, name in zip(row, names, strict=True) if k) or "1"
            for row in self.degrees
        ]


@dataclass(frozen=True, eq=False)
class Fourier:
    """The terms 1, then sqrt(2) sin(2 pi h.x) for each frequency h, and then the cosines."""

    trend: Trend

    @property
    def terms(self) -> int:
        return self.trend.terms

    def matrix(self, points: FloatArray) -> FloatArray:
        order, scales = self.trend.reporting
        return np.asarray(self.trend.matrix(points)[:, order] * scales)

    def labels(self, names: Sequence[str]) -> list[str]:
        return self.trend.labels(names)


@dataclass(frozen=True, eq=False)
class Projection:
    """A `Surrogate` whose sd is the Monte Carlo error of independent uniform points."""

    points: FloatArray
    responses: FloatArray
    basis: Legendre | Fourier
    centred: bool = False  # Take off the mean response first, since it only adds variance.

    process_count = 0

    def process(self, number: int) -> ConditionedProcess:
        raise IndexError("a projection is made of no Gaussian process")

    def state(self) -> State:
        """There is none, since the coefficients follow from the runs."""
        return {}

    @cached_property
    def _terms(self) -> FloatArray:
        return self.basis.matrix(self.points)

    @cached_property
    def _centre(self) -> float:
        return float(self.responses.mean()) if self.centred else 0.0

    @cached_property
    def _products(self) -> FloatArray:
        """Each term times the response, as (run, term)."""
        return np.asarray(self._terms * (self.responses - self._centre)[:, None])

    @cached_property
    def coefficients(self) -> FloatArray:
        coefficients: FloatArray = self._products.mean(axis=0)
        coefficients[0] += self._centre
        return coefficients

    @cached_property
    def covariance_root(self) -> FloatArray:
        """The matrix U such that U'U is the coefficients' covariance."""
        runs = len(self.points)
        deviations = self._products - self._products.mean(axis=0)
        return np.linalg.qr(deviations / math.sqrt(runs * (runs - 1))).R

    @cached_property
    def residual_variance(self) -> float:
        return float(np.mean(np.square(self.responses - self._terms @ self.coefficients)))

    def mean(self, points: FloatArray) -> FloatArray:
        mean = np.empty(len(points))
        for rows in blocks(len(points), self.basis.terms):
            mean[rows] = self.basis.matrix(points[rows]) @ self.coefficients
        return mean

    def predict(self, points: FloatArray) -> Prediction:
        mean, variance = np.empty((2, len(points)))
        for rows in blocks(len(points), self.basis.terms):
            terms = self.basis.matrix(points[rows])
            mean[rows] = terms @ self.coefficients
            variance[rows] = np.square(terms @ self.covariance_root.T).sum(axis=1)
        return Prediction.of(mean, variance, self.residual_variance)

    def forecast(self, points: FloatArray) -> Prediction:
        return self.predict(points)

    @property
    def checked_runs(self) -> IntArray:
        return np.arange(len(self.points))

    def left_out(self) -> Prediction:
        """The forecast of each run from the runs at other points. The sds are the whole fit's."""
        terms = self._terms
        point_of_run = np.unique(self.points, axis=0, return_inverse=True)[1].ravel()
        # For each run: the runs that are left out with it, and the sum of their responses.
        count_out = np.bincount(point_of_run)[point_of_run]
        sum_out = np.bincount(point_of_run, self.responses - self._centre)[point_of_run]
        count_in = len(self.points) - count_out
        centre_shift = -sum_out / count_in if self.centred else np.zeros(len(terms))

        product_sums = self._products.sum(axis=0) - terms * sum_out[:, None]
        product_sums -= centre_shift[:, None] * (terms.sum(axis=0) - terms * count_out[:, None])
        mean = self._centre + centre_shift + (terms * product_sums).sum(axis=1) / count_in
        return self.predict(self.points)._replace(mean=mean)
