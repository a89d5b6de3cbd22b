"""Ties between scores that differ only by rounding, which depends on the CPU."""

import numpy as np

from compexp_dist.ndarrays import FloatArray


def levelled(merits: FloatArray, tolerance: float) -> FloatArray:
    """The merits, with those that tie made exactly equal.

    The highest merit ties with all that are within `tolerance` of it, and those are raised to it.
    The highest of the rest begins the next group. Rounding to some decimals would not do, since it
    parts two equals that lie on either side of a half.
    """
    distinct, inverse = np.unique(merits, return_inverse=True)
    lowest_tied = np.searchsorted(distinct, distinct - tolerance)
    end = len(distinct)
    while end > 0:
        start = lowest_tied[end - 1]
        distinct[start:end] = distinct[end - 1]
        end = start
    return np.asarray(distinct[inverse])
