"""Entropy and IMSE as the optimiser sees them: costs, their gradients, and what a move changes.

For entropy the cost is -ln det K, with K = R. For IMSE, K is R with a border of ones for the trend,
W holds the integrals of the products of its columns, and the cost is ln(1 - tr(K^-1 W)).
"""

import math
from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from compexp_dist.criteria.correlation import gaussian
from compexp_dist.criteria.imse import gaussian_integral
from compexp_dist.ndarrays import FloatArray, IntArray

_NUGGET = 1e-13  # Lets the search go on where the criterion itself would be undefined.
_WORST = 1e6


class Information:
    def __init__(self, design: FloatArray, theta: float, integrated: bool) -> None:
        self._design, self._theta, self._integrated = design.copy(), theta, integrated
        if integrated:
            pairs = (np.add.outer(column, column) / 2 for column in design.T)
            self._overlaps: FloatArray = reduce(
                np.multiply, (gaussian_integral(c, 2 * theta) for c in pairs)
            )
            self._singles = gaussian_integral(design, theta).prod(axis=1)
        self._invert()

    def _invert(self) -> None:
        self._squared = cdist(self._design, self._design, "sqeuclidean")
        self._r = self._decay(self._squared, 1.0)
        k = self._r + _NUGGET * np.eye(len(self._r))
        if self._integrated:
            k = _bordered(k, 1.0, 0.0)
            self._w = _bordered(
                self._overlaps * self._decay(self._squared, 0.5), self._singles, 1.0
            )
        self._k, self._inverse = k, np.asarray(np.linalg.inv(k), np.float64)
        if self._integrated:
            self._imse = max(1 - float(np.vdot(self._inverse, self._w)), 1e-300)
            self._sandwich = self._inverse @ self._w @ self._inverse

    def _decay(self, squared: FloatArray, share: float) -> FloatArray:
        return gaussian(squared, share * self._theta, -70.0)

    def cost_and_gradient(self) -> tuple[float, FloatArray]:
        x, theta, n = self._design, self._theta, len(self._design)

        def pulls(weights: FloatArray) -> FloatArray:
            """For each point, the weighted sum of its gaps to the others."""
            return np.asarray(weights.sum(axis=1)[:, None] * x - weights @ x)

        if not self._integrated:
            sign, logarithm = np.linalg.slogdet(self._k)
            return -logarithm if sign > 0 else _WORST, 4 * theta * pulls(self._inverse * self._r)
        terms = self._inverse * self._w
        gradient = pulls(2 * theta * (terms[:n, :n] - 2 * self._sandwich[:n, :n] * self._r))
        gradient -= 2 * terms[:n, n:] * _log_slope(x, theta)
        for k, column in enumerate(x.T):
            slopes = _log_slope(np.add.outer(column, column) / 2, 2 * theta)
            gradient[:, k] -= (terms[:n, :n] * slopes).sum(axis=1)
        return math.log(self._imse), gradient / self._imse

    def _integrals(
        self, points: IntArray, factors: IntArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The moved points' new rows of `_overlaps`, and their `_singles`."""
        before = self._design[:, factors].T
        after, old = before.copy(), np.take_along_axis(before, points, axis=1)
        np.put_along_axis(after, points, values, axis=1)
        ratios = gaussian_integral((values[..., None] + after[:, None]) / 2, 2 * self._theta)
        ratios /= gaussian_integral((old[..., None] + before[:, None]) / 2, 2 * self._theta)
        singles = gaussian_integral(values, self._theta) / gaussian_integral(old, self._theta)
        return self._overlaps[points] * ratios, self._singles[points] * singles

    def changes(self, points: IntArray, factors: IntArray, values: FloatArray) -> FloatArray:
        """For each move, which gives (move, point) `points` new `values` of one factor.

        The points are taken out and put in again, by two Schur complements of their own size.
        """
        moves = np.arange(len(points))[:, None, None]
        block = points[:, :, None], points[:, None, :]
        among = moves, np.arange(points.shape[1])[:, None], points[:, None, :]
        column, old = self._design[:, factors].T[:, None], self._design[points, factors[:, None]]
        squared = self._squared[points] + (values[..., None] - column) ** 2
        squared -= (old[..., None] - column) ** 2
        squared[among] = self._squared[block]  # A swap keeps its own pair's distance.
        r = self._decay(squared, 1.0)
        own = r[among] + _NUGGET * np.eye(points.shape[1])
        r[among] = 0.0
        if self._integrated:
            r = np.concatenate([r, np.ones((*points.shape, 1))], axis=2)
        solved, corner = _times(r, self._inverse), self._inverse[block]
        solved -= solved[among] @ np.linalg.inv(corner) @ self._inverse[points]
        schur = own - solved @ r.mT
        with np.errstate(divide="ignore", invalid="ignore"):
            if not self._integrated:
                return np.asarray(-np.log(np.linalg.det(corner) * np.linalg.det(schur)))
            overlaps, singles = self._integrals(points, factors, values)
            w = np.concatenate([overlaps * self._decay(squared, 0.5), singles[..., None]], axis=2)
            cross = solved @ w.mT
            gained = _times(solved, self._w) @ solved.mT - cross - cross.mT + w[among]
            lost = np.linalg.pinv(corner) @ self._sandwich[block]
            change = np.trace(lost - np.linalg.pinv(schur) @ gained, axis1=1, axis2=2)
            return np.asarray(np.log1p(change / self._imse))

    def move(self, points: IntArray, factor: int, values: FloatArray) -> None:
        """The inverse is computed anew, since updates of it would lose too many digits."""
        if self._integrated:
            rows, singles = self._integrals(points[None], np.array([factor]), values[None])
            self._overlaps[points], self._overlaps[:, points] = rows[0], rows[0].T
            self._singles[points] = singles[0]
        self._design[points, factor] = values
        self._invert()


def _bordered(matrix: FloatArray, edge: FloatArray | float, corner: float) -> FloatArray:
    out = np.full((len(matrix) + 1,) * 2, corner)
    out[:-1, :-1], out[:-1, -1], out[-1, :-1] = matrix, edge, edge
    return out


def _times(rows: FloatArray, matrix: FloatArray) -> FloatArray:
    """As one product, which is several times as fast as a stack of them."""
    return np.asarray((rows.reshape(-1, len(matrix)) @ matrix).reshape(rows.shape))


def _log_slope(centres: FloatArray, rate: float) -> FloatArray:
    """Of `integral`, in its centre."""
    ends = np.exp(-rate * centres**2) - np.exp(-rate * (1 - centres) ** 2)
    return np.asarray(ends / gaussian_integral(centres, rate))
