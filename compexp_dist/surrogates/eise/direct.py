"""Squared prediction errors summed over a tile of the grid.

The Gaussian kernel factorises over axes, so the predictor on a tile is one matrix product of 2N
flops a point, with no exponential. The product is never stored: it is subtracted as it is formed.

In an array, many runs share each level of a factor. Their terms are added up before that factor's
axis is brought in, which leaves a product as deep as the levels are many.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.criteria.correlation import gaussian
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.lattice import Tile
from compexp_dist.surrogates.solver import Solution
from compexp_dist.surrogates.trend import Trend

_KERNEL_FROM = 1 << 14  # points. A smaller tile is not worth loading the kernel for.
_CACHED_VALUES = 1 << 14
_LEAST_EXPONENT = -150.0


class _Product(NamedTuple):
    """left right', or with `ends` the same for each block of rows, which has a `right` of its own.

    Column l of that is the sum over the runs k before ends[l], and not before ends[l - 1], of
    mixing[block, k] right[:, k]. The columns that follow the runs stay as they are.
    """

    left: FloatArray
    right: FloatArray
    mixing: FloatArray = np.empty((1, 0))
    ends: IntArray = np.empty(0, np.int64)

    def dense(self) -> FloatArray:
        if not len(self.ends):
            return np.asarray(self.left @ self.right.T)
        runs, rest = np.split(self.right.T, [self.ends[-1]])
        levels = np.add.reduceat(self.mixing[:, :, None] * runs, [0, *self.ends[:-1]], axis=1)
        own = np.hstack([levels, np.broadcast_to(rest, (len(levels), *rest.shape))])
        return np.vstack(list(self.left.reshape(len(own), -1, own.shape[1]) @ own))


def squared_errors(
    tile: Tile,
    truth: FloatArray,
    design: FloatArray,
    trend: Trend,
    fits: Sequence[tuple[float, Solution]],
    tiling: cpu.Tiling | None = None,
) -> list[float]:
    """The sum for each (theta, solution) of one design."""
    tiling, sums = tiling or cpu.tiling(), []
    for theta, (coefficients, weights) in fits:
        terms = trend.factorised(coefficients, tile)
        product = _predictor(tile, design, theta, weights, terms, len(tiling.rows))
        sums.append(_squared_difference(truth, product, tiling))
    return sums


def _predictor(
    tile: Tile,
    design: FloatArray,
    theta: float,
    weights: FloatArray,
    terms: tuple[FloatArray, FloatArray],
    rows: int,
) -> _Product:
    down, across, split = tile.axes[: tile.split], tile.axes[tile.split :], tile.split
    if split and len(tile.left) * len(tile.right) >= _KERNEL_FROM:
        levels, counts = np.unique(design[:, split - 1], return_counts=True)
        height, depth = len(down[-1]), len(levels) + terms[0].shape[1]
        # Adding up the runs of a level takes about twice as long as a step of the product.
        if 2 * len(design) + (height + -height % rows) * depth < height * len(design):
            order = design[:, split - 1].argsort(kind="stable")
            mixing = _correlations(down[:-1], design[order, : split - 1], theta) * weights[order]
            last = np.tile(_correlations(down[-1:], levels[:, None], theta), (len(mixing), 1))
            right = np.hstack([_correlations(across, design[order, split:], theta), terms[1]])
            return _Product(np.hstack([last, terms[0]]), right, mixing, counts.cumsum())
    left = np.hstack([_correlations(down, design[:, :split], theta) * weights, terms[0]])
    return _Product(left, np.hstack([_correlations(across, design[:, split:], theta), terms[1]]))


def _correlations(axes: list[FloatArray], design: FloatArray, theta: float) -> FloatArray:
    """(point of the box, run)."""
    product = np.ones((1, len(design)))
    for axis, column in zip(axes, design.T, strict=True):
        along = gaussian(np.subtract.outer(axis, column) ** 2, theta, _LEAST_EXPONENT)
        product = (product[:, None] * along).reshape(-1, len(design))
        if theta * len(axes) > -_LEAST_EXPONENT:
            product = product.clip(np.exp(_LEAST_EXPONENT))
    return product


def _squared_difference(truth: FloatArray, product: _Product, tiling: cpu.Tiling) -> float:
    """The sum of the squares of truth - product."""
    (left, right, *_), lanes = product, len(tiling.lanes)
    if truth.size < _KERNEL_FROM or len(right) < lanes:
        errors = truth - product.dense()
        return float(np.vdot(errors, errors))
    # The last panel ends at the last column, so it may repeat some of the panel before.
    starts = np.arange(0, len(right), lanes).clip(max=len(right) - lanes)
    panels = simd.aligned((len(starts), right.shape[1], lanes), np.float64)
    panels[...] = right[starts[:, None] + np.arange(lanes)].swapaxes(1, 2)
    padded = np.vstack([left, np.zeros((len(tiling.rows), left.shape[1]))])
    scratch = simd.aligned((1, left.shape[1], lanes), np.float64)
    sums = simd.aligned((len(starts), lanes), np.float64)
    _accumulate(truth, product._replace(left=padded, right=panels), starts, scratch, tiling, sums)
    return float(sums[:-1].sum() + sums[-1, -len(right) % lanes :].sum())


@kernel
def _accumulate(
    truth: FloatArray,
    product: _Product,
    starts: IntArray,
    scratch: FloatArray,
    tiling: cpu.Tiling,
    sums: FloatArray,
) -> None:
    """Add the squared errors of each column to `sums`, (panel, lane).

    `product.right` is in panels, (panel, column, lane), and `left` has spare rows.
    """
    left, panels, mixing, ends = product
    lanes, height = tiling.lanes, len(truth) // len(mixing) if len(ends) else len(tiling.rows)
    group = max(1, _CACHED_VALUES // panels[0].size)
    for first in range(0, len(panels), group):
        for top in range(0, len(truth), height):
            rows = top, min(top + height, len(truth))
            for panel in range(first, min(first + group, len(panels))):
                if len(ends):
                    _add_levels(panels, panel, mixing[top // height], ends, scratch, lanes)
                right, place = (scratch, 0) if len(ends) else (panels, panel)
                added = _squares(truth, left, rows, right, place, starts[panel], tiling)
                own = panel * len(lanes)
                simd.store(sums, own, simd.load(sums, own, lanes) + added)


@inline
def _add_levels(
    panels: FloatArray,
    panel: int,
    mixing: FloatArray,
    ends: IntArray,
    out: FloatArray,
    lanes: cpu.Constant,
) -> None:
    start, k = panel * panels.shape[1] * len(lanes), 0
    for level in range(out.shape[1]):
        if level < len(ends):
            total = simd.splat(0.0, lanes)
            while k < ends[level]:
                run = simd.load(panels, start + k * len(lanes), lanes)
                total, k = simd.fma(simd.like(mixing[np.uint64(k)], run), run, total), k + 1
        else:
            total, k = simd.load(panels, start + k * len(lanes), lanes), k + 1
        simd.store(out, level * len(lanes), total)


@inline
def _squares(
    truth: FloatArray,
    left: FloatArray,
    rows: tuple[int, int],
    right: FloatArray,
    place: int,
    start: int,
    tiling: cpu.Tiling,
) -> Any:
    """Of the errors in these rows of the panel right[place], whose first column is `start`."""
    lanes, depth, width = tiling.lanes, left.shape[1], truth.shape[1]
    total = simd.splat(0.0, lanes)
    for top in range(rows[0], rows[1], len(tiling.rows)):
        sums = simd.zero_tile(tiling.rows, lanes)
        for k in range(depth):
            column = simd.load(right, (place * depth + k) * len(lanes), lanes)
            sums = simd.add_outer(sums, left, top * depth + k, depth, column)
        for r in range(len(sums)):
            if top + r < rows[1]:
                own = (top + r) * width + start
                for line in range(0, len(lanes), 8):  # The CPU does not foresee the next rows.
                    simd.prefetch(truth, own + (rows[1] - rows[0]) * width + line)
                gap = sums[r] - simd.load(truth, own, lanes)
                total = simd.fma(gap, gap, total)
    return total
