"""The design that a start begins with. Each stratified factor has its final values already."""

import itertools
from collections.abc import Iterator

import numpy as np

from compexp_dist.designs.optimal import balance
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space.discrete import Discrete
from compexp_dist.space.factors import Factor

_SWEEPS = 8
_OF_MARGINS, _OF_PAIRS, _OF_COMBINATIONS = 64.0, 8.0, 1.0


def first_design(
    problem: Problem, random: np.random.Generator, origin: FloatArray | None, moves: int
) -> FloatArray:
    """The free points. They keep the order of `origin` along each factor, if there is one."""
    drawn = _drawn(problem, random, origin)
    if problem.region and (problem.stratified & problem.restricted).any():
        drawn = _selected(problem, problem.region, drawn, random)
    free, unrestricted = drawn.copy(), np.flatnonzero(problem.stratified & ~problem.restricted)
    # A random Latin design is the better start for free factors too.
    for k in unrestricted if problem.region or origin is not None else range(problem.factors):
        ranks = np.lexsort([random.random(problem.points), free[:, k]]).argsort()
        free[:, k] = strata(problem.space.factors[k], problem.existing[:, k], problem.points)[ranks]
    if problem.space.levels.any():
        free = balance.balanced(problem, free, unrestricted, random, moves, origin is not None)
    # The user's code may heed a factor in some corner that the region's sample missed.
    return np.where(problem.region.allowed(free)[:, None], free, drawn) if problem.region else free


def _drawn(problem: Problem, random: np.random.Generator, origin: FloatArray | None) -> FloatArray:
    origin = origin if origin is None else problem.space.snapped(origin)
    if (region := problem.region) is None:
        return random.random((problem.points, problem.factors)) if origin is None else origin
    drawn = region.places[np.resize(random.permutation(len(region.places)), problem.points)]
    return drawn if origin is None else np.where(region.allowed(origin)[:, None], origin, drawn)


def strata(factor: Factor, taken: FloatArray, count: int) -> FloatArray:
    """The places of so many new points, in order, where the `taken` ones leave most room."""
    total = count + len(taken)
    if isinstance(factor, Discrete) and factor.levels < 2 * total and not _is_sparse(factor, total):
        used = np.bincount(factor.level_at(taken), minlength=factor.levels)
        return factor.place_at(np.repeat(np.arange(factor.levels), _filled(used, count)))
    empty = np.setdiff1d(range(total), np.minimum(taken * total, total - 1).astype(int))
    places = factor.placed((_spread(empty, count) + 0.5) / total)
    if not isinstance(factor, Discrete):
        return places
    # A log scale crowds the low integers, and no value is to be used twice.
    order = np.arange(count)
    slack = np.maximum.accumulate(factor.level_at(places) - order)
    return factor.place_at(np.minimum(slack, factor.levels - count) + order)


def _is_sparse(factor: Factor, total: int) -> bool:
    """On a log scale, values that cannot all be used are not spread evenly by their number."""
    return factor.log and factor.levels > total


def _spread(among: IntArray, count: int) -> IntArray:
    return np.asarray(among[((np.arange(count) + 0.5) * len(among) / count).astype(int)])


def _filled(used: IntArray, count: int) -> IntArray:
    """How many of `count` more each level gets, so that the least used come first."""
    now = used.copy()
    while count:
        least = np.flatnonzero(now == now.min())
        chosen = least if len(least) <= count else _spread(least, count)
        now[chosen] += 1
        count -= len(chosen)
    return now - used


def _selected(
    problem: Problem, region: Region, free: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Points are exchanged for others of the region until its cells have their shares."""
    pool = np.vstack([problem.with_existing(free), random.permutation(region.places)])
    total = problem.total
    cells, targets, weights = [], list[FloatArray](), []
    for labels, weight, is_even in _partitions(problem, pool, total):
        cell = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
        shares = np.bincount(cell[total:], minlength=cell.max() + 1).astype(np.float64)
        shares = np.sign(shares) if is_even else shares
        cells.append(cell + sum(map(len, targets)))
        targets.append(total * shares / shares.sum())
        weights.append(weight)
    cell, chosen, target = np.column_stack(cells), np.arange(total), np.concatenate(targets)
    surplus = np.bincount(cell[:total].ravel(), minlength=len(target)) - target
    for _ in range(_SWEEPS):
        before = chosen.copy()
        for i in range(problem.fixed, total):
            surplus[cell[chosen[i]]] -= 1
            costs = surplus[cell[total:]] @ weights + 1e-9 * random.random(len(pool) - total)
            if costs.min() < surplus[cell[chosen[i]]] @ weights - 1e-6:
                chosen[i] = total + costs.argmin()
            surplus[cell[chosen[i]]] += 1
        if (chosen == before).all():
            break
    return np.asarray(pool[chosen[problem.fixed :]])


def _partitions(
    problem: Problem, pool: FloatArray, total: int
) -> Iterator[tuple[FloatArray, float, bool]]:
    """Each row's cell, the partition's weight, and whether all its cells get the same share.

    Two ordered factors that restrict each other keep the shares that the region gives their values.
    Equal shares under a + b <= 10 would put every point on the line a + b = 10.
    """
    space, factors = problem.space, np.flatnonzero(problem.stratified & problem.restricted)
    categories = [k for k in factors if space.categories[k]]
    repeated = [k for k in factors if 0 < space.levels[k] <= total or k in categories]
    for k in factors:
        if k in repeated:
            yield pool[:, k], _OF_MARGINS, k in categories or len(factors) - len(categories) == 1
        else:
            edges = np.quantile(pool[total:, k], np.arange(1, total) / total)
            yield np.searchsorted(edges, pool[:, k]).astype(np.float64), _OF_MARGINS, False
    for pair in itertools.combinations(categories, 2):
        yield pool[:, pair], _OF_PAIRS, True
    if len(repeated) > 1:
        yield pool[:, repeated], _OF_COMBINATIONS, True
