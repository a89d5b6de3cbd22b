"""Simulated annealing of a sum over pairs, or of the spacing. A move is one pass over the points.

The temperature is a share of the energy for each free coordinate, so one schedule suits every size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.designs.optimal import spacing as spacings
from compexp_dist.designs.optimal.balance import FORBIDDEN, Counts, counts_of, swap, swap_cost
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
from compexp_dist.designs.optimal.spacing import Spacing
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import Array, FloatArray, IntArray

STAGES = 60
_ACCEPTANCE, _JUMPS = 0.3, 0.1
_UNCHECKED = 4  # A move that needs no test of the region is so much cheaper.
# The first and last temperature, and the share of a free design's moves that are swaps.
_SCHEDULES = {DISTANCE: (2.0, 0.07, 0.0), MAXPRO: (5.0, 0.1, 0.8)}
_OF_DISCREPANCIES, _OF_SPACING = (0.5, 0.02, 0.8), (1.5, 0.02, 0.0)
_SQUARINGS = (3, 3, 4, 5, 6)  # So the distances' power rises from 16 to 128.


def annealed(
    problem: Problem,
    kind: int,
    design: FloatArray,
    moves: int,
    random: np.random.Generator,
    warm: bool,
    is_of_spacing: bool = False,
) -> Iterator[FloatArray]:
    """The design after each stage. A `warm` one is good already, and is not melted."""
    pairs, (points, factors) = pairs_of(kind, design, problem.fixed, problem.space), design.shape
    free, step, counts = points - problem.fixed, 0.3, counts_of(problem, design)
    state = random.integers(2**63, size=4).astype(np.uint64)
    spacing = spacings.spacing_of(problem.criterion, pairs) if is_of_spacing else None
    hot, cold, swaps = _OF_SPACING if spacing else _SCHEDULES.get(kind, _OF_DISCREPANCIES)
    offers, count = _offers(problem, swaps * (free > 1 and factors > 1)), -(-moves // STAGES)
    for stage, heat in enumerate(np.geomspace((hot * cold) ** 0.5 if warm else hot, cold, STAGES)):
        energy = _refresh(
            pairs, spacing, squarings := _SQUARINGS[stage * len(_SQUARINGS) // STAGES]
        )
        temperature, accepted = heat * energy / (free * factors), _ACCEPTANCE
        if len(offers.factors):
            share = _UNCHECKED * len(offers.factors) / factors if problem.region else 1
            accepted = _anneal(
                pairs, spacing, counts, offers, state, int(count * share), step, temperature
            )
        if region := problem.region:
            if len(offers.factors) and not region.allowed(_design(pairs)[problem.fixed :]).all():
                # The user's code does heed one of those factors.
                pairs.columns[:, :points], counts = design.T, counts_of(problem, design)
                _refresh(pairs, spacing, squarings)
            sweeps = -(-count // (free * factors))
            _swap_within(problem, region, pairs, spacing, counts, random, sweeps, temperature)
            accepted = _wander(problem, region, pairs, spacing, random, sweeps, step, temperature)
        step = min(step * np.exp(2 * (accepted - _ACCEPTANCE)), 1.0)
        yield (design := _design(pairs))


def _refresh(pairs: Pairs, spacing: Spacing | None, squarings: int) -> float:
    energy = refresh(pairs, 0 if spacing else squarings)
    return spacings.refresh(spacing, pairs, squarings - 1) if spacing else energy


def _design(pairs: Pairs) -> FloatArray:
    return pairs.columns[:, : pairs.points].T.copy()


class _Offers(NamedTuple):
    """The moves that need no test of the region."""

    factors: IntArray
    swaps: FloatArray  # (factor,): the share of its moves that are swaps
    ties: FloatArray  # (factor,): how many ranks further a swap may have to reach for a new value


def _offers(problem: Problem, swaps: float) -> _Offers:
    space, stratified = problem.space, problem.stratified
    is_offered = stratified & ~problem.restricted if problem.region else stratified | True
    steps = np.where(space.categories, 2, np.maximum(space.levels, 1))
    ties = (space.levels > 0) * 2 * problem.points / steps
    return _Offers(np.flatnonzero(is_offered), np.where(stratified, 1.0, swaps), ties)


@kernel
def _anneal(
    pairs: Pairs,
    spacing: Spacing | None,
    counts: Counts,
    offers: _Offers,
    random: Array,
    moves: int,
    step: float,
    temperature: float,
) -> float:
    """Returns the share of the shifts that were accepted."""
    return _moves(pairs, spacing, counts, offers, random, moves, step, temperature)


@outline
def _moves(
    pairs: Pairs,
    spacing: Spacing | None,
    counts: Counts,
    offers: _Offers,
    random: Array,
    moves: int,
    step: float,
    temperature: float,
) -> float:
    free, columns = pairs.ranked.shape[1], pairs.columns
    shifts = shifted = 0
    for _ in range(moves):
        k = offers.factors[int(uniform(random) * len(offers.factors))]
        rank = int(uniform(random) * free)
        i, j, other, draw = pairs.ranked[k, rank], -1, rank, 2 * uniform(random) - 1
        if offers.swaps[k] == 1 or uniform(random) < offers.swaps[k]:
            # Mostly with a near rank, since a small change is more often accepted.
            distance = 1 + int(draw**4 * free / 2)
            if offers.ties[k]:
                distance = (distance + int(uniform(random) * offers.ties[k])) % free
            other = (rank + (distance if draw > 0 else free - distance)) % free
            j = pairs.ranked[k, other]
            value = columns[k, j]
            if offers.ties[k] and value == columns[k, i]:
                continue
        else:
            value, shifts = _shifted(columns[k, i], draw, step), shifts + 1
        log_chance = log(1 - uniform(random))
        if not _moved(pairs, spacing, counts, i, j, k, value, temperature, log_chance):
            continue
        if j >= 0:
            pairs.ranked[k, rank], pairs.ranked[k, other] = j, i
        shifted += j < 0
    return shifted / max(shifts, 1)


@inline
def _moved(
    pairs: Pairs,
    spacing: Spacing | None,
    counts: Counts,
    i: int,
    j: int,
    k: int,
    value: float,
    temperature: float,
    log_chance: float,
) -> bool:
    """Offer point i a value of factor k. Unless j is -1, point j would take its old one."""
    imbalance, columns = swap_cost(counts, k, i, j) if j >= 0 else 0.0, pairs.columns
    if imbalance > FORBIDDEN:
        return False
    ours = own(pairs, i, k, value)
    change = try_coordinate(pairs, i, j, k, value) + (ours - pairs.own[i])
    theirs = own(pairs, j, k, columns[k, i]) if j >= 0 else 0.0
    if j >= 0:
        change += theirs - pairs.own[j]
    if spacing is not None:
        change = spacings.change(spacing, pairs, i, j)
    if not (change < -temperature * (log_chance + imbalance) or imbalance < -FORBIDDEN):
        return False
    if spacing is not None:
        spacings.adopt(spacing)
    if j >= 0:
        columns[k, j], pairs.own[j] = columns[k, i], theirs
        adopt(pairs, j, 1)
        swap(counts, k, i, j)
    columns[k, i], pairs.own[i] = value, ours
    adopt(pairs, i, 0)
    return True


@inline
def _shifted(value: float, draw: float, step: float) -> float:
    """Mostly by up to `step`, now and then by more, and at times to its mirror image."""
    if abs(draw) < _JUMPS / 2:
        value = 1 - value
    value += draw * (step + (1 - step) * draw**16)
    return min(max(value, 0.0), 1.0)


def _swap_within(
    problem: Problem,
    region: Region,
    pairs: Pairs,
    spacing: Spacing | None,
    counts: Counts,
    random: np.random.Generator,
    sweeps: int,
    temperature: float,
) -> None:
    """Pair off the points, and offer each pair a swap that the region allows."""
    factors, half = np.flatnonzero(problem.stratified & problem.restricted), problem.points // 2
    for _ in range(sweeps if len(factors) and half else 0):
        ends = problem.fixed + random.permutation(problem.points)[: 2 * half].reshape(2, half)
        swapped, places = random.choice(factors, half), pairs.columns.T[ends]
        places[:, np.arange(half), swapped] = pairs.columns[swapped, ends[::-1]]
        kept = region.allowed(np.vstack(list(places))).reshape(2, half).all(axis=0)
        swaps = np.column_stack([*ends, swapped])[kept]
        log_chances = -random.standard_exponential(len(swaps))
        _propose_swaps(pairs, spacing, counts, swaps, temperature, log_chances)


@kernel
def _propose_swaps(
    pairs: Pairs,
    spacing: Spacing | None,
    counts: Counts,
    swaps: IntArray,
    temperature: float,
    log_chances: FloatArray,
) -> None:
    for n in range(len(swaps)):
        i, j, k = swaps[n, 0], swaps[n, 1], swaps[n, 2]
        _moved(pairs, spacing, counts, i, j, k, pairs.columns[k, j], temperature, log_chances[n])


def _wander(
    problem: Problem,
    region: Region,
    pairs: Pairs,
    spacing: Spacing | None,
    random: np.random.Generator,
    sweeps: int,
    step: float,
    temperature: float,
) -> float:
    """The region's test may be Python code, so offer each point a new place, sweep by sweep."""
    points, shape, accepted = np.arange(pairs.fixed, pairs.points), region.shape, 0
    mixture, parts = problem.space.mixture, problem.space.parts
    for _ in range(0 if problem.only_swaps else sweeps):
        steps, places = random.standard_normal((len(points), len(shape))) @ shape.T, pairs.columns.T
        moved = places[points] + step / len(shape) ** 0.5 * steps
        proposals, jumps = moved.clip(0, 1), random.random(len(points)) < _JUMPS
        if mixture:
            proposals[:, parts] = mixture.snapped(moved[:, parts])
        proposals[jumps] = random.choice(region.places, jumps.sum())
        np.copyto(proposals, places[points], where=problem.stratified)
        kept = region.allowed(proposals)
        allowances = temperature * random.standard_exponential(kept.sum())
        accepted += _propose(pairs, spacing, points[kept], proposals[kept], allowances)
    return accepted / (sweeps * len(points))


@kernel
def _propose(
    pairs: Pairs,
    spacing: Spacing | None,
    points: IntArray,
    places: FloatArray,
    allowances: FloatArray,
) -> int:
    accepted = 0
    for n, i in enumerate(points):
        before, change = pairs.columns[:, i].copy(), try_place(pairs, i, places[n])
        for k in range(len(before)):
            pairs.columns[k, i] = places[n, k]
        ours = own(pairs, i, -1, 0.0)
        if spacing is not None:
            change = spacings.change(spacing, pairs, i, -1)
        if change + ours - pairs.own[i] < allowances[n]:
            if spacing is not None:
                spacings.adopt(spacing)
            pairs.own[i], accepted = ours, accepted + 1
            adopt(pairs, i, 0)
        else:
            for k in range(len(before)):
                pairs.columns[k, i] = before[k]
    return accepted
