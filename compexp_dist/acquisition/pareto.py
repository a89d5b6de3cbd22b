"""The geometry of Pareto fronts. Rows are points, and along every column more is better.

A point *dominates* another if it is at least as good in every column, and better in one. The
*hypervolume* of some points is the volume that they dominate, above a reference point.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray


def front_rows(gains: FloatArray) -> IntArray:
    """The rows that no other dominates, from the best in the first column down."""
    left = np.lexsort(-gains.T[::-1])
    if gains.shape[1] == 2:  # One pass will do, however long the front is.
        return _front_of_two(gains, left)
    front = []
    while len(left):  # In this order, no row is dominated by a later one.
        leader = gains[left[0]]
        front.extend(left[(gains[left] == leader).all(axis=1)])
        left = left[(gains[left] > leader).any(axis=1)]
    return np.array(front, np.int64)


def _front_of_two(gains: FloatArray, order: IntArray) -> IntArray:
    firsts, seconds = gains[order].T
    is_record = np.diff(np.maximum.accumulate(seconds), prepend=-np.inf) > 0
    holders = np.maximum.accumulate(np.where(is_record, np.arange(len(order)), 0))
    return np.compress((firsts == firsts[holders]) & (seconds == seconds[holders]), order)


class Boxes(NamedTuple):
    """Boxes that do not overlap. Their corners are (box, column), and a high one may be inf."""

    lows: FloatArray
    highs: FloatArray


def undominated_boxes(front: FloatArray, reference: FloatArray) -> Boxes:
    """All that is above the reference and that the front leaves undominated, in 2 or 3 columns.

    There are at most two boxes for each point, and one more (Yang, Emmerich, Deutz and Back 2019).
    Going down the third column, each point closes the part of the plane that it newly dominates.
    """
    front = front[(front > reference).all(axis=1)]
    has_depth = len(reference) == 3
    if has_depth:
        front = front[np.argsort(-front[:, 2], kind="stable")]
    # What is left of the plane is the strips above a staircase. Each is (left, right, floor).
    strips = [(reference[0], math.inf, reference[1])]
    corners: list[tuple[tuple[float, ...], tuple[float, ...]]] = []
    for x, y, *depth in front.tolist():
        covered = [strip for strip in strips if strip[0] < x and strip[2] < y]
        if not covered:
            continue
        if has_depth:
            for left, right, floor in covered:
                corners.append(((left, floor, *depth), (min(right, x), y, math.inf)))
        strips = [strip for strip in strips if strip not in covered]
        strips.append((min(covered)[0], x, y))
        _, right, floor = max(covered)
        if x < right:
            strips.append((x, right, floor))
    for left, right, floor in strips:
        high = (right, math.inf, math.inf) if has_depth else (right, math.inf)
        corners.append(((left, floor, *reference[2:]), high))
    lows, highs = zip(*corners, strict=True)
    return Boxes(np.array(lows), np.array(highs))


def reaches(gains: FloatArray, directions: FloatArray) -> FloatArray:
    """How far each point dominates the ray from 0 in each direction, as (point, direction).

    `gains` are (column, point, direction), where one direction may stand for all. The hypervolume
    above 0 is proportional to the mean over all directions of the longest reach, to the power of
    the number of columns (Deng and Zhang 2019).
    """
    lengths = gains[0] / directions[:, 0]
    for column in range(1, len(gains)):
        np.minimum(lengths, gains[column] / directions[:, column], out=lengths)
    return np.asarray(lengths)
