"""Entropy and IMSE as the optimiser sees them: costs, their gradients, and what a move changes.

R is the matrix of the points' Gaussian correlations. For entropy the cost is -ln det K, with K = R.
For IMSE, K is R with a border of ones for the trend, W holds the integrals of the products of its
columns, and the cost is ln(1 - tr(K^-1 W)).

For two points, W is the square root of their correlation times their *overlap*, an integral that
depends on their midpoint alone. Its border holds the *singles*, the integrals of one correlation.
"""

import math
from functools import reduce

import numpy as np
from scipy.spatial.distance import cdist

from compexp_dist.criteria.correlation import gaussian
from compexp_dist.criteria.imse import gaussian_integral
from compexp_dist.ndarrays import FloatArray, IntArray

_NUGGET = 1e-13  # It lets the search go on where the criterion itself would be undefined.
_WORST_COST = 1e6
_LEAST_EXPONENT = -70.0


class InformationCost:
    """The cost of a design, by IMSE or else by entropy. Moves are as in `exchange`."""

    def __init__(self, design: FloatArray, theta: float, is_imse: bool) -> None:
        self._design = design.copy()
        self._theta = theta
        self._is_imse = is_imse
        if is_imse:
            by_factor = (gaussian_integral(_midpoints(column), 2 * theta) for column in design.T)
            self._overlaps: FloatArray = reduce(np.multiply, by_factor)
            self._singles = gaussian_integral(design, theta).prod(axis=1)
        self._refresh()

    def _refresh(self) -> None:
        self._squared = cdist(self._design, self._design, "sqeuclidean")
        self._r = self._correlations(self._squared)
        self._k = self._r + _NUGGET * np.eye(len(self._r))
        if self._is_imse:
            self._k = _bordered(self._k, edge=1.0, corner=0.0)
        self._inverse = np.asarray(np.linalg.inv(self._k), np.float64)
        if self._is_imse:
            products = self._overlaps * self._correlations(self._squared, power=0.5)
            self._w = _bordered(products, edge=self._singles, corner=1.0)
            self._imse = max(1 - float(np.vdot(self._inverse, self._w)), 1e-300)
            self._sandwich = self._inverse @ self._w @ self._inverse

    def _correlations(self, squared: FloatArray, power: float = 1.0) -> FloatArray:
        return gaussian(squared, power * self._theta, _LEAST_EXPONENT)

    def cost_and_gradient(self) -> tuple[float, FloatArray]:
        design, theta, n = self._design, self._theta, len(self._design)
        if not self._is_imse:
            sign, log_determinant = np.linalg.slogdet(self._k)
            cost = -log_determinant if sign > 0 else _WORST_COST
            return cost, 4 * theta * _weighted_gaps(design, self._inverse * self._r)
        terms = self._inverse * self._w  # They add up to tr(K^-1 W).
        # A point acts through its distances, through its single, and through its overlaps.
        weights = 2 * theta * (terms[:n, :n] - 2 * self._sandwich[:n, :n] * self._r)
        gradient = _weighted_gaps(design, weights)
        gradient -= 2 * terms[:n, n:] * _log_slope(design, theta)
        for k, column in enumerate(design.T):
            slopes = _log_slope(_midpoints(column), 2 * theta)
            gradient[:, k] -= (terms[:n, :n] * slopes).sum(axis=1)
        return math.log(self._imse), gradient / self._imse

    def changes(self, points: IntArray, factors: IntArray, values: FloatArray) -> FloatArray:
        """The change in cost that each move of a batch would make alone.

        The points are taken out and put in again, by two Schur complements of their own size.
        """
        # Both pick each move's block of moved points: from a matrix, and from its new rows.
        moves, moved = points.shape
        block = points[:, :, None], points[:, None, :]
        row_block = np.arange(moves)[:, None, None], np.arange(moved)[:, None], points[:, None, :]

        column = self._design[:, factors].T[:, None]
        old = self._design[points, factors[:, None]]
        squared = self._squared[points] + (values[..., None] - column) ** 2
        squared -= (old[..., None] - column) ** 2
        squared[row_block] = self._squared[block]  # A swap keeps its own pair's distance.

        k_rows = self._correlations(squared)
        k_block = k_rows[row_block] + _NUGGET * np.eye(moved)
        k_rows[row_block] = 0.0
        if self._is_imse:
            k_rows = np.concatenate([k_rows, np.ones((moves, moved, 1))], axis=2)
        # The new rows, times the inverse of the K of the points that stay.
        inverse_block = self._inverse[block]
        solved = _stacked_product(k_rows, self._inverse)
        solved -= solved[row_block] @ np.linalg.inv(inverse_block) @ self._inverse[points]
        schur = k_block - solved @ k_rows.mT

        with np.errstate(divide="ignore", invalid="ignore"):
            if not self._is_imse:
                return np.asarray(-np.log(np.linalg.det(inverse_block) * np.linalg.det(schur)))
            overlaps, singles = self._integrals_after(points, factors, values)
            products = overlaps * self._correlations(squared, power=0.5)
            w_rows = np.concatenate([products, singles[..., None]], axis=2)
            cross = solved @ w_rows.mT
            quadratic = _stacked_product(solved, self._w) @ solved.mT
            gained = np.linalg.pinv(schur) @ (quadratic - cross - cross.mT + w_rows[row_block])
            lost = np.linalg.pinv(inverse_block) @ self._sandwich[block]
            change = np.trace(lost - gained, axis1=1, axis2=2)
            return np.asarray(np.log1p(change / self._imse))

    def move(self, points: IntArray, factor: int, values: FloatArray) -> None:
        """Make one move. The inverse is computed anew, since updates would lose too many digits."""
        if self._is_imse:
            overlaps, singles = self._integrals_after(
                points[None], np.array([factor]), values[None]
            )
            self._overlaps[points] = overlaps[0]
            self._overlaps[:, points] = overlaps[0].T
            self._singles[points] = singles[0]
        self._design[points, factor] = values
        self._refresh()

    def _integrals_after(
        self, points: IntArray, factors: IntArray, values: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The moved points' new rows of overlaps, and their new singles."""
        theta = self._theta
        before = self._design[:, factors].T
        after = before.copy()
        np.put_along_axis(after, points, values, axis=1)
        old = np.take_along_axis(before, points, axis=1)
        overlap_ratios = gaussian_integral((values[..., None] + after[:, None]) / 2, 2 * theta)
        overlap_ratios /= gaussian_integral((old[..., None] + before[:, None]) / 2, 2 * theta)
        single_ratios = gaussian_integral(values, theta) / gaussian_integral(old, theta)
        return self._overlaps[points] * overlap_ratios, self._singles[points] * single_ratios


def _midpoints(column: FloatArray) -> FloatArray:
    return np.asarray(np.add.outer(column, column) / 2)


def _weighted_gaps(design: FloatArray, weights: FloatArray) -> FloatArray:
    """Each point's weighted sum of its gaps to the others."""
    return np.asarray(weights.sum(axis=1)[:, None] * design - weights @ design)


def _bordered(matrix: FloatArray, edge: FloatArray | float, corner: float) -> FloatArray:
    """The symmetric matrix with one more row and column."""
    out = np.full((len(matrix) + 1, len(matrix) + 1), corner)
    out[:-1, :-1] = matrix
    out[:-1, -1] = out[-1, :-1] = edge
    return out


def _stacked_product(rows: FloatArray, matrix: FloatArray) -> FloatArray:
    """`rows @ matrix` as one product, which is several times as fast as a stack of them."""
    return np.asarray((rows.reshape(-1, len(matrix)) @ matrix).reshape(rows.shape))


def _log_slope(centres: FloatArray, rate: float) -> FloatArray:
    """The derivative of the logarithm of `gaussian_integral`, in its centre."""
    ends = np.exp(-rate * centres**2) - np.exp(-rate * (1 - centres) ** 2)
    return np.asarray(ends / gaussian_integral(centres, rate))
