"""Criteria that are sums over the pairs of points, in a form that one move changes cheaply.

A pair has a state: its squared distance, or else a product of one term for each factor. Changing
one coordinate of a point changes one term of each of its pairs, which is a pass over one row.
"""

import statistics
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.criteria.categories import CATEGORY_STRETCH, squared_gaps
from compexp_dist.criteria.discrepancy import (
    DISCREPANCIES,
    STAR,
    constant_term,
    pair_term,
    point_term,
)
from compexp_dist.criteria.distances import maxpro_offsets
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space import Space

DISTANCE, MAXPRO = 4, 5  # Besides the discrepancies.
KINDS = {"mindist": DISTANCE, "phi_p": DISTANCE, "maxpro": MAXPRO} | DISCREPANCIES
LANES = 8
GAP_SCALE = 0.05  # A squared gap's geometric mean, which keeps a long product near 1.
LEAST_SQUARE = 1e-24
_FAR = 1e30


class Pairs(NamedTuple):
    kind: int
    points: int
    fixed: int  # The first so many never move, and their own pairs do not count.
    columns: FloatArray  # (factor, point), padded to whole vectors like the rest
    state: FloatArray  # (point, point)
    energy: FloatArray  # (point, point). It is `state` itself for a product.
    own: FloatArray  # (point,): the part of a discrepancy that has one point
    trial: FloatArray  # The new state of two points' rows, then their new energy.
    shape: FloatArray  # A distance's energy is (shape[0] / state) ^ (2 ^ shape[1]).
    ranked: IntArray  # (factor, rank): the free points in order
    categories: IntArray  # (factor,): how many it has, or 0 if it is ordered
    offsets: FloatArray  # (factor,): maxpro's, or else the squared distance of two categories


def pairs_of(kind: int, design: FloatArray, fixed: int, space: Space) -> Pairs:
    (points, factors), width = design.shape, len(design) + -len(design) % LANES
    columns = simd.aligned((factors, width), np.float64, 0.5)
    columns[:, :points] = design.T
    state, trial = (simd.aligned((height, width), np.float64) for height in (points, 4))
    energy = simd.aligned(state.shape, np.float64) if kind == DISTANCE else state
    ranked = np.empty((factors, points - fixed), np.int64)
    offsets = maxpro_offsets(space) if kind == MAXPRO else squared_gaps(space.categories, points)
    arrays = columns, state, energy, np.zeros(points), trial, np.ones(2), ranked
    return Pairs(kind, points, fixed, *arrays, space.categories, offsets)


def refresh(pairs: Pairs, squarings: int) -> float:
    """Compute everything anew, so that no rounding builds up. Returns the total energy."""
    points, fixed, state = pairs.points, pairs.fixed, pairs.state
    pairs.ranked[...] = fixed + pairs.columns[:, fixed:points].argsort(axis=1, kind="stable")
    _fill(pairs)
    if pairs.kind == DISTANCE:
        nearest = statistics.median(state[fixed:].min(axis=1).tolist())  # NumPy's is slower.
        pairs.shape[:] = max(nearest, LEAST_SQUARE), squarings
        _fill(pairs)
    if pairs.kind >= DISTANCE:
        return float(pairs.energy[fixed:].sum() + pairs.energy[fixed:, :fixed].sum()) / 2
    whole = constant_term(pairs.kind, pairs.categories)
    return float((state.sum() + whole * points**2) / 2 + pairs.own.sum())


@kernel
def _fill(pairs: Pairs) -> None:
    for i in range(pairs.points):
        try_place(pairs, i, pairs.columns[:, i].copy())
        simd.copy(pairs.trial[0], pairs.state[i])
        simd.copy(pairs.trial[2], pairs.energy[i])
        pairs.own[i] = own(pairs, i, -1, 0.0)


@inline
def _differ(a: Any, b: Any) -> Any:
    """1 for two categories, and 0 for one."""
    return simd.minimum(
        simd.maximum(a - b, b - a) * simd.like(CATEGORY_STRETCH, a), simd.like(1.0, a)
    )


@inline
def _term(kind: int, categories: int, offset: float, a: Any, b: Any) -> Any:
    """One factor's part of a product."""
    if kind == MAXPRO:
        gap = a - b
        if offset:
            gap = (_differ(a, b) if categories else simd.maximum(gap, b - a)) + simd.like(offset, a)
        return simd.like(GAP_SCALE, a) / simd.maximum(gap * gap, simd.like(LEAST_SQUARE, a))
    term = pair_term(kind, categories, a, b)  # A move divides by it, and the star's can be 0.
    return simd.maximum(term, simd.like(1e-12, a)) if kind == STAR else term


@inline
def _energy(pairs: Pairs, state: Any) -> Any:
    """Of distances. The limits keep infinite and slow subnormal numbers away."""
    floor = simd.like(pairs.shape[0] * 1e-2, state)
    ratio = simd.like(pairs.shape[0], state) / simd.maximum(state, floor)
    ratio = simd.maximum(ratio, simd.like(1e-2, state))
    for _ in range(int(pairs.shape[1])):
        ratio = ratio * ratio
    return ratio


@inline
def own(pairs: Pairs, point: int, factor: int, value: float) -> float:
    """With one coordinate replaced by `value`, unless `factor` is -1."""
    kind, diagonal, single = pairs.kind, 1.0, 1.0
    if kind >= DISTANCE:
        return 0.0
    for k in range(len(pairs.columns)):
        x = value if k == factor else pairs.columns[k, point]
        categories = pairs.categories[k]
        diagonal *= simd.total(pair_term(kind, categories, simd.splat(x, 1), simd.splat(x, 1)))
        single *= point_term(kind, categories, x)
    return diagonal / 2 - pairs.points * single


@outline
def try_place(pairs: Pairs, i: int, place: FloatArray) -> float:
    """The change in the energy of point i's pairs, were it at `place`."""
    kind, width, trial = pairs.kind, pairs.state.shape[1], pairs.trial
    for at in range(0, width, LANES):
        state = simd.splat(0.0 if kind == DISTANCE else 1.0, LANES)
        for k in range(len(place)):
            x, column = simd.splat(place[k], LANES), simd.load(pairs.columns, k * width + at, LANES)
            if kind != DISTANCE:
                state = state * _term(kind, pairs.categories[k], pairs.offsets[k], x, column)
            elif pairs.categories[k]:
                state = simd.fma(_differ(x, column), simd.like(pairs.offsets[k], x), state)
            else:
                state = simd.fma(x - column, x - column, state)
        simd.store(trial, at, state)
    trial[0, i] = _FAR if kind == DISTANCE else 0.0
    for j in range(pairs.points, width):
        trial[0, j] = trial[0, i]
    change = simd.splat(0.0, LANES)
    for at in range(0, width, LANES):
        state = simd.load(trial, at, LANES)
        energy = _energy(pairs, state) if kind == DISTANCE else state
        simd.store(trial, 2 * width + at, energy)
        change = change + (energy - simd.load(pairs.energy, i * width + at, LANES))
    return float(simd.total(change))


@inline
def try_coordinate(pairs: Pairs, i: int, j: int, k: int, value: float) -> float:
    """The same, were its coordinate k `value`. Unless j is -1, point j takes the old value."""
    if pairs.categories[k] or (pairs.kind == MAXPRO and pairs.offsets[k]):
        return _try_coordinate(pairs, i, j, k, value, pairs.categories[k], pairs.offsets[k])
    return _try_coordinate(pairs, i, j, k, value, 0, 0.0)  # Compiled with no test in its loop.


@inline
def _try_coordinate(
    pairs: Pairs, i: int, j: int, k: int, value: float, categories: int, offset: float
) -> float:
    kind, width, other = pairs.kind, pairs.state.shape[1], max(j, 0)
    old, new = simd.splat(pairs.columns[k, i], LANES), simd.splat(value, LANES)
    change = simd.splat(0.0, LANES)
    for at in range(0, width, LANES):
        column = simd.load(pairs.columns, k * width + at, LANES)
        ours = simd.load(pairs.state, i * width + at, LANES)
        if kind != DISTANCE:
            step = _term(kind, categories, offset, new, column)
            step = step / _term(kind, categories, offset, old, column)
        elif categories:
            step = (_differ(new, column) - _differ(old, column)) * simd.like(offset, old)
        else:
            step = (new - old) * (new + old - column - column)
        ours = ours + step if kind == DISTANCE else ours * step
        change = change + _noted(pairs, i, j, 0, at, ours)
        if j >= 0:
            theirs = simd.load(pairs.state, other * width + at, LANES)
            theirs = theirs - step if kind == DISTANCE else theirs / step
            change = change + _noted(pairs, other, i, 1, at, theirs)
    return float(simd.total(change))


@inline
def _noted(pairs: Pairs, point: int, partner: int, row: int, at: int, state: Any) -> Any:
    """Keep a piece of a new row, and give its change in energy. A swap spares its own pair."""
    width = pairs.state.shape[1]
    state = simd.with_lane(state, partner - at, simd.load(pairs.state, point * width + at, LANES))
    energy = _energy(pairs, state) if pairs.kind == DISTANCE else state
    simd.store(pairs.trial, row * width + at, state)
    simd.store(pairs.trial, (row + 2) * width + at, energy)
    return energy - simd.load(pairs.energy, point * width + at, LANES)


@inline
def adopt(pairs: Pairs, point: int, row: int) -> None:
    """Make a trial row the point's own."""
    simd.copy(pairs.trial[row], pairs.state[point])
    for j in range(pairs.points):
        pairs.state[j, point] = pairs.trial[row, j]
    if pairs.kind == DISTANCE:
        simd.copy(pairs.trial[row + 2], pairs.energy[point])
        for j in range(pairs.points):
            pairs.energy[j, point] = pairs.trial[row + 2, j]
