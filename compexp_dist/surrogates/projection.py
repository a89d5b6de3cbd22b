"""The projection estimator (Jourdan 2002, section 3): beta is the mean of X(x) y over the runs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legvander

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.prediction import Prediction, blocks
from compexp_dist.surrogates.trend import Trend


def orders(factors: int, degree: int) -> IntArray:
    """Every list of a whole number for each factor, whose sum is at most `degree`. Zero first."""
    chosen = itertools.combinations_with_replacement(range(factors + 1), degree)
    return np.array([np.bincount(some, minlength=factors + 1)[1:] for some in chosen])


def frequencies_up_to(factors: int, degree: int) -> list[tuple[int, ...]]:
    """Those whose sizes sum to at most `degree`, without their negatives."""
    signed = (
        h
        for sizes in orders(factors, degree)[1:].tolist()
        for h in itertools.product(*({size: None, -size: None} for size in sizes))
    )
    return [h for h in signed if next(filter(None, h)) > 0]


@dataclass(frozen=True, eq=False)
class Legendre:
    """Products of Legendre polynomials, orthonormal on the unit cube."""

    degrees: IntArray  # (term, factor)

    @property
    def terms(self) -> int:
        return len(self.degrees)

    def matrix(self, points: FloatArray) -> FloatArray:
        values, highest = np.ones((len(points), self.terms)), int(self.degrees.max())
        norms = np.sqrt(2 * np.arange(highest + 1) + 1)
        for column, degrees in zip(points.T, self.degrees.T, strict=True):
            used = np.flatnonzero(degrees)
            values[:, used] *= (legvander(2 * column - 1, highest) * norms)[:, degrees[used]]
        return values

    def labels(self, names: Sequence[str]) -> list[str]:
        return [
            " ".join(f"P{k}({name})" for k, name in zip(row, names, strict=True) if k) or "1"
            for row in self.degrees
        ]


@dataclass(frozen=True, eq=False)
class Fourier:
    """1, sqrt(2) sin(2 pi h.x) for each frequency h, then the cosines."""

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
    """Its sd is the Monte Carlo error that independent uniform points would give."""

    points: FloatArray
    responses: FloatArray
    basis: Legendre | Fourier
    centred: bool = False  # Take off the mean response first, which only adds variance.

    @cached_property
    def _terms(self) -> FloatArray:
        return self.basis.matrix(self.points)

    @cached_property
    def _centre(self) -> float:
        return float(self.responses.mean()) if self.centred else 0.0

    @cached_property
    def _products(self) -> FloatArray:
        return np.asarray(self._terms * (self.responses - self._centre)[:, None])

    @cached_property
    def coefficients(self) -> FloatArray:
        found: FloatArray = self._products.mean(axis=0)
        found[0] += self._centre
        return found

    @cached_property
    def _spread(self) -> FloatArray:
        """U such that U'U is the coefficients' covariance."""
        runs = len(self.points)
        deviations = self._products - self._products.mean(axis=0)
        return np.linalg.qr(deviations / math.sqrt(runs * (runs - 1))).R

    @cached_property
    def _residual_variance(self) -> float:
        return float(np.mean(np.square(self.responses - self._terms @ self.coefficients)))

    def mean(self, points: FloatArray) -> FloatArray:
        out = np.empty(len(points))
        for part in blocks(len(points), self.basis.terms):
            out[part] = self.basis.matrix(points[part]) @ self.coefficients
        return out

    def predict(self, points: FloatArray) -> Prediction:
        mean, variance = np.empty((2, len(points)))
        for part in blocks(len(points), self.basis.terms):
            terms = self.basis.matrix(points[part])
            mean[part] = terms @ self.coefficients
            variance[part] = np.square(terms @ self._spread.T).sum(axis=1)
        return Prediction.of(mean, variance, self._residual_variance)

    def left_out(self) -> Prediction:
        """Of each run from those at other points. The sds are those of the whole fit."""
        point = np.unique(self.points, axis=0, return_inverse=True)[1].ravel()
        runs = np.bincount(point)[point]
        own = np.bincount(point, self.responses - self._centre)[point]
        terms, others = self._terms, len(self.points) - runs
        shift = -own / others * self.centred  # of the centre
        sums = self._products.sum(axis=0) - terms * own[:, None]
        sums -= shift[:, None] * (terms.sum(axis=0) - terms * runs[:, None])
        mean = self._centre + shift + (terms * sums).sum(axis=1) / others
        return self.predict(self.points)._replace(mean=mean)
