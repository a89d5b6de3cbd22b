"""The entropy ln det R of many arrays, where R is the correlation matrix of an array's runs.

R is a product over factors, so it comes from tables with no exponential. Each tile of it is formed
just as the Cholesky factorisation R = U'U reaches it. At these sizes that takes less time than
LAPACK needs for the factorisation alone. Each element gets the same operations in the same order
whatever the tile's shape, so all CPUs that fuse a multiply and an add give the same bits.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, elementary, simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.criteria.correlation import MAX_CONDITION, cholesky, gaussian, log_determinant
from compexp_dist.designs.orthogonal.spacing import count_shared_columns
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec, DistinctColumns
from compexp_dist.ndarrays import FloatArray, IntArray

LAPACK_FROM_RUNS = 700
# Smaller correlations count as none. They change no digit, and their products would be subnormal.
_MIN_CORRELATION = 1e-30
_DOUBLES_PER_CACHE_LINE = 8
_PIVOTS_PER_LOG = 16  # Their product cannot underflow.


class _Workspace(NamedTuple):
    """The tables and scratch arrays of the kernel.

    Blank runs pad the width to whole tiles. They come first, where a column of U is short. A matrix
    is held in panels of a tile's width, as (panel, row, lane), and only its upper part is used.
    """

    tiling: cpu.Tiling
    padding: int  # The number of blank runs.
    correlation: FloatArray  # (factor, level, level)
    levels: IntArray  # (factor, run)
    by_level: FloatArray  # (factor, level, run): the correlation of a level with that of each run
    leading: FloatArray  # The product over all factors but the last, which many arrays share.
    upper: FloatArray  # U
    pivots: FloatArray  # (run,): the squares of its diagonal
    scales: FloatArray  # (run,): the reciprocals of its diagonal
    # The solution z of U'z = s, for signs s chosen to make it large. Its *growth* z'z is then about
    # 1 / R's least eigenvalue, or more (Cline, Moler, Stewart and Wilkinson 1979).
    solution: FloatArray
    partial_sums: FloatArray  # (run,): the sums of that substitution


def entropy(arrays: Arrays, theta: float, tiling: cpu.Tiling | None = None) -> FloatArray:
    """ln det R of each array, or NaN where R is ill-conditioned."""
    spec = arrays.spec
    entropies = np.full(len(arrays), np.nan)
    growths = np.full(len(arrays), np.inf)
    if spec.runs < LAPACK_FROM_RUNS:
        work = _allocate_workspace(spec, theta, tiling or cpu.tiling())
        _entropies(work, arrays.distinct_columns, entropies, growths)

    # LAPACK takes the arrays that are too large for the kernel, and judges those that are in doubt.
    is_in_doubt = growths > MAX_CONDITION / (10 * spec.runs**1.5)
    for i in np.flatnonzero(is_in_doubt).tolist():
        by_lapack = log_determinant(cholesky(_correlation_matrix(arrays, i, theta)))
        if np.isnan(by_lapack) or np.isnan(entropies[i]):
            entropies[i] = by_lapack
    return entropies


def _allocate_workspace(spec: ArraySpec, theta: float, tiling: cpu.Tiling) -> _Workspace:
    lanes = len(tiling.lanes)
    padding = -spec.runs % lanes
    width = spec.runs + padding
    levels = np.arange(max(spec.levels))
    # Long doubles, since the last bit of NumPy's exponential of a double depends on the CPU.
    gaps = levels.astype(np.longdouble) / np.reshape(spec.levels, (-1, 1))
    correlation_by_gap = gaussian(gaps**2, theta).astype(np.float64)
    leading, upper = simd.aligned((2, width // lanes, width, lanes), np.float64)
    pivots, scales, solution, partial_sums = simd.aligned((4, width), np.float64)
    return _Workspace(
        tiling=tiling,
        padding=padding,
        correlation=correlation_by_gap.take(np.abs(np.subtract.outer(levels, levels)), axis=1),
        levels=np.zeros((spec.factors, width), np.uint8),
        by_level=simd.aligned((spec.factors, len(levels), width), np.float64),
        leading=leading,
        upper=upper,
        pivots=pivots,
        scales=scales,
        solution=solution,
        partial_sums=partial_sums,
    )


def _correlation_matrix(arrays: Arrays, i: int, theta: float) -> FloatArray:
    """R of array i. The points are scaled to whole numbers, so expanding the square is exact."""
    scale = math.lcm(*arrays.spec.levels)
    points = arrays.runs(i) * (scale / np.array(arrays.spec.levels))
    norms = (points**2).sum(axis=1)
    squared_distances = points @ (-2 * points.T)
    squared_distances += norms
    squared_distances += norms[:, None]
    return gaussian(squared_distances, theta / scale**2, math.log(_MIN_CORRELATION))


@kernel
def _entropies(
    work: _Workspace, columns: DistinctColumns, entropies: FloatArray, growths: FloatArray
) -> None:
    """Fill in both outputs. Where R is surely ill-conditioned, only a growth of 0 is written."""
    for i in range(len(entropies)):
        _load_array(work, columns, i)
        growths[i] = 0.0
        if _factorise(work):
            entropies[i], growths[i] = _entropy_and_growth(work)


@inline
def _load_array(work: _Workspace, columns: DistinctColumns, i: int) -> None:
    """Bring the tables up to date for array i, where it differs from the array before."""
    factors, level_count, width = work.by_level.shape
    lanes = work.tiling.lanes
    shared = count_shared_columns(columns.indices, i)
    for j in range(shared, factors):
        column = columns.levels[columns.indices[i, j]]
        simd.copy(column, work.levels[j, work.padding :])
        for level in range(level_count):
            by_run = work.by_level[j, level, work.padding :]
            correlation = work.correlation[j, level]
            for run in range(len(column)):
                by_run[run] = correlation[column[run]]

    if i > 0 and shared >= factors - 1:  # The product over the leading factors still holds.
        return
    for left in range(0, width, len(lanes)):
        for row in range(left + len(lanes)):
            product = simd.splat(1.0, lanes)
            for j in range(factors - 1):
                product = product * _factor_correlations(work, j, row, left)
            simd.store(work.leading, left * width + row * len(lanes), product)


@inline
def _factor_correlations(work: _Workspace, j: int, row: int, left: int) -> Any:
    """A vector of factor j's correlations between run `row` and the runs from `left` on."""
    _, level_count, width = work.by_level.shape
    level = work.levels[np.uint64(j), np.uint64(row)]
    return simd.load(work.by_level, (j * level_count + level) * width + left, work.tiling.lanes)


@inline
def _factorise(work: _Workspace) -> bool:
    """Compute U, tile by tile.

    Returns False as soon as a pivot shows R to be ill-conditioned: its least eigenvalue is lower.
    """
    rows, lanes = len(work.tiling.rows), len(work.tiling.lanes)
    width = len(work.partial_sums)
    for run in range(width):
        work.partial_sums[run] = 0.0
    for top in range(work.padding - work.padding % rows, width, rows):
        diagonal_left = top - top % lanes
        _compute_tile(work, top, diagonal_left, True)
        for left in range(diagonal_left + lanes, width, lanes):
            _compute_tile(work, top, left, False)
        for row in range(max(top, work.padding), top + rows):
            if not work.pivots[row] * MAX_CONDITION >= 1:  # A NaN fails, too.
                return False
    return True


@inline
def _compute_tile(work: _Workspace, top: int, left: int, holds_diagonal: bool) -> None:
    """Compute the tile of U that begins at row `top` and column `left`, and its part of z.

    U[r, c] = (R[r, c] - the sum over the rows a above r of U[a, r] U[a, c]) / U[r, r].
    """
    upper, lanes = work.upper, work.tiling.lanes
    width = len(work.partial_sums)
    # Offsets into a matrix: of row 0 of this tile's panel, and of row 0 of column `top`.
    panel = left * width
    top_column = (top - top % len(lanes)) * width + top % len(lanes)

    sums = simd.zero_tile(work.tiling.rows, lanes)
    for line in range(0, len(sums) * len(lanes), _DOUBLES_PER_CACHE_LINE):
        simd.prefetch(work.leading, panel + top * len(lanes) + line)
        simd.prefetch(upper, panel + top * len(lanes) + line)
    for above in range(work.padding * len(lanes), top * len(lanes), len(lanes)):
        row_above = simd.load(upper, panel + above, lanes)
        sums = simd.add_outer(sums, upper, top_column + above, 1, row_above)

    partial_sums = simd.load(work.partial_sums, left, lanes)
    for r in range(len(sums)):
        row = np.uint64(top + r)
        row_offset = (top + r) * len(lanes)
        values = _factor_correlations(work, len(work.levels) - 1, top + r, left)
        values = values * simd.load(work.leading, panel + row_offset, lanes)
        values = simd.zero_below(values, simd.like(_MIN_CORRELATION, values)) - sums[r]
        if holds_diagonal:
            # The vectors are stored, so that the diagonal's lane can be read from them.
            simd.store(upper, panel + row_offset, values)
            simd.store(work.partial_sums, left, partial_sums)
            pivot = upper.flat[top_column + row_offset + r]
            work.pivots[row] = pivot
            work.scales[row] = math.sqrt(pivot) * (1 / pivot) if top + r >= work.padding else 0.0
            sum_so_far = work.partial_sums[row]
            work.solution[row] = -(sum_so_far + math.copysign(1.0, sum_so_far)) * work.scales[row]
        values = values * simd.like(work.scales[row], values)
        simd.store(upper, panel + row_offset, values)
        sums = simd.add_outer(sums, upper, top_column + row_offset, 1, values)
        partial_sums = simd.fma(simd.like(work.solution[row], values), values, partial_sums)
    simd.store(work.partial_sums, left, partial_sums)


@inline
def _entropy_and_growth(work: _Workspace) -> tuple[float, float]:
    logarithm = growth = 0.0
    for first in range(work.padding, len(work.pivots), _PIVOTS_PER_LOG):
        product = 1.0
        for row in range(first, min(first + _PIVOTS_PER_LOG, len(work.pivots))):
            product *= work.pivots[row]
            growth += work.solution[row] ** 2
        logarithm += elementary.log(product)
    return logarithm, growth
