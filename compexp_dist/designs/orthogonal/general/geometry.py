"""The distances within arrays, with level g of q at g / q. They depend on the levels' order.

The kernels measure in whole numbers, in units of one over the levels' least common multiple.
"""

import math
from collections.abc import Sequence

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_LEAST_PIVOT = 1e-11  # Below it, the condition number is past the limit of the other criteria.
_TABULATED_SQUARES = 4096  # The correlations at smaller squared distances are looked up.


def points_of(array: Array, levels: Sequence[int]) -> FloatArray:
    """An array's runs in the unit cube, as (run, factor)."""
    return np.asarray(array.T / np.array(levels))


def spacings(arrays: Array, levels: Sequence[int]) -> FloatArray:
    """Each array's least distance, and minus the number of pairs that have it, as (array, 2)."""
    out = np.empty((len(arrays), 2), np.int64)
    _spacings(np.ascontiguousarray(arrays), _level_gaps(levels), out)
    least_squares, pairs = out.T
    return np.column_stack([np.sqrt(least_squares) / math.lcm(*levels), -pairs])


def entropies(arrays: Array, levels: Sequence[int], theta: float) -> FloatArray:
    """ln det R of each array, or NaN where R is ill-conditioned."""
    out = np.empty(len(arrays))
    scaled_theta = theta / math.lcm(*levels) ** 2
    _entropies(np.ascontiguousarray(arrays), _level_gaps(levels), scaled_theta, out)
    return out


def _level_gaps(levels: Sequence[int]) -> IntArray:
    """The distance from one level to the next in each factor."""
    return np.asarray(math.lcm(*levels) // np.array(levels, np.int64))


@inline
def _squared_distances(array: Array, level_gaps: IntArray, run: int, out: IntArray) -> None:
    """Write the squared distances from `run` to each earlier run."""
    for j in range(run):
        out[j] = 0
    for c in range(len(level_gaps)):
        column = array[c]
        squared_gap = np.int32(level_gaps[c] * level_gaps[c])
        for j in range(run):  # The casts stop Numba from widening each step to 64 bits.
            difference = np.int32(np.int32(column[run]) - np.int32(column[j]))
            out[j] += np.int32(np.int32(difference * difference) * squared_gap)


@kernel
def _spacings(arrays: Array, level_gaps: IntArray, out: IntArray) -> None:
    squares = np.empty(arrays.shape[2], np.int64)
    for a in range(len(arrays)):
        least, pairs = 1 << 62, 0
        for run in range(1, len(squares)):
            _squared_distances(arrays[a], level_gaps, run, squares)
            for j in range(run):
                pairs = 1 if squares[j] < least else pairs + (squares[j] == least)
                least = min(least, squares[j])
        out[a, 0], out[a, 1] = least, pairs


@kernel
def _entropies(arrays: Array, level_gaps: IntArray, theta: float, out: FloatArray) -> None:
    """Sum the logarithms of the pivots of Cholesky's method, which runs a row at a time."""
    runs = arrays.shape[2]
    squares = np.empty(runs, np.int64)
    row = np.empty(runs)
    upper = np.empty((runs, runs))  # The factor's transpose, with its diagonal's reciprocals.
    correlations = np.exp(-theta * np.arange(_TABULATED_SQUARES))
    for a in range(len(arrays)):
        out[a] = 0.0
        for i in range(runs):
            _squared_distances(arrays[a], level_gaps, i, squares)
            for j in range(i):
                if squares[j] < len(correlations):
                    row[j] = correlations[squares[j]]
                else:
                    row[j] = math.exp(-theta * squares[j])
            pivot = 1.0
            for j in range(i):
                entry = row[j] * upper[j, j]
                upper[j, i] = entry
                pivot -= entry * entry
                for later in range(j + 1, i):
                    row[later] -= entry * upper[j, later]
            if pivot < _LEAST_PIVOT:
                out[a] = np.nan
                break
            upper[i, i] = 1 / math.sqrt(pivot)
            out[a] += math.log(pivot)
