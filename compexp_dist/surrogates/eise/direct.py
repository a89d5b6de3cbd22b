"""Squared prediction errors summed over a tile of the grid.

The Gaussian kernel factorises over axes, so the predictor on a tile is one matrix product of 2N
flops a point, with no exponential. The product is never stored: it is subtracted as it is formed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.criteria.correlation import gaussian, squared_distances
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.kriging.predictor import Solution
from compexp_dist.surrogates.lattice import Tile
from compexp_dist.surrogates.trend import Trend

_ROWS, _LANES = 4, 32
_KERNEL_FROM = 1 << 14  # points. A smaller tile is not worth loading the kernel for.
_CACHED_VALUES = 1 << 16
_LEAST_EXPONENT = -150.0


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
        left = np.hstack([gaussian(to_left, theta, _LEAST_EXPONENT) * solution.weights, first])
        right = np.vstack([gaussian(to_right, theta, _LEAST_EXPONENT), second.T])
        sums.append(_squared_difference(truth, left, right))
    return sums


def _squared_difference(truth: FloatArray, left: FloatArray, right: FloatArray) -> float:
    """The sum of the squares of truth - left @ right. NumPy takes the edges that fill no block."""
    rows, columns = len(left) - len(left) % _ROWS, right.shape[1] - right.shape[1] % _LANES
    total = 0.0
    if truth.size >= _KERNEL_FROM and columns:
        panels = simd.aligned((columns // _LANES, len(right), _LANES), np.float64)
        panels[...] = right[:, :columns].reshape(len(right), -1, _LANES).swapaxes(0, 1)
        _accumulate(truth, left[:rows], panels, lanes := np.zeros(_LANES))
        total = float(lanes.sum())
    else:
        rows = columns = 0
    below = truth[rows:] - left[rows:] @ right
    beside = truth[:rows, columns:] - left[:rows] @ right[:, columns:]
    return total + float(np.vdot(below, below) + np.vdot(beside, beside))


@kernel
def _accumulate(truth: FloatArray, left: FloatArray, panels: FloatArray, lanes: FloatArray) -> None:
    group = max(1, _CACHED_VALUES // panels[0].size)
    total = simd.splat(0.0, _LANES)
    for first in range(0, len(panels), group):
        for row in range(0, len(left), _ROWS):
            for panel in range(first, min(first + group, len(panels))):
                total = total + _block(truth, left, panels, np.uint32(row), panel)
    simd.store(lanes, 0, total)


@inline
def _block(
    truth: FloatArray, left: FloatArray, panels: FloatArray, row: np.uint32, panel: int
) -> Any:
    depth, width = panels.shape[1], truth.shape[1]
    a = b = c = d = simd.splat(0.0, _LANES)
    for k in range(depth):
        right = simd.load(panels, (panel * depth + k) * _LANES, _LANES)
        a = simd.fma(simd.splat(left[row, k], _LANES), right, a)
        b = simd.fma(simd.splat(left[row + 1, k], _LANES), right, b)
        c = simd.fma(simd.splat(left[row + 2, k], _LANES), right, c)
        d = simd.fma(simd.splat(left[row + 3, k], _LANES), right, d)
    start = row * width + panel * _LANES
    a, b = a - simd.load(truth, start, _LANES), b - simd.load(truth, start + width, _LANES)
    c = c - simd.load(truth, start + 2 * width, _LANES)
    d = d - simd.load(truth, start + 3 * width, _LANES)
    return a * a + b * b + c * c + d * d
