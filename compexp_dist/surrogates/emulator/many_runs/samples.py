"""Random samples of many runs, which miss no category however rare it is."""

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray


def first_of_each_category(
    points: FloatArray, categories: IntArray, order: IntArray, most: int, share: float = 1.0
) -> IntArray:
    """The runs that come first in this order among those of some category.

    A category gives up to so many, and up to this share of its runs. Each gives its first run
    before any gives a second.
    """
    ranks = np.full(len(order), most)
    for factor in np.flatnonzero(categories):
        _, codes, counts = np.unique(points[order, factor], return_inverse=True, return_counts=True)
        own_ranks = np.empty(len(order), np.int64)
        starts = np.cumsum(counts) - counts
        own_ranks[np.argsort(codes, kind="stable")] = np.arange(len(order)) - starts.repeat(counts)
        is_given = own_ranks < share * counts[codes]
        ranks = np.where(is_given, np.minimum(ranks, own_ranks), ranks)
    leading = np.flatnonzero(ranks < most)
    return np.asarray(order[leading[np.argsort(ranks[leading], kind="stable")]])
