"""Squared prediction errors summed over a tile of the grid.

The Gaussian kernel factorises over axes, so the predictor on a tile is one matrix product of 2N
flops a point, with no exponential.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.kriging.correlation import squared_distances
from compexp_dist.kriging.lattice import Tile
from compexp_dist.kriging.predictor import Solution
from compexp_dist.kriging.trend import Trend
from compexp_dist.ndarrays import FloatArray

_STRIP_POINTS = 1 << 16  # What the processor's cache holds.
_LEAST_EXPONENT = -150.0  # Anything smaller changes no digit, and risks slow subnormal numbers.


def _strips(tile: Tile) -> Iterator[slice]:
    height = max(1, _STRIP_POINTS // len(tile.right))
    return (slice(top, top + height) for top in range(0, len(tile.left), height))


def squared_errors(
    tile: Tile,
    truth: FloatArray,
    design: FloatArray,
    trend: Trend,
    fits: Sequence[tuple[float, Solution]],
) -> list[float]:
    """The sum for each (theta, solution) of one design."""
    split, sums = tile.left.shape[1], []
    to_left = squared_distances(tile.left, design[:, :split])
    to_right = squared_distances(design[:, split:], tile.right)
    for theta, solution in fits:
        first, second = trend.factorised(solution.coefficients, tile.left, tile.right)
        left = np.hstack([_kernel(to_left, theta) * solution.weights, first])
        right, total = np.vstack([_kernel(to_right, theta), second.T]), 0.0
        for rows in _strips(tile):
            error = left[rows] @ right
            error -= truth[rows]
            total += float(np.vdot(error, error))
        sums.append(total)
    return sums


def _kernel(squared: FloatArray, theta: float) -> FloatArray:
    return np.exp(np.maximum(-theta * squared, _LEAST_EXPONENT))
