"""The forward pass's search for the best pair of hinges, by Friedman's running sums."""

import math

import numpy as np

from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_ALPHA = 0.05  # The chance that the spans let a knot chase a run of noise.
_INDEPENDENT = 1e-10
_EARLY_TERMS, _EARLY_NOVELTY, _LATE_NOVELTY = 15, 1e-2, 1e-5


@kernel
def search(
    columns: FloatArray,
    falling: IntArray,
    parents: FloatArray,
    usable: Array,
    orthonormal: FloatArray,
    residuals: FloatArray,
    gains: FloatArray,
    knots: FloatArray,
) -> None:
    """For each usable (parent, factor): the most it takes off the sum of squares, and its knot.

    `orthonormal` is (point, term), with a spare last column. The knot is -inf for a plain line.
    """
    (factors, points), terms = columns.shape, orthonormal.shape[1] - 1
    rest, work = np.empty(points), np.empty((2, terms + 1))
    for m in range(len(parents)):
        parent = parents[m]
        active = np.count_nonzero(parent)
        # His formulas 43 and 45. An interaction has few points, so it keeps farther from the ends.
        step = max(1, int(-math.log2(-math.log(1 - _ALPHA) / (factors * active)) / 2.5))
        ends = int(3 - math.log2(_ALPHA / factors)) * (3 if m else 1)
        ends = max(1, min(ends, points // 2 - 1))
        for k in range(factors):
            if usable[m, k]:
                line = _add_line(columns[k], parent, orthonormal, residuals, rest, work[0])
                hinge, knot = _best_hinge(
                    columns[k], falling[k], parent, orthonormal, rest, step, ends, work
                )
                gains[m, k] = line + hinge
                knots[m, k] = knot if hinge > _INDEPENDENT * line else -np.inf


@inline
def _add_line(
    x: FloatArray,
    parent: FloatArray,
    orthonormal: FloatArray,
    residuals: FloatArray,
    rest: FloatArray,
    along: FloatArray,
) -> float:
    """Put what is new in parent times x into the spare column, and what it leaves into `rest`."""
    points, terms = len(x), orthonormal.shape[1] - 1
    whole = new = shared = 0.0
    for t in range(terms):
        along[t] = 0.0
    for i in range(points):
        value = parent[i] * x[i]
        for t in range(terms if value else 0):
            along[t] += value * orthonormal[i, t]
    for i in range(points):
        value = parent[i] * x[i]
        whole += value * value
        for t in range(terms):
            value -= along[t] * orthonormal[i, t]
        orthonormal[i, terms] = value
        new = new + value * value
        shared = shared + value * residuals[i]
    scale = 1 / math.sqrt(new) if new > _INDEPENDENT * whole else 0.0
    for i in range(points):
        orthonormal[i, terms] *= scale
        rest[i] = residuals[i] - shared * scale * orthonormal[i, terms]
    return (shared * scale) ** 2


@inline
def _best_hinge(
    x: FloatArray,
    falling: IntArray,
    parent: FloatArray,
    orthonormal: FloatArray,
    rest: FloatArray,
    step: int,
    ends: int,
    work: FloatArray,
) -> tuple[float, float]:
    """As the knot falls, the hinge's inner products grow by sums over the points above it."""
    points, width = orthonormal.shape
    sums, products = work[0], work[1]
    novelty = _EARLY_NOVELTY if width < _EARLY_TERMS else _LATE_NOVELTY
    for t in range(width):
        sums[t] = products[t] = 0.0
    weight = moment = square = of_rest = shared = best = 0.0
    knot, above, due = -np.inf, x[falling[0]], ends + (points - 2 * ends) % step // 2
    for place in range(points - ends):
        i = falling[place]
        b = parent[i]
        if b == 0:
            continue
        drop, above = above - x[i], x[i]
        square, moment = square + drop * (2 * moment + drop * weight), moment + drop * weight
        shared += drop * of_rest
        for t in range(width):
            products[t] += drop * sums[t]
            sums[t] += b * orthonormal[i, t]
        weight, of_rest, due = weight + b * b, of_rest + b * rest[i], due - 1
        if due < 0:
            due, new = step - 1, square
            for t in range(width):
                new -= products[t] ** 2
            if new > novelty * square and shared**2 > best * new:
                best, knot = shared**2 / new, above
    return best, knot
