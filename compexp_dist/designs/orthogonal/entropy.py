"""ln det R of many arrays.

R is a product over factors, so its rows come from tables with no exponential. Each row is formed
just as the Cholesky factorisation R = U'U reaches it. At these sizes that takes less time than
LAPACK needs for the factorisation alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.criteria.correlation import MAX_CONDITION, gaussian, log_determinant
from compexp_dist.designs.orthogonal.spacing import shared_columns
from compexp_dist.designs.orthogonal.spec import Arrays, Columns
from compexp_dist.ndarrays import FloatArray, IntArray

_LANES, _ROWS = 32, 4
_LAPACK_FROM = 700  # runs
# Smaller correlations count as none. They change no digit, and their products would be subnormal.
_FAINT = 1e-30


class _Tables(NamedTuple):
    correlation: FloatArray  # (factor, level, level)
    levels: IntArray  # (factor, row)
    rows: FloatArray  # (factor, level, row): the correlation of a level with that of each run
    upper: FloatArray  # (row, row): U. What lies below its diagonal or beyond the runs is not used
    probe: FloatArray  # (row,)


def entropy(arrays: Arrays, theta: float) -> FloatArray:
    """ln det R of each array, or NaN where R is ill-conditioned."""
    spec, out = arrays.spec, np.full(len(arrays), np.nan)
    if spec.runs < _LAPACK_FROM:
        width, steps = spec.runs + -spec.runs % _LANES, np.arange(max(spec.levels))
        gaps = np.subtract.outer(steps, steps) / np.reshape(spec.levels, (-1, 1, 1))
        tables = _Tables(
            gaussian(gaps**2, theta),
            np.zeros((spec.factors, width), np.uint8),
            simd.aligned((spec.factors, len(steps), width), np.float64),
            # A row length that is no power of two spreads the rows over the cache's sets.
            simd.aligned((width, width + 8), np.float64),
            simd.aligned(width, np.float64),
        )
        _entropies(tables, arrays.written, MAX_CONDITION / (10 * spec.runs**1.5), out)
    unit = math.lcm(*spec.levels)
    for i in np.flatnonzero(np.isnan(out)).tolist():
        whole = arrays.runs(i) * (unit / np.array(spec.levels))
        out[i] = log_determinant(_correlation(whole, theta / unit**2))
    return np.where(np.isinf(out), np.nan, out)


def _correlation(whole: FloatArray, rate: float) -> FloatArray:
    """The coordinates are whole numbers, so expanding the squared distance is exact."""
    norms, squared = (whole**2).sum(axis=1), whole @ (-2 * whole.T)
    squared += norms
    squared += norms[:, None]
    return gaussian(squared, rate, math.log(_FAINT))


@kernel
def _entropies(tables: _Tables, columns: Columns, safe: float, out: FloatArray) -> None:
    """-inf where R is surely ill-conditioned, and NaN where LAPACK must judge."""
    runs = columns.levels.shape[1]
    for i in range(len(out)):
        _tabulate(tables, columns, i)
        out[i] = _factorise(tables, runs)
        if out[i] > -np.inf and _growth(tables, runs) > safe:
            out[i] = np.nan


@inline
def _tabulate(tables: _Tables, columns: Columns, i: int) -> None:
    for j in range(shared_columns(columns.picks, i), len(tables.rows)):
        levels = columns.levels[columns.picks[i, j]]
        simd.copy(levels, tables.levels[j])
        for level in range(tables.rows.shape[1]):
            row, correlation = tables.rows[j, level], tables.correlation[j, level]
            for run in range(len(levels)):
                row[run] = correlation[levels[run]]


@inline
def _correlations(tables: _Tables, row: np.uint32, start: int) -> Any:
    factors, levels, width = tables.rows.shape
    product = simd.splat(1.0, _LANES)
    for j in range(factors):
        offset = (j * levels + tables.levels[j, row]) * width + start
        product = product * simd.load(tables.rows, offset, _LANES)
    return simd.zero_below(product, simd.splat(_FAINT, _LANES))


@inline
def _less(total: Any, scalar: float, vector: Any) -> Any:
    return simd.fma(-simd.splat(scalar, _LANES), vector, total)


@outline
def _factorise(tables: _Tables, runs: int) -> float:
    upper, total = tables.upper, 0.0
    width, stride = upper.shape
    for top in range(0, runs, _ROWS):
        starts = range(top - top % _LANES, width, _LANES)
        for start in starts:
            _eliminate(tables, np.uint32(top), start)
        determinant = 1.0
        for row in range(top, min(top + _ROWS, runs)):
            pivot = upper[row, row]
            for above in range(top, row):
                pivot -= upper[above, row] ** 2
            if not pivot * MAX_CONDITION >= 1:  # R's least eigenvalue is below every pivot.
                return -np.inf
            determinant *= pivot
            scale = simd.splat(1 / math.sqrt(pivot), _LANES)
            for start in starts:
                values = simd.load(upper, row * stride + start, _LANES)
                for above in range(top, row):
                    values = _less(
                        values, upper[above, row], simd.load(upper, above * stride + start, _LANES)
                    )
                simd.store(upper, row * stride + start, values * scale)
        total += math.log(determinant)
    return total


@inline
def _eliminate(tables: _Tables, top: np.uint32, start: int) -> None:
    """Four rows of R from `top`, less what the rows of U above them explain."""
    upper, stride = tables.upper, tables.upper.shape[1]
    a, b = _correlations(tables, top, start), _correlations(tables, top + 1, start)
    c, d = _correlations(tables, top + 2, start), _correlations(tables, top + 3, start)
    for above in range(top):
        row = simd.load(upper, above * stride + start, _LANES)
        a, b = _less(a, upper[above, top], row), _less(b, upper[above, top + 1], row)
        c, d = _less(c, upper[above, top + 2], row), _less(d, upper[above, top + 3], row)
    simd.store(upper, top * stride + start, a)
    simd.store(upper, (top + 1) * stride + start, b)
    simd.store(upper, (top + 2) * stride + start, c)
    simd.store(upper, (top + 3) * stride + start, d)


@outline
def _growth(tables: _Tables, runs: int) -> float:
    """s'R^-1 s for signs s chosen to make it large: about 1 / R's least eigenvalue, or more.

    This is the first half of the condition estimate of Cline, Moler, Stewart and Wilkinson (1979).
    """
    upper, probe, total = tables.upper, tables.probe, 0.0
    for row in range(len(probe)):
        probe[row] = 0.0
    for row in range(runs):
        solved = (probe[row] + math.copysign(1.0, probe[row])) / upper[row, row]
        total += solved * solved
        for start in range(row - row % _LANES, len(probe), _LANES):
            values = simd.load(upper, row * upper.shape[1] + start, _LANES)
            simd.store(probe, start, _less(simd.load(probe, start, _LANES), solved, values))
    return total
