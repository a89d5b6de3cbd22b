"""Scores that differ only by rounding, which depends on the CPU."""

import numpy as np

from compexp_dist.ndarrays import FloatArray


def levelled(merits: FloatArray, tolerance: float) -> FloatArray:
    """From the top down, each merit is raised to the highest that is within `tolerance` of it.

    Rounding to some decimals would part two equals that lie on either side of a half.
    """
    distinct, which = np.unique(merits, return_inverse=True)
    lowest_tied, end = np.searchsorted(distinct, distinct - tolerance), len(distinct)
    while end:
        start = lowest_tied[end - 1]
        distinct[start:end], end = distinct[end - 1], start
    return np.asarray(distinct[which])
