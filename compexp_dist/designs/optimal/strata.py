"""The design that a start begins with. Each stratified factor has its final values already."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.optimal import balance
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.designs.sequences import empty_cells
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space.discrete import Discrete
from compexp_dist.space.factors import Factor

_MOST_SWEEPS = 8
_MARGIN_WEIGHT, _PAIR_WEIGHT, _COMBINATION_WEIGHT = 64.0, 8.0, 1.0


def first_design(
    problem: Problem, random: np.random.Generator, origin: FloatArray | None, balancing_moves: int
) -> FloatArray:
    """The free points. They keep the order of `origin` along each factor, if there is one."""
    region = problem.region
    drawn = _draw_points(problem, random, origin)
    if region and (problem.stratified & problem.restricted).any():
        drawn = _stratify_by_selection(problem, region, drawn, random)

    unrestricted = np.flatnonzero(problem.stratified & ~problem.restricted)
    # A random Latin design is the better start for free factors too.
    is_all_latin = region is None and origin is None
    latin_factors = range(problem.factors) if is_all_latin else unrestricted
    free = drawn.copy()
    for k in latin_factors:
        ranks = np.lexsort([random.random(problem.points), free[:, k]]).argsort()
        values = _stratified_values(
            problem.space.factors[k], problem.existing[:, k], problem.points
        )
        free[:, k] = values[ranks]
    if problem.space.levels.any():
        keeps_order = origin is not None
        free = balance.balanced(problem, free, unrestricted, random, balancing_moves, keeps_order)
    if region is None:
        return free
    # The user's code may heed a factor in some corner that the region's sample missed.
    return np.where(region.allowed(free)[:, None], free, drawn)


def _draw_points(
    problem: Problem, random: np.random.Generator, origin: FloatArray | None
) -> FloatArray:
    """The points of `origin` that are allowed, and random ones for the rest."""
    region = problem.region
    if origin is not None:
        origin = problem.space.snapped(origin)
    if region is None:
        return random.random((problem.points, problem.factors)) if origin is None else origin
    order = random.permutation(len(region.places))
    drawn = region.places[np.resize(order, problem.points)]
    return drawn if origin is None else np.where(region.allowed(origin)[:, None], origin, drawn)


def _stratified_values(factor: Factor, taken: FloatArray, count: int) -> FloatArray:
    """The coordinates of so many new points, in order, where the `taken` ones leave most room."""
    total = count + len(taken)
    if isinstance(factor, Discrete) and factor.levels < 2 * total and not _is_sparse(factor, total):
        used = np.bincount(factor.level_at(taken), minlength=factor.levels)
        return factor.place_at(np.repeat(np.arange(factor.levels), _fill_levels(used, count)))
    cells = _pick_evenly(empty_cells(taken, total), count)
    values = factor.placed((cells + 0.5) / total)
    if not isinstance(factor, Discrete):
        return values
    # A log scale crowds the low integers, and no value is to be used twice.
    ranks = np.arange(count)
    levels_skipped = np.maximum.accumulate(factor.level_at(values) - ranks)
    return factor.place_at(np.minimum(levels_skipped, factor.levels - count) + ranks)


def _is_sparse(factor: Factor, total: int) -> bool:
    """On a log scale, values that cannot all be used are not spread evenly by their number."""
    return factor.log and factor.levels > total


def _pick_evenly(among: IntArray, count: int) -> IntArray:
    positions = (np.arange(count) + 0.5) * len(among) / count
    return np.asarray(among[positions.astype(int)])


def _fill_levels(used: IntArray, count: int) -> IntArray:
    """How many of `count` more each level gets, so that the least used come first."""
    uses = used.copy()
    while count:
        least_used = np.flatnonzero(uses == uses.min())
        chosen = least_used if len(least_used) <= count else _pick_evenly(least_used, count)
        uses[chosen] += 1
        count -= len(chosen)
    return uses - used


class _Partition(NamedTuple):
    """A division of a pool of points into cells, each of which should get its share of a design."""

    labels: FloatArray  # The points whose labels are equal share a cell.
    weight: float
    has_equal_shares: bool  # If not, a cell's share is its share of the region.


def _stratify_by_selection(
    problem: Problem, region: Region, free: FloatArray, random: np.random.Generator
) -> FloatArray:
    """Exchange the free points for others of the region, until its cells have their shares."""
    total = problem.total
    # The pool has the design first, and from row `total` on the candidates.
    pool = np.vstack([problem.with_existing(free), random.permutation(region.places)])
    partitions = list(_partitions(problem, pool))
    weights = [partition.weight for partition in partitions]
    cells, targets = _cells_and_targets(partitions, total)
    surplus = np.bincount(cells[:total].ravel(), minlength=len(targets)) - targets
    chosen = np.arange(total)
    for _ in range(_MOST_SWEEPS):
        before = chosen.copy()
        for i in range(problem.fixed_runs, total):
            surplus[cells[chosen[i]]] -= 1
            tie_breakers = 1e-9 * random.random(len(pool) - total)
            costs = surplus[cells[total:]] @ weights + tie_breakers
            cost_of_staying = surplus[cells[chosen[i]]] @ weights
            if costs.min() < cost_of_staying - 1e-6:
                chosen[i] = total + costs.argmin()
            surplus[cells[chosen[i]]] += 1
        if (chosen == before).all():
            break
    return np.asarray(pool[chosen[problem.fixed_runs :]])


def _cells_and_targets(partitions: list[_Partition], total: int) -> tuple[IntArray, FloatArray]:
    """The cells of the pool, (point, partition), and how many of `total` points each should get.

    The cells are numbered through all the partitions.
    """
    cells, targets = [], []
    first_cell = 0
    for partition in partitions:
        cell = np.unique(partition.labels, axis=0, return_inverse=True)[1].ravel()
        shares = np.bincount(cell[total:], minlength=cell.max() + 1).astype(np.float64)
        if partition.has_equal_shares:
            shares = np.sign(shares)
        cells.append(first_cell + cell)
        targets.append(total * shares / shares.sum())
        first_cell += len(shares)
    return np.column_stack(cells), np.concatenate(targets)


def _partitions(problem: Problem, pool: FloatArray) -> Iterator[_Partition]:
    """Yield partitions by each restricted factor, by pairs of categories, and by combinations.

    Two ordered factors that restrict each other keep the shares that the region gives their values.
    Equal shares under a + b <= 10 would put every point on the line a + b = 10.
    """
    space, total = problem.space, problem.total
    factors = np.flatnonzero(problem.stratified & problem.restricted)
    categorical = [k for k in factors if space.categories[k]]
    repeated = [k for k in factors if 0 < space.levels[k] <= total or k in categorical]
    is_one_ordered = len(factors) - len(categorical) == 1
    for k in factors:
        if k in repeated:
            has_equal_shares = k in categorical or is_one_ordered
            yield _Partition(pool[:, k], _MARGIN_WEIGHT, has_equal_shares)
        else:
            edges = np.quantile(pool[total:, k], np.arange(1, total) / total)
            bins = np.searchsorted(edges, pool[:, k]).astype(np.float64)
            yield _Partition(bins, _MARGIN_WEIGHT, has_equal_shares=False)
    for pair in itertools.combinations(categorical, 2):
        yield _Partition(pool[:, pair], _PAIR_WEIGHT, has_equal_shares=True)
    if len(repeated) > 1:
        yield _Partition(pool[:, repeated], _COMBINATION_WEIGHT, has_equal_shares=True)
