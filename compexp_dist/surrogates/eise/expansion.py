"""EISE of many designs whose points lie on one set of cells, at a cost that ignores the grid.

With c the predictor's weights and coefficients, the squared error sums to c'Gc - 2c'b + s. G is a
product of one-dimensional tables. One pass over the grid gives s, and b for every cell.
The three terms nearly cancel, so each result comes only if its rounding error is small.
"""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.correlation import gaussian
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.lattice import Lattice, Tile
from compexp_dist.surrogates.solver import Solution
from compexp_dist.surrogates.trend import Trend

TOLERANCE = 2e-7  # relative
_EPSILON = float(np.finfo(np.float64).eps)


class Moments(NamedTuple):
    """Sums over the grid of the function times other things."""

    cells: FloatArray  # (theta, cell): its correlation with each cell's corner, in C order
    terms: FloatArray  # (term,): each term of the trend
    square: FloatArray  # (): itself


def _correlations(axis: FloatArray, levels: int, theta: float) -> FloatArray:
    """(point, level)."""
    return gaussian(np.subtract.outer(axis, np.arange(levels) / levels) ** 2, theta, -45.0)


def moments(
    tile: Tile, truth: FloatArray, levels: Sequence[int], thetas: Sequence[float], trend: Trend
) -> Moments:
    """One tile's part. Axes are summed out in turn, those that shrink the array most first."""
    cells = np.empty((len(thetas), *levels))
    order = sorted(range(len(levels)), key=lambda k: (levels[k] / len(tile.axes[k]), -k))
    for theta, out in zip(thetas, cells, strict=True):
        partial = truth.reshape([len(axis) for axis in tile.axes])
        for k in order:
            table = _correlations(tile.axes[k], levels[k], theta)
            (*before, length) = partial.shape[: k + 1]
            flat = partial.reshape(math.prod(before), length, -1)
            summed = (
                flat[:, :, 0] @ table
                if flat.shape[2] == 1
                else table.T * flat
                if length == 1
                else table.T @ flat
            )
            partial = summed.reshape(*before, levels[k], *partial.shape[k + 1 :])
        out[...] = partial
    left, right = (
        reduce(
            np.multiply,
            (trend.along(k, x) for k, x in enumerate(side.T, first)),
            np.ones((len(side), trend.terms), complex),
        )
        for first, side in ((0, tile.left), (tile.split, tile.right))
    )
    terms = (
        trend.phases * (left * (truth @ right.view(np.float64)).view(complex)).sum(axis=0)
    ).real
    return Moments(
        cells.reshape(len(thetas), -1), terms, np.asarray(np.square(truth).sum(axis=1).sum())
    )


class Expansion:
    """The tables of one theta."""

    def __init__(
        self, lattice: Lattice, levels: Sequence[int], theta: float, trend: Trend, sums: Moments
    ) -> None:
        axis = lattice.axis(0, lattice.side)
        tables = {q: _correlations(axis, q, theta) for q in set(levels)}
        factors = [trend.along(k, axis) for k in range(len(levels))]
        self._levels = levels
        self._phases = trend.phases
        self._sums = sums
        self._points = lattice.points
        self._pairs = [tables[q].T @ tables[q] for q in levels]
        self._mixed = [tables[q].T @ along for q, along in zip(levels, factors, strict=True)]
        plain: Array = np.outer(trend.phases, trend.phases) * math.prod(
            along.T @ along for along in factors
        )
        conjugate: Array = np.outer(trend.phases, trend.phases.conj()) * math.prod(
            along.T @ along.conj() for along in factors
        )
        self._terms = (plain + conjugate).real / 2

    def eise(self, runs: IntArray, solution: Solution) -> float | None:
        """Of the design whose points are runs / levels. None if rounding could spoil it."""
        (beta, weights), sums = solution, self._sums
        pairs = reduce(
            np.multiply,
            (t[column][:, column] for t, column in zip(self._pairs, runs.T, strict=True)),
        )
        mixed = (
            self._phases
            * reduce(
                np.multiply, (t[column] for t, column in zip(self._mixed, runs.T, strict=True))
            )
        ).real
        cells = sums.cells[np.ravel_multi_index(tuple(runs.T), self._levels)]
        squared = weights @ pairs @ weights + 2 * weights @ mixed @ beta + beta @ self._terms @ beta
        total = float(squared - 2 * (weights @ cells + beta @ sums.terms) + sums.square)
        # By Cauchy-Schwarz, this squared bounds the sum of the sizes of all that was added.
        size = (
            math.sqrt(np.abs(weights) @ pairs @ np.abs(weights))
            + np.abs(beta).sum() * math.sqrt(self._points)
            + math.sqrt(sums.square)
        )
        return total / self._points if 2 * _EPSILON * size**2 < TOLERANCE * total else None
