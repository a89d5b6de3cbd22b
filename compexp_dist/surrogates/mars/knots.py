"""The forward pass's search for the best pair of hinges, by running sums.

The sums and the spans are those of Friedman (1991), Multivariate adaptive regression splines.

Beside the parent, a pair of mirrored hinges spans the same as the line x and the one hinge
max(0, x - knot). So the search adds parent * x once, and then tries parent * hinge at each knot.
A *gain* is a fall in the residual sum of squares.
"""

import math

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import Array, FloatArray, IntArray

NO_KNOT = -np.inf  # No hinge adds anything to the line.
# A term is taken to depend on the others if less than this share of its sum of squares is new.
MIN_NEW_SHARE = 1e-10

_ALPHA = 0.05  # The chance that the spans let a knot chase a run of noise.
# A hinge must have a larger new share than that, above all while the basis is small.
_SMALL_BASIS = 15
_MIN_HINGE_SHARE_IF_SMALL = 1e-2
_MIN_HINGE_SHARE = 1e-5


@kernel
def search(
    columns: FloatArray,
    descending: IntArray,
    parents: FloatArray,
    usable: Array,
    basis: FloatArray,
    residuals: FloatArray,
    gains: FloatArray,
    knots: FloatArray,
) -> None:
    """Fill `gains` and `knots` with the best for each (parent, factor) that is `usable`.

    `columns` is (factor, point), and `descending` sorts each of its rows from the greatest down.
    `parents` is (term, point), the constant first. `basis` is (point, term), an orthonormal basis
    of the terms, with one more column that is used as scratch.
    """
    factors, points = columns.shape
    line_residuals = np.empty(points)
    scratch = np.empty((2, basis.shape[1]))
    for term in range(len(parents)):
        parent = parents[term]
        active = int(np.count_nonzero(parent))
        min_span, end_span = _spans(points, factors, active, term > 0)
        for factor in range(factors):
            if not usable[term, factor]:
                continue
            x = columns[factor]
            line_gain = _add_line(x, parent, basis, residuals, line_residuals, scratch[0])
            hinge_gain, knot = _best_hinge(
                x, descending[factor], parent, basis, line_residuals, min_span, end_span, scratch
            )
            gains[term, factor] = line_gain + hinge_gain
            knots[term, factor] = knot if hinge_gain > MIN_NEW_SHARE * line_gain else NO_KNOT


@inline
def _spans(points: int, factors: int, active: int, is_interaction: bool) -> tuple[int, int]:
    """The points between one knot and the next, and between a knot and an end.

    These are Friedman's formulas 43 and 45. The parent is not 0 at `active` points.
    """
    min_span = max(1, int(-math.log2(-math.log(1 - _ALPHA) / (factors * active)) / 2.5))
    end_span = int(3 - math.log2(_ALPHA / factors))
    if is_interaction:  # It has few points, so it keeps farther from the ends.
        end_span *= 3
    return min_span, max(1, min(end_span, points // 2 - 1))


@inline
def _add_line(
    x: FloatArray,
    parent: FloatArray,
    basis: FloatArray,
    residuals: FloatArray,
    line_residuals: FloatArray,
    projections: FloatArray,
) -> float:
    """Add parent * x to the basis by a step of Gram-Schmidt, and return its gain.

    It goes into the last column, which is 0 if nothing of it is new. The residuals that it leaves
    go into `line_residuals`. `projections` is scratch.
    """
    points = len(x)
    terms = basis.shape[1] - 1
    for term in range(terms):
        projections[term] = 0.0
    for i in range(points):
        line = parent[i] * x[i]
        if line:
            for term in range(terms):
                projections[term] += line * basis[i, term]

    line_squares = 0.0
    new_squares = 0.0
    new_dot_residuals = 0.0
    for i in range(points):
        line = parent[i] * x[i]
        line_squares += line * line
        new = line
        for term in range(terms):
            new -= projections[term] * basis[i, term]
        basis[i, terms] = new
        new_squares += new * new
        new_dot_residuals += new * residuals[i]

    scale = 1 / math.sqrt(new_squares) if new_squares > MIN_NEW_SHARE * line_squares else 0.0
    coefficient = new_dot_residuals * scale
    for i in range(points):
        basis[i, terms] *= scale
        line_residuals[i] = residuals[i] - coefficient * basis[i, terms]
    return coefficient**2


@inline
def _best_hinge(
    x: FloatArray,
    descending: IntArray,
    parent: FloatArray,
    basis: FloatArray,
    residuals: FloatArray,
    min_span: int,
    end_span: int,
    scratch: FloatArray,
) -> tuple[float, float]:
    """The greatest gain of h = parent * max(0, x - knot), and its knot.

    The gain is (h.residuals)^2 over the new part of h.h, which is what the basis leaves of it. The
    knot moves down through the points. As it drops by d, h grows by d * parent at the points above
    it, so each inner product of h grows by d times that of the parent over those points.
    """
    points, terms = basis.shape
    min_new_share = _MIN_HINGE_SHARE_IF_SMALL if terms < _SMALL_BASIS else _MIN_HINGE_SHARE

    # The inner products over the points above the knot.
    parent_dot_basis = scratch[0]
    hinge_dot_basis = scratch[1]
    for term in range(terms):
        parent_dot_basis[term] = hinge_dot_basis[term] = 0.0
    parent_dot_parent = parent_dot_residuals = 0.0
    hinge_dot_hinge = hinge_dot_parent = hinge_dot_residuals = 0.0

    best_gain = 0.0
    best_knot = NO_KNOT
    knot = x[descending[0]]
    until_next_trial = end_span + (points - 2 * end_span) % min_span // 2  # Centres the knots.
    for rank in range(points - end_span):
        i = descending[rank]
        weight = parent[i]
        if weight == 0:
            continue
        drop = knot - x[i]
        knot = x[i]
        hinge_dot_hinge += drop * (2 * hinge_dot_parent + drop * parent_dot_parent)
        hinge_dot_parent += drop * parent_dot_parent
        hinge_dot_residuals += drop * parent_dot_residuals
        for term in range(terms):
            hinge_dot_basis[term] += drop * parent_dot_basis[term]
            parent_dot_basis[term] += weight * basis[i, term]
        parent_dot_parent += weight * weight
        parent_dot_residuals += weight * residuals[i]

        until_next_trial -= 1
        if until_next_trial < 0:
            until_next_trial = min_span - 1
            new_squares = hinge_dot_hinge
            for term in range(terms):
                new_squares -= hinge_dot_basis[term] ** 2
            is_new = new_squares > min_new_share * hinge_dot_hinge
            if is_new and hinge_dot_residuals**2 > best_gain * new_squares:
                best_gain = hinge_dot_residuals**2 / new_squares
                best_knot = knot
    return best_gain, best_knot
