"""EISE of many designs whose points lie on one set of cells, at a cost that ignores the grid.

A factor with q levels has them at 0, 1/q, ..., (q - 1)/q, and a *cell* is one level of each factor.
The predictor is a sum of basis functions: the correlation with each run, and the trend's terms.
With c their weights and coefficients, its squared error sums over the grid to c'Gc - 2c'b + s.

- G holds the sums of products of two basis functions. It is a product of one-dimensional tables.
- b holds the sums of each basis function times the true function, and s that of its square. One
  pass over the grid gives these *moments*, for every cell.

The three terms nearly cancel, so each result comes only if its rounding error is small.
"""

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.correlation import gaussian
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.lattice import Lattice, Tile
from compexp_dist.surrogates.solver import Solution
from compexp_dist.surrogates.trend import Trend

_RELATIVE_TOLERANCE = 2e-7
_EPSILON = float(np.finfo(np.float64).eps)
_MIN_EXPONENT = -45.0  # A floor on correlations, which keeps slow subnormal numbers away.


class Moments(NamedTuple):
    """Sums over the grid of the function times something. A store keeps them under these names."""

    cells: FloatArray  # (theta, cell): times the correlation with each cell, in C order
    terms: FloatArray  # (term,): times each term of the trend
    square: FloatArray  # (): times itself


def moments(
    tile: Tile, truth: FloatArray, levels: Sequence[int], thetas: Sequence[float], trend: Trend
) -> Moments:
    """One tile's part of the moments."""
    cells = np.empty((len(thetas), *levels))
    for i, theta in enumerate(thetas):
        cells[i] = _cell_moments(tile, truth, levels, theta)
    return Moments(
        cells=cells.reshape(len(thetas), -1),
        terms=_trend_moments(tile, truth, trend),
        square=np.asarray(np.square(truth).sum(axis=1).sum()),
    )


def _cell_moments(tile: Tile, truth: FloatArray, levels: Sequence[int], theta: float) -> FloatArray:
    """Turn the tile's axes into levels one by one, starting with those that shrink the most."""

    def growth_then_last(factor: int) -> tuple[float, int]:
        return levels[factor] / len(tile.axes[factor]), -factor

    sums = truth.reshape([len(axis) for axis in tile.axes])
    for factor in sorted(range(len(levels)), key=growth_then_last):
        table = _level_correlations(tile.axes[factor], levels[factor], theta)
        sums = _contract_axis(sums, factor, table)
    return sums


def _contract_axis(array: FloatArray, axis: int, table: FloatArray) -> FloatArray:
    """Multiply an array by a (point, level) table along one axis, whose points become levels."""
    before = array.shape[:axis]
    after = array.shape[axis + 1 :]
    points, levels = table.shape
    stacked = array.reshape(math.prod(before), points, -1)
    # All three are table.T @ stacked. The first two spare NumPy a long stack of tiny products.
    if stacked.shape[2] == 1:
        contracted = stacked[:, :, 0] @ table
    elif points == 1:
        contracted = table.T * stacked
    else:
        contracted = table.T @ stacked
    return contracted.reshape(*before, levels, *after)


def _trend_moments(tile: Tile, truth: FloatArray, trend: Trend) -> FloatArray:
    """Each term is the real part of a phase, times a factor down the tile, times one across it."""
    down = _trend_factors(trend, tile.left, first_factor=0)
    across = _trend_factors(trend, tile.right, first_factor=tile.split)
    # One real product serves the real and the imaginary parts, which lie side by side.
    summed_across = (truth @ across.view(np.float64)).view(complex)
    return np.asarray((trend.phases * (down * summed_across).sum(axis=0)).real)


def _trend_factors(trend: Trend, points: FloatArray, first_factor: int) -> Array:
    """Each term's complex factor at points of some consecutive factors: (point, term)."""
    product = np.ones((len(points), trend.terms), complex)
    for factor, column in enumerate(points.T, first_factor):
        product = np.multiply(product, trend.along(factor, column))
    return product


def _level_correlations(axis: FloatArray, levels: int, theta: float) -> FloatArray:
    """The correlation between each point of an axis and each level: (point, level)."""
    gaps = np.subtract.outer(axis, np.arange(levels) / levels)
    return gaussian(gaps**2, theta, _MIN_EXPONENT)


def _elementwise_product(arrays: Iterable[Array]) -> Array:
    return reduce(np.multiply, arrays)


class Expansion:
    """The tables that give G at one theta, with the moments of that theta in `sums`."""

    def __init__(
        self, lattice: Lattice, levels: Sequence[int], theta: float, trend: Trend, sums: Moments
    ) -> None:
        self._levels = levels
        self._phases = trend.phases
        self._moments = sums
        self._grid_points = lattice.points

        axis = lattice.axis(0, lattice.side)
        by_count = {count: _level_correlations(axis, count, theta) for count in set(levels)}
        # For each factor, the basis functions along its axis: (point, level) and (point, term).
        of_levels = [by_count[count] for count in levels]
        of_terms = [trend.along(factor, axis) for factor in range(len(levels))]
        # For each factor, the sums of their products: (level, level) and (level, term).
        self._level_by_level = [table.T @ table for table in of_levels]
        self._level_by_term = [a.T @ b for a, b in zip(of_levels, of_terms, strict=True)]
        self._term_by_term = _trend_gram(trend.phases, of_terms)

    def eise(self, runs: IntArray, solution: Solution) -> float | None:
        """The EISE of a design of (run, factor) levels. None if rounding could spoil it."""
        coefficients, weights = solution
        run_by_run = _elementwise_product(
            table[column][:, column]
            for table, column in zip(self._level_by_level, runs.T, strict=True)
        )
        without_phases = _elementwise_product(
            table[column] for table, column in zip(self._level_by_term, runs.T, strict=True)
        )
        run_by_term = (self._phases * without_phases).real
        predictor_squares = (  # c'Gc
            weights @ run_by_run @ weights
            + 2 * weights @ run_by_term @ coefficients
            + coefficients @ self._term_by_term @ coefficients
        )
        run_moments = self._moments.cells[np.ravel_multi_index(tuple(runs.T), self._levels)]
        cross_products = weights @ run_moments + coefficients @ self._moments.terms  # c'b
        squared_error = float(predictor_squares - 2 * cross_products + self._moments.square)

        # By Cauchy-Schwarz, this squared bounds the sum of the sizes of all that was added.
        magnitude = (
            math.sqrt(np.abs(weights) @ run_by_run @ np.abs(weights))
            + np.abs(coefficients).sum() * math.sqrt(self._grid_points)
            + math.sqrt(self._moments.square)
        )
        rounding_error = 2 * _EPSILON * magnitude**2
        if rounding_error < _RELATIVE_TOLERANCE * squared_error:
            return squared_error / self._grid_points
        return None


def _trend_gram(phases: Array, of_terms: list[Array]) -> FloatArray:
    """The sum over the grid of the product of each two terms: (term, term).

    A term is the real part of a complex product, and Re(a) Re(b) = Re(a b + a conj(b)) / 2.
    """
    plain = math.prod(table.T @ table for table in of_terms)
    conjugate = math.prod(table.T @ table.conj() for table in of_terms)
    both = np.outer(phases, phases) * plain + np.outer(phases, phases.conj()) * conjugate
    return np.asarray(both.real / 2)
