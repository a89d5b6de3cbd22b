"""The minimax distance: how far a point of the cube can be from the nearest run of a design.

A *hole* is a local maximum of that distance. Finding the deepest exactly is out of reach in many
factors. So a fixed set of *probes* climb away from their nearest runs, and the best few are then
solved for exactly. The value is that of a true hole: never too high, and seldom too low.
"""

import itertools
import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

Allowed = Callable[[FloatArray], Array]  # Whether each point is in the domain.


class _Climb(NamedTuple):
    most_climbers: int  # So many of the best probes climb, or fewer in proportion if there are few.
    step_sizes: FloatArray  # As shares of a probe's distance from its nearest run.


_CLIMBS = (
    _Climb(most_climbers=5120, step_sizes=np.geomspace(0.4, 0.05, 10)),
    _Climb(most_climbers=512, step_sizes=np.geomspace(0.1, 0.002, 24)),
)
_USUAL_PROBES = 4096
_PROBE_LIMITS = (512, 1 << 20)
_MOST_FACTORS_FOR_ALL_CORNERS = 10
_RANDOM_CORNERS = 1024
_SOLVED_HOLES = 3
_MOST_FACTORS_TO_SOLVE = 50
_VALUES_IN_BLOCK = 1 << 17
_LANES = 16


def minimax(
    design: FloatArray,
    probes: FloatArray | None = None,
    allowed: Allowed | None = None,
    space: Space | None = None,
) -> float:
    """The minimax distance over the space, or over its `allowed` points.

    In the latter case, `probes` must be a sample of the allowed points.
    """
    points, factors = design.shape
    space = space or Space.cube(factors)
    if probes is None:
        count = max(16 * points, min(32 * points * factors, _USUAL_PROBES))
        probes = cube_probes(factors, int(np.clip(count, *_PROBE_LIMITS)))
        if not space.is_continuous:
            probes = space.snapped(probes)
    holes, depths = find_holes(design, probes, allowed, space)
    if allowed or not space.is_continuous or factors > _MOST_FACTORS_TO_SOLVE:
        return float(depths[0])
    solved = np.array([_solve_hole(design, hole) for hole in holes[:_SOLVED_HOLES]])
    squared, _ = nearest_among(design, solved)
    return float(max(depths[0], np.sqrt(squared.max())))


@lru_cache(maxsize=8)
def cube_probes(factors: int, count: int) -> FloatArray:
    """`count` points all over the cube, and then its corners, or in many factors some of them.

    The points are even in a larger cube and then clipped, so that many lie on the faces.
    """
    if factors > _MOST_FACTORS_FOR_ALL_CORNERS:
        random = np.random.default_rng(0)
        even = random.random((count, factors))
        corners = random.integers(2, size=(_RANDOM_CORNERS, factors))
    else:
        even = _roberts_sequence(factors, count)
        corners = np.array(list(itertools.product((0, 1), repeat=factors)))
    overhang = min(0.04 * factors, 1.0)
    return np.vstack([(even * (1 + 2 * overhang) - overhang).clip(0, 1), corners])


def _roberts_sequence(factors: int, count: int) -> FloatArray:
    """An even sequence, whose steps are powers of the root of x^(d+1) = x + 1 (Roberts 2018)."""
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (factors + 1))
    steps = root ** -np.arange(1.0, factors + 1)
    return np.asarray(np.outer(np.arange(count), steps) % 1, np.float64)


def nearest_among(points: FloatArray, queries: FloatArray) -> tuple[FloatArray, Array]:
    """The squared distance from each query to the nearest of the points, and that one's index."""
    is_tree_faster = len(points) > 100 * 2 ** min(points.shape[1], 20)
    if is_tree_faster:
        _, indices = KDTree(points).query(queries)
    else:
        # |q - p|^2 - |q|^2 is the product of (q, 1) and (-2 p, |p|^2).
        lifted_points = np.vstack([-2 * points.T, np.square(points).sum(axis=1)])
        lifted_queries = np.hstack([queries, np.ones((len(queries), 1))])
        blocks = np.array_split(lifted_queries, 1 + len(queries) * len(points) // _VALUES_IN_BLOCK)
        indices = np.concatenate([(block @ lifted_points).argmin(axis=1) for block in blocks])
    gaps = queries - points[indices]
    return np.einsum("ij,ij->i", gaps, gaps), indices


def find_holes(
    design: FloatArray, probes: FloatArray, allowed: Allowed | None, space: Space
) -> tuple[FloatArray, FloatArray]:
    """The points that the best probes climb to, and their distances, the farthest first."""
    blocks = _in_blocks(design)
    random = np.random.default_rng(0)
    snap = np.asarray if space.is_continuous else space.snapped
    best = probes  # For each climber, the farthest point that it has reached.
    best_squared, _ = nearest_among(design, probes)
    for most_climbers, step_sizes in _CLIMBS:
        count = min(most_climbers, len(probes) * most_climbers // _USUAL_PROBES)
        kept = np.argsort(-best_squared, kind="stable")[:count]
        best, best_squared = best[kept], best_squared[kept]
        climbers = best.copy()
        for step_size in step_sizes:
            squared = np.empty(len(climbers))
            moved = np.empty(climbers.shape)
            _step_away(blocks, climbers, step_size, squared, moved)
            is_better = squared > best_squared
            best[is_better] = climbers[is_better]
            best_squared[is_better] = squared[is_better]
            moved = snap(moved)
            if allowed:
                # A climber that would leave the domain takes a random step, which lets it slide
                # along the edge. If that leaves the domain too, it goes back to its best point.
                noise = random.standard_normal(moved.shape) * step_size * np.sqrt(squared)[:, None]
                moved = np.where(allowed(moved)[:, None], moved, snap((best + noise).clip(0, 1)))
                moved = np.where(allowed(moved)[:, None], moved, best)
            climbers = moved
    order = np.argsort(-best_squared, kind="stable")
    return best[order], np.sqrt(best_squared[order])


def _in_blocks(design: FloatArray) -> FloatArray:
    """The runs as (block, factor, lane). Spare lanes hold a point too far away to be nearest."""
    points, factors = design.shape
    padded = np.full((math.ceil(points / _LANES), _LANES, factors), 1e9)
    padded.reshape(-1, factors)[:points] = design
    return padded.transpose(0, 2, 1).copy()


@inline
def _squares_to_runs(blocks: FloatArray, probe: FloatArray, out: FloatArray) -> float:
    """Write the probe's squared distance from each run to `out`, and return the least.

    `out` has one block to spare, in which the least is found.
    """
    factors = len(probe)
    lane_minima = simd.splat(np.inf, _LANES)
    for block in range(len(blocks)):
        squared = simd.splat(0.0, _LANES)
        for k in range(factors):
            gap = simd.load(blocks, (block * factors + k) * _LANES, _LANES)
            gap = gap - simd.splat(probe[k], _LANES)
            squared = squared + gap * gap
        simd.store(out, block * _LANES, squared)
        lane_minima = simd.minimum(lane_minima, squared)
    simd.store(out, len(blocks) * _LANES, lane_minima)
    least = np.inf
    for lane in range(_LANES):
        least = min(least, out[len(blocks) * _LANES + lane])
    return least


@kernel
def _step_away(
    blocks: FloatArray, probes: FloatArray, step_size: float, squared: FloatArray, moved: FloatArray
) -> None:
    """Write each probe's squared distance from its nearest run, and where one step takes it.

    All runs that are nearly as near push the probe, the nearest hardest. The step is `step_size`
    times the probe's distance, and has no part that would push it through a face of the cube.
    """
    factors = probes.shape[1]
    to_runs = np.empty((len(blocks) + 1) * _LANES)
    push = np.empty(factors)
    for i in range(len(probes)):
        least = _squares_to_runs(blocks, probes[i], to_runs)
        squared[i] = least
        reach = least + 1.5 * step_size * least
        for k in range(factors):
            push[k] = 0.0
        for block in range(len(blocks)):
            to_block = simd.load(to_runs, block * _LANES, _LANES)
            near_lanes = simd.at_most(to_block, simd.splat(reach, _LANES))
            while near_lanes:
                lane = simd.lowest_bit(near_lanes)
                weight = (reach - to_runs[block * _LANES + lane]) ** 2
                for k in range(factors):
                    push[k] += weight * (probes[i, k] - blocks[block, k, lane])
                near_lanes &= near_lanes - 1
        squared_push = 0.0
        for k in range(factors):
            is_blocked = probes[i, k] == (1.0 if push[k] > 0 else 0.0)
            push[k] = 0.0 if is_blocked else push[k]
            squared_push += push[k] ** 2
        scale = step_size * np.sqrt(least / squared_push) if squared_push else 0.0
        for k in range(factors):
            moved[i, k] = min(max(probes[i, k] + scale * push[k], 0.0), 1.0)


def _solve_hole(design: FloatArray, guess: FloatArray) -> FloatArray:
    """The exact hole near a guess: the x that maximises t, where |x - run|^2 >= t for near runs.

    The solver's variables are x, and then t.
    """
    factors = len(guess)
    squared = np.square(design - guess).sum(axis=1)
    near_runs = design[np.argsort(squared)[: 3 * factors + 3]]

    def slack(variables: FloatArray) -> FloatArray:
        x, t = variables[:-1], variables[-1]
        return np.asarray(np.square(x - near_runs).sum(axis=1) - t)

    def slack_jacobian(variables: FloatArray) -> FloatArray:
        x = variables[:-1]
        return np.column_stack([2 * (x - near_runs), -np.ones(len(near_runs))])

    solution = minimize(
        lambda variables: -variables[-1],
        np.append(guess, squared.min()),
        jac=lambda _: -np.eye(factors + 1)[-1],
        method="SLSQP",
        bounds=[(0, 1)] * factors + [(None, None)],
        constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
        options={"ftol": 1e-14, "maxiter": 20},
    )
    return np.asarray(np.nan_to_num(solution.x[:-1]).clip(0, 1))
