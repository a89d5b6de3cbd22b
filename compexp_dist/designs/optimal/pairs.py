"""Criteria that are sums over the pairs of points, in a form that one move changes cheaply.

A pair has a *state*: its squared distance, or else a product of one term for each factor. Changing
one coordinate of a point changes one term of each of its pairs, which is a pass over one row.

A pair's *energy* is what it adds to the sum. For a product that is the state itself, and for a
distance it is (reference / state) ^ (2 ^ squarings). A move is first tried, which writes the new
rows of its one or two points to `trial`, and may then be accepted.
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

DISTANCE, MAXPRO = 4, 5  # The kinds that are numbered before these are the discrepancies.
KINDS = {"mindist": DISTANCE, "phi_p": DISTANCE, "maxpro": MAXPRO} | DISCREPANCIES
LANES = 8
GAP_SCALE = 0.05  # A squared gap's geometric mean, which keeps a long product near 1.
LEAST_SQUARE = 1e-24
NO_POINT = NO_FACTOR = -1
REFERENCE, SQUARINGS = range(2)  # These index `parameters`.
_ENERGY_ROW = 2  # The first row of `trial` that holds energies.
_FAR = 1e30


class Pairs(NamedTuple):
    """A design, with the state and energy of each pair. Rows are padded to whole vectors."""

    kind: int
    points: int
    fixed_runs: int  # The first so many never move, and their own pairs do not count.
    columns: FloatArray  # (factor, point)
    state: FloatArray  # (point, point)
    energy: FloatArray  # (point, point). It is `state` itself for a product.
    point_energy: FloatArray  # (point,): the part of a discrepancy that has one point
    trial: FloatArray  # (4, point): the new state of two points' rows, then their new energy
    parameters: FloatArray  # The reference and the squarings of a distance's energy.
    ranked: IntArray  # (factor, rank): the free points in order
    categories: IntArray  # (factor,): how many it has, or 0 if it is ordered
    offsets: FloatArray  # (factor,): maxpro's, or else the squared distance of two categories


def pairs_of(kind: int, design: FloatArray, fixed_runs: int, space: Space) -> Pairs:
    """The arrays for a design, which `refresh` must fill before they are used."""
    points, factors = design.shape
    width = points + -points % LANES
    columns = simd.aligned((factors, width), np.float64, 0.5)
    columns[:, :points] = design.T
    state = simd.aligned((points, width), np.float64)
    return Pairs(
        kind=kind,
        points=points,
        fixed_runs=fixed_runs,
        columns=columns,
        state=state,
        energy=simd.aligned(state.shape, np.float64) if kind == DISTANCE else state,
        point_energy=np.zeros(points),
        trial=simd.aligned((4, width), np.float64),
        parameters=np.ones(2),
        ranked=np.empty((factors, points - fixed_runs), np.int64),
        categories=space.categories,
        offsets=maxpro_offsets(space) if kind == MAXPRO else squared_gaps(space.categories, points),
    )


def design_of(pairs: Pairs) -> FloatArray:
    return pairs.columns[:, : pairs.points].T.copy()


def refresh(pairs: Pairs, squarings: int) -> float:
    """Compute everything anew, so that no rounding builds up. Returns the total energy."""
    points, fixed_runs, state = pairs.points, pairs.fixed_runs, pairs.state
    pairs.ranked[...] = fixed_runs + pairs.columns[:, fixed_runs:points].argsort(
        axis=1, kind="stable"
    )
    _fill(pairs)
    if pairs.kind == DISTANCE:
        nearest = statistics.median(state[fixed_runs:].min(axis=1).tolist())  # NumPy's is slower.
        pairs.parameters[REFERENCE] = max(nearest, LEAST_SQUARE)
        pairs.parameters[SQUARINGS] = squarings
        _fill(pairs)
    if pairs.kind in (DISTANCE, MAXPRO):
        return (
            float(pairs.energy[fixed_runs:].sum() + pairs.energy[fixed_runs:, :fixed_runs].sum())
            / 2
        )
    constant = constant_term(pairs.kind, pairs.categories)
    return float((state.sum() + constant * points**2) / 2 + pairs.point_energy.sum())


@kernel
def _fill(pairs: Pairs) -> None:
    for i in range(pairs.points):
        try_point(pairs, i, pairs.columns[:, i].copy())
        simd.copy(pairs.trial[0], pairs.state[i])
        simd.copy(pairs.trial[_ENERGY_ROW], pairs.energy[i])
        pairs.point_energy[i] = point_energy(pairs, i, NO_FACTOR, 0.0)


@inline
def _differ(a: Any, b: Any) -> Any:
    """1 in the lanes where two categories differ, and 0 where they are the same."""
    gap = simd.maximum(a - b, b - a)
    return simd.minimum(gap * simd.like(CATEGORY_STRETCH, a), simd.like(1.0, a))


@inline
def _term(kind: int, categories: int, offset: float, a: Any, b: Any) -> Any:
    """One factor's part of a product, for the coordinates a and b."""
    if kind == MAXPRO:
        gap = a - b
        if offset:
            gap = _differ(a, b) if categories else simd.maximum(gap, b - a)
            gap = gap + simd.like(offset, a)
        return simd.like(GAP_SCALE, a) / simd.maximum(gap * gap, simd.like(LEAST_SQUARE, a))
    term = pair_term(kind, categories, a, b)  # A move divides by it, and the star's can be 0.
    return simd.maximum(term, simd.like(1e-12, a)) if kind == STAR else term


@inline
def _distance_energy(pairs: Pairs, squared: Any) -> Any:
    """The energy of squared distances. The limits keep infinite and slow subnormal numbers away."""
    reference = pairs.parameters[REFERENCE]
    floor = simd.like(reference * 1e-2, squared)
    ratio = simd.like(reference, squared) / simd.maximum(squared, floor)
    ratio = simd.maximum(ratio, simd.like(1e-2, squared))
    for _ in range(int(pairs.parameters[SQUARINGS])):
        ratio = ratio * ratio
    return ratio


@inline
def point_energy(pairs: Pairs, point: int, factor: int, value: float) -> float:
    """One point's part of a discrepancy, with `value` for one factor unless that is NO_FACTOR."""
    kind = pairs.kind
    if kind >= DISTANCE:
        return 0.0
    with_itself = alone = 1.0
    for k in range(len(pairs.columns)):
        x = value if k == factor else pairs.columns[k, point]
        categories = pairs.categories[k]
        with_itself *= simd.total(pair_term(kind, categories, simd.splat(x, 1), simd.splat(x, 1)))
        alone *= point_term(kind, categories, x)
    return with_itself / 2 - pairs.points * alone


@outline
def try_point(pairs: Pairs, i: int, point: FloatArray) -> float:
    """The change in the energy of point i's pairs, were its coordinates those of `point`."""
    kind, width, trial = pairs.kind, pairs.state.shape[1], pairs.trial
    for at in range(0, width, LANES):
        state = simd.splat(0.0 if kind == DISTANCE else 1.0, LANES)
        for k in range(len(point)):
            x = simd.splat(point[k], LANES)
            column = simd.load(pairs.columns, k * width + at, LANES)
            if kind != DISTANCE:
                state = state * _term(kind, pairs.categories[k], pairs.offsets[k], x, column)
            elif pairs.categories[k]:
                state = simd.fma(_differ(x, column), simd.like(pairs.offsets[k], x), state)
            else:
                state = simd.fma(x - column, x - column, state)
        simd.store(trial, at, state)
    # The point makes no pair with itself, or with the padding.
    trial[0, i] = _FAR if kind == DISTANCE else 0.0
    for j in range(pairs.points, width):
        trial[0, j] = trial[0, i]
    change = simd.splat(0.0, LANES)
    for at in range(0, width, LANES):
        state = simd.load(trial, at, LANES)
        energy = _distance_energy(pairs, state) if kind == DISTANCE else state
        simd.store(trial, _ENERGY_ROW * width + at, energy)
        change = change + (energy - simd.load(pairs.energy, i * width + at, LANES))
    return float(simd.total(change))


@inline
def try_coordinate(pairs: Pairs, i: int, j: int, k: int, value: float) -> float:
    """The change in the energy of the pairs, were point i to have `value` for factor k.

    Point j takes the old value, unless it is NO_POINT.
    """
    if pairs.categories[k] or (pairs.kind == MAXPRO and pairs.offsets[k]):
        return _try_coordinate(pairs, i, j, k, value, pairs.categories[k], pairs.offsets[k])
    return _try_coordinate(pairs, i, j, k, value, 0, 0.0)  # Compiled with no test in its loop.


@inline
def _try_coordinate(
    pairs: Pairs, i: int, j: int, k: int, value: float, categories: int, offset: float
) -> float:
    kind, width = pairs.kind, pairs.state.shape[1]
    partner = max(j, 0)  # As an index that is plainly not negative.
    old, new = simd.splat(pairs.columns[k, i], LANES), simd.splat(value, LANES)
    change = simd.splat(0.0, LANES)
    for at in range(0, width, LANES):
        column = simd.load(pairs.columns, k * width + at, LANES)
        state_i = simd.load(pairs.state, i * width + at, LANES)
        # The step multiplies a product, and is added to a squared distance.
        if kind != DISTANCE:
            step = _term(kind, categories, offset, new, column)
            step = step / _term(kind, categories, offset, old, column)
        elif categories:
            step = (_differ(new, column) - _differ(old, column)) * simd.like(offset, old)
        else:
            step = (new - old) * (new + old - column - column)
        state_i = state_i + step if kind == DISTANCE else state_i * step
        change = change + _store_trial(pairs, i, j, 0, at, state_i)
        if j >= 0:
            state_j = simd.load(pairs.state, partner * width + at, LANES)
            state_j = state_j - step if kind == DISTANCE else state_j / step
            change = change + _store_trial(pairs, partner, i, 1, at, state_j)
    return float(simd.total(change))


@inline
def _store_trial(pairs: Pairs, point: int, partner: int, row: int, at: int, state: Any) -> Any:
    """Keep a piece of a new row, and give its change in energy. A swap spares its own pair."""
    width = pairs.state.shape[1]
    state = simd.with_lane(state, partner - at, simd.load(pairs.state, point * width + at, LANES))
    energy = _distance_energy(pairs, state) if pairs.kind == DISTANCE else state
    simd.store(pairs.trial, row * width + at, state)
    simd.store(pairs.trial, (row + _ENERGY_ROW) * width + at, energy)
    return energy - simd.load(pairs.energy, point * width + at, LANES)


@inline
def accept_row(pairs: Pairs, point: int, row: int) -> None:
    """Make a trial row the point's row and column."""
    simd.copy(pairs.trial[row], pairs.state[point])
    for j in range(pairs.points):
        pairs.state[j, point] = pairs.trial[row, j]
    if pairs.kind == DISTANCE:
        simd.copy(pairs.trial[row + _ENERGY_ROW], pairs.energy[point])
        for j in range(pairs.points):
            pairs.energy[j, point] = pairs.trial[row + _ENERGY_ROW, j]
