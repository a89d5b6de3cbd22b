"""Simulated annealing of a sum over pairs. A move costs one pass over the points.

The temperature is a share of the energy for each free coordinate, so one schedule suits every size.
"""

from collections.abc import Iterator

import numpy as np

from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.designs.optimal.pairs import (
    DISTANCE,
    MAXPRO,
    Pairs,
    adopt,
    own,
    pairs_of,
    refresh,
    try_coordinate,
    try_place,
)
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import Array, FloatArray, IntArray

STAGES = 60
_ACCEPTANCE, _JUMPS = 0.3, 0.1
# The first and last temperature, and the share of a free design's moves that are swaps.
_SCHEDULES = {DISTANCE: (2.0, 0.07, 0.0), MAXPRO: (5.0, 0.1, 0.8)}
_OF_DISCREPANCIES = (0.5, 0.02, 0.8)
_SQUARINGS = (3, 3, 4, 5, 6)  # So the distances' power rises from 16 to 128.


def annealed(
    problem: Problem,
    kind: int,
    design: FloatArray,
    moves: int,
    random: np.random.Generator,
    warm: bool,
) -> Iterator[FloatArray]:
    """The design after each stage. A `warm` one is good already, and is not melted."""
    pairs, (points, factors) = pairs_of(kind, design, problem.fixed), design.shape
    free, step = points - problem.fixed, 0.3
    state = random.integers(2**63, size=4).astype(np.uint64)
    hot, cold, swaps = _SCHEDULES.get(kind, _OF_DISCREPANCIES)
    swaps = 1.0 if problem.latin else swaps * (free > 1 and factors > 1)
    for stage, heat in enumerate(np.geomspace((hot * cold) ** 0.5 if warm else hot, cold, STAGES)):
        energy = refresh(pairs, _SQUARINGS[stage * len(_SQUARINGS) // STAGES])
        temperature, count = heat * energy / (free * factors), -(-moves // STAGES)
        if problem.region is None:
            accepted = _anneal(pairs, state, count, swaps, step, temperature)
        else:
            accepted = _wander(problem.region, pairs, random, count, step, temperature)
        step = min(step * np.exp(2 * (accepted - _ACCEPTANCE)), 1.0)
        yield pairs.columns[:, :points].T.copy()


@kernel
def _anneal(
    pairs: Pairs, random: Array, moves: int, swaps: float, step: float, temperature: float
) -> float:
    """Returns the share of the shifts that were accepted."""
    return _moves(pairs, random, moves, swaps, step, temperature)


@outline
def _moves(
    pairs: Pairs, random: Array, moves: int, swaps: float, step: float, temperature: float
) -> float:
    (factors, free), columns = pairs.ranked.shape, pairs.columns
    shifts = shifted = 0
    for _ in range(moves):
        k, rank = int(uniform(random) * factors), int(uniform(random) * free)
        i, j, other, draw = pairs.ranked[k, rank], -1, rank, 2 * uniform(random) - 1
        if swaps == 1 or uniform(random) < swaps:
            # Mostly with a near rank, since a small change is more often accepted.
            distance = 1 + int(draw**4 * free / 2)
            other = (rank + (distance if draw > 0 else free - distance)) % free
            j = pairs.ranked[k, other]
            value = columns[k, j]
        else:
            value, shifts = _shifted(columns[k, i], draw, step), shifts + 1
        ours = own(pairs, i, k, value)
        change = try_coordinate(pairs, i, j, k, value) + (ours - pairs.own[i])
        theirs = own(pairs, j, k, columns[k, i]) if j >= 0 else 0.0
        if j >= 0:
            change += theirs - pairs.own[j]
        if not change < -temperature * log(1 - uniform(random)):
            continue
        if j >= 0:
            columns[k, j], pairs.own[j] = columns[k, i], theirs
            pairs.ranked[k, rank], pairs.ranked[k, other] = j, i
            adopt(pairs, j, 1)
        columns[k, i], pairs.own[i], shifted = value, ours, shifted + (j < 0)
        adopt(pairs, i, 0)
    return shifted / max(shifts, 1)


@inline
def _shifted(value: float, draw: float, step: float) -> float:
    """Mostly by up to `step`, now and then by more, and at times to its mirror image."""
    if abs(draw) < _JUMPS / 2:
        value = 1 - value
    value += draw * (step + (1 - step) * draw**16)
    return min(max(value, 0.0), 1.0)


def _wander(
    region: Region,
    pairs: Pairs,
    random: np.random.Generator,
    moves: int,
    step: float,
    temperature: float,
) -> float:
    """The region's test may be Python code, so offer each point a new place, sweep by sweep."""
    points, shape = np.arange(pairs.fixed, pairs.points), region.shape
    sweeps, accepted = -(-moves // (len(points) * len(shape))), 0
    for _ in range(sweeps):
        steps = random.standard_normal((len(points), len(shape))) @ shape.T
        proposals = (pairs.columns[:, points].T + step / len(shape) ** 0.5 * steps).clip(0, 1)
        jumps = random.random(len(points)) < _JUMPS
        proposals[jumps] = random.choice(region.places, jumps.sum())
        kept = region.allowed(proposals)
        allowances = temperature * random.standard_exponential(kept.sum())
        accepted += _propose(pairs, points[kept], proposals[kept], allowances)
    return accepted / (sweeps * len(points))


@kernel
def _propose(pairs: Pairs, points: IntArray, places: FloatArray, allowances: FloatArray) -> int:
    accepted = 0
    for n, i in enumerate(points):
        before, change = pairs.columns[:, i].copy(), try_place(pairs, i, places[n])
        for k in range(len(before)):
            pairs.columns[k, i] = places[n, k]
        ours = own(pairs, i, -1, 0.0)
        if change + ours - pairs.own[i] < allowances[n]:
            pairs.own[i], accepted = ours, accepted + 1
            adopt(pairs, i, 0)
        else:
            for k in range(len(before)):
                pairs.columns[k, i] = before[k]
    return accepted
