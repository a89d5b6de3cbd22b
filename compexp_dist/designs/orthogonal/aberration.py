"""Word-length patterns: how many words of an array's dual have each length.

The dual is too large to list, so they come from the runs, by MacWilliams' identity. A run's
*weight* is the number of its levels that are not 0. For d factors of q levels, the number of words
of length j is the coefficient of z^j in (1 + (q - 1) z)^(d - w) (1 - z)^w, averaged over the runs'
weights w. With mixed levels, a run has a weight in each part, and the parts' polynomials multiply.
"""

import itertools
import math
from functools import lru_cache

import numpy as np

from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.ndarrays import Array, IntArray

_CHUNK_RUNS = 1 << 20


def word_lengths(arrays: Arrays) -> Array:
    """The number of words of each length from 1, as (array, length).

    The counts are exact, and are Python's own integers if they may be large.
    """
    spec = arrays.spec
    columns = arrays.distinct_columns
    is_nonzero = (columns.unshifted != 0).astype(np.int32)
    polynomials = _macwilliams_polynomials(spec)
    chunk_size = max(1, _CHUNK_RUNS // spec.runs)
    words = np.empty((len(arrays), spec.factors), polynomials.dtype)
    for start in range(0, len(arrays), chunk_size):
        indices = columns.indices[start : start + chunk_size]
        # A run's bin has as its digits the array's number, and then the run's weight in each part.
        array_numbers = np.arange(len(indices), dtype=np.int32)
        bins = np.repeat(array_numbers[:, None], spec.runs, axis=1)
        for part in spec.parts:
            bins *= len(part.factors) + 1
            for factor in part.factors:
                bins += is_nonzero[indices[:, factor]]
        run_counts = np.bincount(bins.ravel(), minlength=len(indices) * len(polynomials))
        run_counts = run_counts.reshape(len(indices), -1).astype(polynomials.dtype)
        words[start : start + chunk_size] = run_counts @ polynomials // spec.runs
    return words


@lru_cache(maxsize=8)
def _macwilliams_polynomials(spec: ArraySpec) -> Array:
    """The coefficients of z, z^2, ..., with a row for each combination of weights in the parts."""
    possible_weights = [range(len(part.factors) + 1) for part in spec.parts]
    rows = []
    for weights in itertools.product(*possible_weights):
        polynomial = np.array([1] + [0] * spec.factors, object)
        for part, weight in zip(spec.parts, weights, strict=True):
            for j in range(len(part.factors)):
                slope = -1 if j < weight else part.levels - 1
                polynomial[1:] = polynomial[1:] + polynomial[:-1] * slope  # Times 1 + slope z.
        rows.append(polynomial[1:])
    sums_fit_int64 = math.prod(spec.levels) * spec.runs < 2**63
    return np.array(rows, np.int64 if sums_fit_int64 else object)


def strengths(words: Array) -> IntArray:
    """Each array's strength, which is one less than its shortest word's length (Bailey 1985)."""
    is_below_shortest = np.cumsum(words != 0, axis=1) == 0
    return np.asarray(is_below_shortest.sum(axis=1))
