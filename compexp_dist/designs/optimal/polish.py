"""The continuous polish: L-BFGS-B on smooth forms of a criterion, in rounds.

Each round's form is sharper than the last, and has a stiffer penalty for breaking a constraint.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy.optimize import Bounds, minimize
from scipy.spatial import KDTree

from compexp_dist.compiled.jit import kernel
from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.minimax import nearest_among
from compexp_dist.designs.optimal import pairs
from compexp_dist.designs.optimal.covering import Probes
from compexp_dist.designs.optimal.information import InformationCost
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray, IntArray

SmoothCost = Callable[[FloatArray], tuple[float, FloatArray]]  # A design's cost and its gradient.

# The power of the distances in each round.
_POWERS = {
    "mindist": (32, 128, 512, 2048, 8192, 32768),
    "phi_p": (50, 50, 50),
    "minimax": (2, 8, 16, 24, 32, 48, 64, 96, 128, 192, 384, 768),
}
_DIFFERENCE_STEP = 1e-7
_BISECTIONS = 50


def round_count(problem: Problem) -> int:
    if problem.criterion in _POWERS:
        return len(_POWERS[problem.criterion])
    return 3 if problem.region else 1


def polished(problem: Problem, design: FloatArray, steps: int) -> Iterator[FloatArray]:
    """Yield the design after each round, which has at most so many steps."""
    probes = Probes(problem)
    rounds = round_count(problem)
    for number in range(rounds):
        smooth_cost = _smooth_cost(problem, design, number, probes)
        stiffness = 10.0 ** (2 + 5 * (number + 1) / rounds)
        before = design[problem.fixed_runs :]
        design = _minimise(problem, design, smooth_cost, steps, stiffness)
        if problem.region:
            free = _pull_inside(problem, problem.region, design[problem.fixed_runs :], before)
            design = problem.with_existing(free)
        yield design


def _smooth_cost(
    problem: Problem, design: FloatArray, round_number: int, probes: Probes
) -> SmoothCost:
    """The cost for one round, which holds for designs near this one."""
    name, categories = problem.criterion, problem.space.categories
    if name == "minimax":
        probe_points = probes.around(design) if round_number > 1 else probes.even
        return partial(_soft_minimax, probe_points, _POWERS[name][round_number])
    if name in _POWERS:
        near_pairs = _near_pairs(embedded(design, categories), problem.fixed_runs)
        power = _POWERS[name][round_number]
        return lambda moved: _soft_mindist(near_pairs, power, embedded(moved, categories))
    if name in pairs.KINDS:
        return partial(_log_pair_sum, problem)
    return lambda moved: InformationCost(moved, problem.theta, name == "imse").cost_and_gradient()


def _minimise(
    problem: Problem, design: FloatArray, smooth_cost: SmoothCost, steps: int, stiffness: float
) -> FloatArray:
    free = design[problem.fixed_runs :].copy()
    moving = np.flatnonzero(~problem.stratified)
    # The first step is as long as the gradient, and should be well within the points' spacing.
    _, first_gradient = smooth_cost(design)
    scale = np.abs(first_gradient[problem.fixed_runs :, moving]).max() * 5 * len(design)
    if not 0 < scale < np.inf:
        return design

    def penalised_cost(flat: FloatArray) -> tuple[float, FloatArray]:
        free[:, moving] = flat.reshape(len(free), -1)
        cost, gradient = smooth_cost(problem.with_existing(free))
        gradient = gradient[problem.fixed_runs :, moving]
        if problem.space.limits or problem.space.mixture:
            excess, excess_gradient = problem.space.excess(free)
            cost = cost + stiffness * excess
            gradient = gradient + stiffness * excess_gradient[:, moving]
        return cost / scale, gradient.ravel() / scale

    solution = minimize(
        penalised_cost,
        free[:, moving].ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(0, 1),
        options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 0.0, "gtol": 1e-9},
    )
    free[:, moving] = solution.x.reshape(len(free), -1).clip(0, 1)
    return problem.with_existing(free)


def _pull_inside(
    problem: Problem, region: Region, points: FloatArray, before: FloatArray
) -> FloatArray:
    """Bring each point that has left the region back to its edge, by bisection.

    It goes towards the nearest point of the region's sample, but keeps its stratified values. If
    they are not allowed there, it goes towards where it was `before`.
    """
    points = problem.space.snapped(points)
    has_left = ~region.allowed(points)
    if not has_left.any():
        return points
    outside = points[has_left]
    _, nearest = nearest_among(region.places, outside)
    inside = np.where(problem.stratified, outside, region.places[nearest])
    inside = np.where(region.allowed(inside)[:, None], inside, before[has_left])
    for _ in range(_BISECTIONS):
        middle = (outside + inside) / 2
        is_allowed = region.allowed(middle)[:, None]
        outside = np.where(is_allowed, outside, middle)
        inside = np.where(is_allowed, middle, inside)
    points[has_left] = inside
    return points


def _log_pair_sum(problem: Problem, design: FloatArray) -> tuple[float, FloatArray]:
    state = pairs.pairs_of(
        pairs.KINDS[problem.criterion], design, problem.fixed_runs, problem.space
    )
    energy = max(pairs.refresh(state, 0), 1e-300)
    gradient = np.zeros(design.shape)
    _add_gradient(state, gradient)
    return float(np.log(energy)), gradient / energy


@kernel
def _add_gradient(state: pairs.Pairs, out: FloatArray) -> None:
    """Take central differences of the annealer's own updates, each a pass over one row."""
    for i in range(state.fixed_runs, state.points):
        for k in range(out.shape[1]):
            for step in (_DIFFERENCE_STEP, -_DIFFERENCE_STEP):
                value = state.columns[k, i] + step
                change = pairs.try_coordinate(state, i, pairs.NO_POINT, k, value)
                change += pairs.point_energy(state, i, k, value)
                out[i, k] += change / (2 * step)


def _near_pairs(design: FloatArray, fixed_runs: int) -> IntArray:
    """The pairs that are near enough to matter and have a free point, as (2, pair)."""
    points, factors = design.shape
    _, neighbours = KDTree(design).query(design[fixed_runs:], min(points, 16 + 6 * factors))
    queried = np.repeat(np.arange(fixed_runs, points), neighbours.shape[1])
    ends = np.sort([queried, neighbours.ravel()], axis=0)
    return np.asarray(np.unique(ends[:, ends[0] < ends[1]], axis=1))


def _soft_mindist(ends: IntArray, power: float, design: FloatArray) -> tuple[float, FloatArray]:
    """A smooth form of -ln mindist over these pairs, and its gradient."""
    first, second = ends
    cost, by_gap = _soft_extreme(design[first] - design[second], -power)
    points = len(design)
    return cost, _sum_by_point(first, by_gap, points) - _sum_by_point(second, by_gap, points)


def _soft_minimax(probes: FloatArray, power: float, design: FloatArray) -> tuple[float, FloatArray]:
    """A smooth form of ln minimax over these probes, and its gradient."""
    _, nearest = nearest_among(design, probes)
    cost, by_gap = _soft_extreme(design[nearest] - probes, power)
    return cost, _sum_by_point(nearest, by_gap, len(design))


def _soft_extreme(gaps: FloatArray, power: float) -> tuple[float, FloatArray]:
    """The logarithm of (sum of length^power)^(1/|power|), and its gradient in the gaps."""
    squared = np.maximum(np.einsum("ij,ij->i", gaps, gaps), pairs.LEAST_SQUARE)
    exponents = power / 2 * np.log(squared)
    largest = exponents.max()
    weights = np.exp(np.maximum(exponents - largest, -100))
    slopes = weights / (np.sign(power) * weights.sum() * squared)
    return float(largest + np.log(weights.sum())) / abs(power), gaps * slopes[:, None]


def _sum_by_point(indices: IntArray, rows: FloatArray, points: int) -> FloatArray:
    """Add each row to the point that its index names."""
    return np.column_stack([np.bincount(indices, column, points) for column in rows.T])
