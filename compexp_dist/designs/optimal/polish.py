"""The continuous polish: L-BFGS-B on smooth forms of a criterion, each sharper than the last."""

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
from compexp_dist.designs.optimal.information import Information
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray, IntArray

Smooth = Callable[[FloatArray], tuple[float, FloatArray]]  # A design's cost, and its gradient.

_POWERS = {
    "mindist": (32, 128, 512, 2048, 8192, 32768),
    "phi_p": (50, 50, 50),
    "minimax": (2, 8, 16, 24, 32, 48, 64, 96, 128, 192, 384, 768),
}
_NUDGE, _HALVINGS = 1e-7, 50


def phases(problem: Problem) -> int:
    return len(_POWERS.get(problem.criterion, range(1 if problem.region is None else 3)))


def polished(problem: Problem, design: FloatArray, steps: int) -> Iterator[FloatArray]:
    """The design after each phase, of at most so many steps."""
    probes = Probes(problem)
    for phase in range(phases(problem)):
        smooth = _smooth(problem, design, phase, probes)
        stiffness = 10.0 ** (2 + 5 * (phase + 1) / phases(problem))
        before, design = design, _descended(problem, design, smooth, steps, stiffness)
        if problem.region:
            ends = design[problem.fixed :], before[problem.fixed :]
            design = problem.with_existing(_inside(problem, problem.region, *ends))
        yield design


def _smooth(problem: Problem, design: FloatArray, phase: int, probes: Probes) -> Smooth:
    name, categories = problem.criterion, problem.space.categories
    if name == "minimax":
        return partial(
            _covering, probes.around(design) if phase > 1 else probes.even, _POWERS[name][phase]
        )
    if name in _POWERS:
        ends = _neighbours(embedded(design, categories), problem.fixed)
        return lambda x: _crowding(ends, _POWERS[name][phase], embedded(x, categories))
    if name in pairs.KINDS:
        return partial(_pair_sum, problem)
    return lambda x: Information(x, problem.theta, name == "imse").cost_and_gradient()


def _descended(
    problem: Problem, design: FloatArray, smooth: Smooth, steps: int, stiffness: float
) -> FloatArray:
    free, moving = design[problem.fixed :].copy(), np.flatnonzero(~problem.stratified)
    # The first step is as long as the gradient, and should be well within the points' spacing.
    scale = np.abs(smooth(design)[1][problem.fixed :, moving]).max() * 5 * len(design)
    if not 0 < scale < np.inf:
        return design

    def cost(flat: FloatArray) -> tuple[float, FloatArray]:
        free[:, moving] = flat.reshape(len(free), -1)
        value, gradient = smooth(problem.with_existing(free))
        gradient = gradient[problem.fixed :, moving]
        if problem.space.limits or problem.space.mixture:
            excess, slope = problem.space.excess(free)
            value, gradient = value + stiffness * excess, gradient + stiffness * slope[:, moving]
        return value / scale, gradient.ravel() / scale

    options = {"maxiter": steps, "maxfun": 2 * steps, "ftol": 0.0, "gtol": 1e-9}
    origin = free[:, moving].ravel()
    found = minimize(
        cost, origin, jac=True, method="L-BFGS-B", bounds=Bounds(0, 1), options=options
    )
    free[:, moving] = found.x.reshape(len(free), -1).clip(0, 1)
    return problem.with_existing(free)


def _inside(problem: Problem, region: Region, places: FloatArray, before: FloatArray) -> FloatArray:
    """Each place that has left the region comes back to its edge, towards a place within it."""
    places = problem.space.snapped(places)
    if (out := ~region.allowed(places)).any():
        bad, good = places[out], region.places[nearest_among(region.places, places[out])[1]]
        good = np.where(problem.stratified, bad, good)
        good = np.where(region.allowed(good)[:, None], good, before[out])
        for _ in range(_HALVINGS):
            is_in = region.allowed(middle := (bad + good) / 2)[:, None]
            bad, good = np.where(is_in, bad, middle), np.where(is_in, middle, good)
        places[out] = good
    return places


def _pair_sum(problem: Problem, design: FloatArray) -> tuple[float, FloatArray]:
    state = pairs.pairs_of(pairs.KINDS[problem.criterion], design, problem.fixed, problem.space)
    gradient = np.zeros(design.shape)
    energy = max(pairs.refresh(state, 0), 1e-300)
    _slopes(state, gradient)
    return float(np.log(energy)), gradient / energy


@kernel
def _slopes(state: pairs.Pairs, out: FloatArray) -> None:
    """By central differences of the annealer's own updates, each a pass over one row."""
    for i in range(state.fixed, state.points):
        for k in range(out.shape[1]):
            for nudge in (_NUDGE, -_NUDGE):
                value = state.columns[k, i] + nudge
                change = pairs.try_coordinate(state, i, -1, k, value) + pairs.own(
                    state, i, k, value
                )
                out[i, k] += change / (2 * nudge)


def _neighbours(design: FloatArray, fixed: int) -> IntArray:
    """(2, pair): the pairs that are near enough to matter, and have a free point."""
    points, factors = design.shape
    near = KDTree(design).query(design[fixed:], min(points, 16 + 6 * factors))[1]
    ends = np.sort([np.repeat(np.arange(fixed, points), near.shape[1]), near.ravel()], axis=0)
    return np.asarray(np.unique(ends[:, ends[0] < ends[1]], axis=1))


def _soft_extreme(gaps: FloatArray, power: float) -> tuple[float, FloatArray]:
    """The logarithm of (sum of length^power)^(1/|power|), and its gradient in the gaps."""
    squared = np.maximum(np.einsum("ij,ij->i", gaps, gaps), pairs.LEAST_SQUARE)
    exponents = power / 2 * np.log(squared)
    weights = np.exp(np.maximum(exponents - (top := exponents.max()), -100))
    pulls = weights / (np.sign(power) * weights.sum() * squared)
    return float(top + np.log(weights.sum())) / abs(power), gaps * pulls[:, None]


def _gathered(which: IntArray, forces: FloatArray, points: int) -> FloatArray:
    return np.column_stack([np.bincount(which, column, points) for column in forces.T])


def _crowding(ends: IntArray, power: float, design: FloatArray) -> tuple[float, FloatArray]:
    value, forces = _soft_extreme(design[ends[0]] - design[ends[1]], -power)
    first, second = (_gathered(end, forces, len(design)) for end in ends)
    return value, first - second


def _covering(probes: FloatArray, power: float, design: FloatArray) -> tuple[float, FloatArray]:
    which = nearest_among(design, probes)[1]
    value, forces = _soft_extreme(design[which] - probes, power)
    return value, _gathered(which, forces, len(design))
