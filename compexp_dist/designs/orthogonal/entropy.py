"""ln det R of many arrays.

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
from compexp_dist.designs.orthogonal.spacing import shared_columns
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec, Columns
from compexp_dist.ndarrays import FloatArray, IntArray

_LAPACK_FROM = 700  # runs
# Smaller correlations count as none. They change no digit, and their products would be subnormal.
_FAINT = 1e-30
_CACHE_LINE = 8  # doubles
_PIVOTS_PER_LOG = 16  # Their product cannot underflow.


class _Work(NamedTuple):
    """Blank runs fill the width up to whole tiles. They come first, where a column is short.

    A matrix is held in panels of a tile's width, (panel, row, lane), and only its upper part is.
    """

    tiling: cpu.Tiling
    blank: int
    correlation: FloatArray  # (factor, level, level)
    levels: IntArray  # (factor, run)
    by_level: FloatArray  # (factor, level, run): the correlation of a level with that of each run
    leading: FloatArray  # The product over all factors but the last, which many arrays share.
    upper: FloatArray  # U
    pivots: FloatArray  # (run,): the squares of its diagonal
    scales: FloatArray  # (run,): the reciprocals of its diagonal
    # The solution z of U'z = s, for signs s chosen to make it large. z'z is then about 1 / R's
    # least eigenvalue, or more (Cline, Moler, Stewart and Wilkinson 1979).
    solved: FloatArray
    probe: FloatArray  # (run,): the sums of that substitution


def entropy(arrays: Arrays, theta: float, tiling: cpu.Tiling | None = None) -> FloatArray:
    """ln det R of each array, or NaN where R is ill-conditioned."""
    spec, out, growth = arrays.spec, np.full(len(arrays), np.nan), np.full(len(arrays), np.inf)
    if spec.runs < _LAPACK_FROM:
        _entropies(_work(spec, theta, tiling or cpu.tiling()), arrays.written, out, growth)
    unit = math.lcm(*spec.levels)
    for i in np.flatnonzero(growth > MAX_CONDITION / (10 * spec.runs**1.5)).tolist():
        whole = arrays.runs(i) * (unit / np.array(spec.levels))
        judged = log_determinant(cholesky(_correlation(whole, theta / unit**2)))
        if np.isnan(judged) or np.isnan(out[i]):
            out[i] = judged
    return out


def _work(spec: ArraySpec, theta: float, tiling: cpu.Tiling) -> _Work:
    lanes, steps = len(tiling.lanes), np.arange(max(spec.levels))
    width = spec.runs + -spec.runs % lanes
    # The last bit of NumPy's exponential of a double depends on the CPU.
    gaps = steps.astype(np.longdouble) / np.reshape(spec.levels, (-1, 1))
    by_gap = gaussian(gaps**2, theta).astype(np.float64)
    return _Work(
        tiling,
        width - spec.runs,
        by_gap.take(np.abs(np.subtract.outer(steps, steps)), axis=1),
        np.zeros((spec.factors, width), np.uint8),
        simd.aligned((spec.factors, len(steps), width), np.float64),
        *simd.aligned((2, width // lanes, width, lanes), np.float64),
        *simd.aligned((4, width), np.float64),
    )


def _correlation(whole: FloatArray, rate: float) -> FloatArray:
    """The coordinates are whole numbers, so expanding the squared distance is exact."""
    norms, squared = (whole**2).sum(axis=1), whole @ (-2 * whole.T)
    squared += norms
    squared += norms[:, None]
    return gaussian(squared, rate, math.log(_FAINT))


@kernel
def _entropies(work: _Work, columns: Columns, out: FloatArray, growth: FloatArray) -> None:
    """`growth` is z'z. Where R is surely ill-conditioned it is 0, and `out` is left as it is."""
    for i in range(len(out)):
        _tabulate(work, columns, i)
        growth[i] = 0.0
        if _factorise(work):
            out[i], growth[i] = _totals(work)


@inline
def _tabulate(work: _Work, columns: Columns, i: int) -> None:
    (factors, levels, width), lanes = work.by_level.shape, work.tiling.lanes
    shared = shared_columns(columns.picks, i)
    for j in range(shared, factors):
        own = columns.levels[columns.picks[i, j]]
        simd.copy(own, work.levels[j, work.blank :])
        for level in range(levels):
            into, correlation = work.by_level[j, level, work.blank :], work.correlation[j, level]
            for run in range(len(own)):
                into[run] = correlation[own[run]]
    for start in range(0, width if shared < factors - 1 or not i else 0, len(lanes)):
        for row in range(start + len(lanes)):
            product = simd.splat(1.0, lanes)
            for j in range(factors - 1):
                product = product * _of_factor(work, j, row, start)
            simd.store(work.leading, start * width + row * len(lanes), product)


@inline
def _of_factor(work: _Work, j: int, row: int, start: int) -> Any:
    _, levels, width = work.by_level.shape
    level = work.levels[np.uint64(j), np.uint64(row)]
    return simd.load(work.by_level, (j * levels + level) * width + start, work.tiling.lanes)


@inline
def _factorise(work: _Work) -> bool:
    """False as soon as a pivot shows R to be ill-conditioned: its least eigenvalue is lower."""
    rows, lanes, width = len(work.tiling.rows), len(work.tiling.lanes), len(work.probe)
    for run in range(width):
        work.probe[run] = 0.0
    for top in range(work.blank - work.blank % rows, width, rows):
        _eliminate(work, top, top - top % lanes, True)
        for start in range(top - top % lanes + lanes, width, lanes):
            _eliminate(work, top, start, False)
        for row in range(max(top, work.blank), top + rows):
            if not work.pivots[row] * MAX_CONDITION >= 1:
                return False
    return True


@inline
def _eliminate(work: _Work, top: int, start: int, holds_diagonal: bool) -> None:
    """The tile of U whose first row and column these are."""
    upper, lanes, width = work.upper, work.tiling.lanes, len(work.probe)
    panel, own = start * width, (top - top % len(lanes)) * width + top % len(lanes)
    sums = simd.zero_tile(work.tiling.rows, lanes)
    for line in range(0, len(sums) * len(lanes), _CACHE_LINE):
        simd.prefetch(work.leading, panel + top * len(lanes) + line)
        simd.prefetch(upper, panel + top * len(lanes) + line)
    for above in range(work.blank * len(lanes), top * len(lanes), len(lanes)):
        sums = simd.add_outer(sums, upper, own + above, 1, simd.load(upper, panel + above, lanes))
    probe = simd.load(work.probe, start, lanes)
    for r in range(len(sums)):
        row, place = np.uint64(top + r), (top + r) * len(lanes)
        values = _of_factor(work, len(work.levels) - 1, top + r, start)
        values = values * simd.load(work.leading, panel + place, lanes)
        values = simd.zero_below(values, simd.like(_FAINT, values)) - sums[r]
        if holds_diagonal:
            simd.store(upper, panel + place, values)
            simd.store(work.probe, start, probe)
            work.pivots[row] = pivot = upper.flat[own + place + r]
            work.scales[row] = math.sqrt(pivot) * (1 / pivot) if top + r >= work.blank else 0.0
            sum_so_far = work.probe[row]
            work.solved[row] = -(sum_so_far + math.copysign(1.0, sum_so_far)) * work.scales[row]
        values = values * simd.like(work.scales[row], values)
        simd.store(upper, panel + place, values)
        sums = simd.add_outer(sums, upper, own + place, 1, values)
        probe = simd.fma(simd.like(work.solved[row], values), values, probe)
    simd.store(work.probe, start, probe)


@inline
def _totals(work: _Work) -> tuple[float, float]:
    logarithm = growth = 0.0
    for first in range(work.blank, len(work.pivots), _PIVOTS_PER_LOG):
        determinant = 1.0
        for row in range(first, min(first + _PIVOTS_PER_LOG, len(work.pivots))):
            determinant *= work.pivots[row]
            growth += work.solved[row] ** 2
        logarithm += elementary.log(determinant)
    return logarithm, growth
