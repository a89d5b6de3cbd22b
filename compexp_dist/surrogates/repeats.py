"""Runs that are so much closer than the others that they are one point to an interpolator.

Kept apart, the rounding of their inputs and outputs would dictate its slope.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray, IntArray

# Runs coincide within this share of the usual spacing, kept within these shares of their span.
_SHARE_OF_SPACING = 1e-2
_LEAST_TOLERANCE, _MOST_TOLERANCE = 1e-8, 1e-4
# Their responses agree within this share of the responses' spread, plus what a slope of so many
# spreads in a span would explain.
_ROUNDING = 1e-6
_STEEPEST_SLOPE = 100.0
_MOST_SPACINGS = 5001  # Of more runs, only some are measured.


class Repeat(NamedTuple):
    rows: IntArray  # Runs at one point.
    agrees: bool  # Whether they have the same response.


def coinciding(points: FloatArray) -> list[IntArray]:
    """The groups of runs at one point, in the order of their first runs."""
    distinct, distinct_of_run = np.unique(_scaled_by_span(points), axis=0, return_inverse=True)
    tree = KDTree(distinct)
    # To the third neighbour, so that a design that is run twice over still shows its spacing.
    some = distinct[:: 1 + len(distinct) // _MOST_SPACINGS]
    spacing = np.median(tree.query(some, k=[min(4, len(distinct))], p=np.inf)[0])
    tolerance = np.clip(_SHARE_OF_SPACING * spacing, _LEAST_TOLERANCE, _MOST_TOLERANCE)
    pairs = tree.query_pairs(tolerance, np.inf, output_type="ndarray")
    graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(distinct), len(distinct)))
    labels = connected_components(graph, directed=False)[1][distinct_of_run.ravel()]
    repeated = np.flatnonzero(np.bincount(labels)[labels] > 1)
    repeated = repeated[np.argsort(labels[repeated], kind="stable")]
    starts = np.flatnonzero(np.diff(labels[repeated], prepend=-1))
    groups = np.split(repeated, starts)[1:]
    return sorted(groups, key=lambda group: int(group[0]))


def find_repeats(dataset: Dataset) -> list[Repeat]:
    scaled = _scaled_by_span(dataset.points)
    responses = dataset.responses
    spread = np.ptp(responses)
    repeats = []
    for rows in coinciding(dataset.points):
        share = _ROUNDING + _STEEPEST_SLOPE * np.ptp(scaled[rows], axis=0).max()
        repeats.append(Repeat(rows, bool(np.ptp(responses[rows]) <= share * spread)))
    return repeats


def shows_noise(repeats: list[Repeat]) -> bool:
    """Only repeated runs that differ tell noise from detail that the runs do not resolve."""
    return not all(repeat.agrees for repeat in repeats)


def keep_first_runs(dataset: Dataset, repeats: list[Repeat]) -> Dataset:
    """The dataset with only the first run of each repeat."""
    later = [row for repeat in repeats for row in repeat.rows[1:]]
    return dataset.only(np.setdiff1d(np.arange(len(dataset)), later))


def without_exact_repeats(dataset: Dataset) -> Dataset:
    """Repeats count once unless they show noise. Else they would prove that there is no nugget."""
    repeats = find_repeats(dataset)
    return dataset if shows_noise(repeats) else keep_first_runs(dataset, repeats)


def _scaled_by_span(points: FloatArray) -> FloatArray:
    spans = np.ptp(points, axis=0)
    return np.asarray((points - points.min(axis=0)) / np.where(spans > 0, spans, 1))
