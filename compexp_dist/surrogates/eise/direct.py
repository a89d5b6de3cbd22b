"""Squared prediction errors summed over a tile of the grid.

A tile is a matrix, some of whose factors run down and the others across. The Gaussian kernel
factorises over axes, so the predictor on a tile is one matrix product of 2N flops a point, for N
runs, with no exponential. The product is never stored: it is subtracted as it is formed.

In an array, many runs share each level of a factor. For the last factor that runs down, their terms
are added up before that factor's axis is brought in. That *grouping* leaves a product as deep as
the levels are many.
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

_MIN_KERNEL_POINTS = 1 << 14  # A smaller tile is not worth loading the kernel for.
_CACHED_VALUES = 1 << 14  # The doubles of the right factor that stay in the cache together.
_CACHE_LINE_VALUES = 8
_MIN_EXPONENT = -150.0  # A floor on correlations, which keeps slow subnormal numbers away.


class _Product(NamedTuple):
    """The predictor on a tile, as left @ right'. Both have the runs' columns, then the trend's.

    If the runs are grouped, `left` has a column for each level in place of one for each run. Its
    rows then come in *blocks*, one for each point of the other factors that run down, and each
    block has a right factor of its own. The column of that for a level is the sum over the level's
    runs of run_weights[block, run] * right[:, run]. The trend's columns stay as they are.
    """

    left: FloatArray
    right: FloatArray
    run_weights: FloatArray = np.empty((1, 0))  # (block, run), with the runs sorted by level
    level_ends: IntArray = np.empty(0, np.int64)  # (level,): where its runs end, if grouped

    def dense(self) -> FloatArray:
        if len(self.level_ends) == 0:
            return np.asarray(self.left @ self.right.T)
        blocks = len(self.run_weights)
        of_runs, of_trend = np.split(self.right.T, [self.level_ends[-1]])
        level_starts = [0, *self.level_ends[:-1]]
        of_levels = np.add.reduceat(self.run_weights[:, :, None] * of_runs, level_starts, axis=1)
        rights = np.hstack([of_levels, np.broadcast_to(of_trend, (blocks, *of_trend.shape))])
        lefts = self.left.reshape(blocks, -1, rights.shape[1])
        return np.vstack(list(lefts @ rights))


def squared_errors(
    tile: Tile,
    truth: FloatArray,
    design: FloatArray,
    trend: Trend,
    fits: Sequence[tuple[float, Solution]],
    tiling: cpu.Tiling | None = None,
) -> list[float]:
    """The sum of the squared errors over a tile, for each (theta, solution) of one design."""
    tiling = tiling or cpu.tiling()
    sums = []
    for theta, (coefficients, weights) in fits:
        of_trend = _Product(*trend.factorised(coefficients, tile))
        if _is_worth_grouping(tile, design, of_trend.left.shape[1], tiling):
            predictor = _grouped_predictor(tile, design, theta, weights, of_trend)
        else:
            predictor = _predictor(tile, design, theta, weights, of_trend)
        sums.append(_squared_difference(truth, predictor, tiling))
    return sums


def _predictor(
    tile: Tile, design: FloatArray, theta: float, weights: FloatArray, of_trend: _Product
) -> _Product:
    split = tile.split
    down = _correlations(tile.axes[:split], design[:, :split], theta)
    across = _correlations(tile.axes[split:], design[:, split:], theta)
    return _Product(np.hstack([down * weights, of_trend.left]), np.hstack([across, of_trend.right]))


def _is_worth_grouping(
    tile: Tile, design: FloatArray, trend_columns: int, tiling: cpu.Tiling
) -> bool:
    """Whether grouping takes fewer steps than the plain product, for one block of rows."""
    if tile.split == 0 or len(tile.left) * len(tile.right) < _MIN_KERNEL_POINTS:
        return False
    factor = tile.split - 1
    runs = len(design)
    height = len(tile.axes[factor])
    padded_height = height + -height % len(tiling.rows)
    depth = len(np.unique(design[:, factor])) + trend_columns
    # Adding a run to its level takes about twice as long as a step of the product.
    return 2 * runs + padded_height * depth < height * runs


def _grouped_predictor(
    tile: Tile, design: FloatArray, theta: float, weights: FloatArray, of_trend: _Product
) -> _Product:
    split = tile.split
    factor = split - 1  # The one whose levels group the runs.
    levels, runs_per_level = np.unique(design[:, factor], return_counts=True)
    order = design[:, factor].argsort(kind="stable")
    run_weights = _correlations(tile.axes[:factor], design[order, :factor], theta) * weights[order]
    with_levels = _correlations([tile.axes[factor]], levels[:, None], theta)
    across = _correlations(tile.axes[split:], design[order, split:], theta)
    return _Product(
        left=np.hstack([np.tile(with_levels, (len(run_weights), 1)), of_trend.left]),
        right=np.hstack([across, of_trend.right]),
        run_weights=run_weights,
        level_ends=runs_per_level.cumsum(),
    )


def _correlations(axes: list[FloatArray], design: FloatArray, theta: float) -> FloatArray:
    """The correlation between each point of the box on these axes and each run: (point, run)."""
    product = np.ones((1, len(design)))
    for axis, column in zip(axes, design.T, strict=True):
        along_axis = gaussian(np.subtract.outer(axis, column) ** 2, theta, _MIN_EXPONENT)
        product = (product[:, None] * along_axis).reshape(-1, len(design))
        if theta * len(axes) > -_MIN_EXPONENT:
            product = product.clip(np.exp(_MIN_EXPONENT))
    return product


def _squared_difference(truth: FloatArray, product: _Product, tiling: cpu.Tiling) -> float:
    """The sum of the squares of truth - product."""
    lanes = len(tiling.lanes)
    width = len(product.right)
    if truth.size < _MIN_KERNEL_POINTS or width < lanes:
        errors = truth - product.dense()
        return float(np.vdot(errors, errors))

    # The kernel works on *panels* of the tile, each as many columns wide as a vector has lanes.
    # The last panel ends at the last column, so it may repeat some of the panel before.
    panel_starts = np.arange(0, width, lanes).clip(max=width - lanes)
    repeated_lanes = -width % lanes
    panels = simd.aligned((len(panel_starts), product.right.shape[1], lanes), np.float64)
    panels[...] = product.right[panel_starts[:, None] + np.arange(lanes)].swapaxes(1, 2)
    depth = product.left.shape[1]
    padded_left = np.vstack([product.left, np.zeros((len(tiling.rows), depth))])
    packed = product._replace(left=padded_left, right=panels)
    grouped_panel = simd.aligned((1, depth, lanes), np.float64)
    sums = simd.aligned((len(panel_starts), lanes), np.float64)
    _add_squared_errors(truth, packed, panel_starts, grouped_panel, tiling, sums)
    return float(sums[:-1].sum() + sums[-1, repeated_lanes:].sum())


@kernel
def _add_squared_errors(
    truth: FloatArray,
    packed: _Product,
    panel_starts: IntArray,
    grouped_panel: FloatArray,
    tiling: cpu.Tiling,
    sums: FloatArray,
) -> None:
    """Add the squared errors of each of the tile's columns to `sums`, which is (panel, lane).

    `packed.right` is (panel, column of the factor, lane), and `packed.left` has spare rows below.
    `grouped_panel` is scratch, for one panel of a block's own right factor.
    """
    left, panels, run_weights, level_ends = packed
    lanes = tiling.lanes
    is_grouped = len(level_ends) > 0
    height = len(truth) // len(run_weights) if is_grouped else len(tiling.rows)
    cached_panels = max(1, _CACHED_VALUES // panels[0].size)
    for first_panel in range(0, len(panels), cached_panels):
        for top in range(0, len(truth), height):
            bottom = min(top + height, len(truth))
            for panel in range(first_panel, min(first_panel + cached_panels, len(panels))):
                if is_grouped:
                    weights = run_weights[top // height]
                    _group_panel(panels, panel, weights, level_ends, grouped_panel, lanes)
                right, right_panel = (grouped_panel, 0) if is_grouped else (panels, panel)
                squares = _panel_squared_errors(
                    truth, left, top, bottom, right, right_panel, panel_starts[panel], tiling
                )
                offset = panel * len(lanes)
                simd.store(sums, offset, simd.load(sums, offset, lanes) + squares)


@inline
def _group_panel(
    panels: FloatArray,
    panel: int,
    run_weights: FloatArray,
    level_ends: IntArray,
    out: FloatArray,
    lanes: cpu.Constant,
) -> None:
    """Write a panel to `out`, with the runs' columns summed by level and the trend's unchanged."""
    start = panel * panels.shape[1] * len(lanes)
    source = 0  # The next column of the panel to be read.
    for target in range(out.shape[1]):
        if target < len(level_ends):
            total = simd.splat(0.0, lanes)
            while source < level_ends[target]:
                run = simd.load(panels, start + source * len(lanes), lanes)
                total = simd.fma(simd.like(run_weights[np.uint64(source)], run), run, total)
                source += 1
        else:
            total = simd.load(panels, start + source * len(lanes), lanes)
            source += 1
        simd.store(out, target * len(lanes), total)


@inline
def _panel_squared_errors(
    truth: FloatArray,
    left: FloatArray,
    top: int,
    bottom: int,
    right: FloatArray,
    panel: int,
    first_column: int,
    tiling: cpu.Tiling,
) -> Any:
    """A vector of each column's squared errors in right[panel], over the rows `top` to `bottom`."""
    lanes = tiling.lanes
    depth = left.shape[1]
    width = truth.shape[1]
    total = simd.splat(0.0, lanes)
    for first_row in range(top, bottom, len(tiling.rows)):
        predictions = simd.zero_tile(tiling.rows, lanes)
        for step in range(depth):
            of_right = simd.load(right, (panel * depth + step) * len(lanes), lanes)
            left_offset = first_row * depth + step
            predictions = simd.add_outer(predictions, left, left_offset, depth, of_right)
        for row in range(len(predictions)):
            if first_row + row < bottom:
                offset = (first_row + row) * width + first_column
                # The CPU does not foresee that the rows after `bottom` are soon needed.
                for lane in range(0, len(lanes), _CACHE_LINE_VALUES):
                    simd.prefetch(truth, offset + (bottom - top) * width + lane)
                error = predictions[row] - simd.load(truth, offset, lanes)
                total = simd.fma(error, error, total)
    return total
