"""Runs that are at one point, as far as a correlation matrix can tell."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from compexp_dist.ndarrays import FloatArray, IntArray

_RESOLUTION = 1e-8  # Of the runs' span. Its square is lost when it is taken from 1.


def repeats(points: FloatArray) -> list[IntArray]:
    """The groups of two or more such runs, by their first. Every factor must vary."""
    scaled = (points - points.min(axis=0)) / np.ptp(points, axis=0)
    distinct, which = np.unique(scaled, axis=0, return_inverse=True)
    pairs = KDTree(distinct).query_pairs(_RESOLUTION, p=np.inf, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    labels = connected_components(graph, directed=False)[1][which.ravel()]
    groups = (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1))
    return sorted(groups, key=lambda group: int(group[0]))
