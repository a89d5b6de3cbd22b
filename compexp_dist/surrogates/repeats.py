"""Runs that are so much closer than the others that they are one point to an interpolator.

Kept apart, the rounding of their inputs and outputs would dictate its slope.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from compexp_dist.ndarrays import FloatArray, IntArray

_OF_SPACING, _OF_SPAN = 1e-2, (1e-8, 1e-4)
_ROUNDING, _STEEPEST = 1e-6, 100.0  # In spreads of the responses, and those for each span.


def _scaled(points: FloatArray) -> FloatArray:
    spans = np.ptp(points, axis=0)
    return np.asarray((points - points.min(axis=0)) / np.where(spans > 0, spans, 1))


def coinciding(points: FloatArray) -> list[IntArray]:
    """The groups of such runs, in the order of their first."""
    scaled = _scaled(points)
    distinct, which = np.unique(scaled, axis=0, return_inverse=True)
    tree = KDTree(distinct)
    # The third neighbour, so that a design that is run twice over still shows its spacing.
    spacing = np.median(tree.query(distinct, k=[min(4, len(distinct))], p=np.inf)[0])
    pairs = tree.query_pairs(
        np.clip(_OF_SPACING * spacing, *_OF_SPAN), np.inf, output_type="ndarray"
    )
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct),) * 2)
    labels = connected_components(graph, directed=False)[1][which.ravel()]
    groups = (np.flatnonzero(labels == label) for label in np.flatnonzero(np.bincount(labels) > 1))
    return sorted(groups, key=lambda group: int(group[0]))


def repeats(points: FloatArray, responses: FloatArray) -> list[tuple[IntArray, bool]]:
    """Those groups, and whether their responses agree."""
    scaled = _scaled(points)

    def agree(group: IntArray) -> bool:
        share = _ROUNDING + _STEEPEST * np.ptp(scaled[group], axis=0).max()
        return bool(np.ptp(responses[group]) <= share * np.ptp(responses))

    return [(group, agree(group)) for group in coinciding(points)]
