"""Solving an acquisition's local problem, by sequential quadratic programming (Kraft 1988)."""

from functools import lru_cache

import numpy as np
from scipy.optimize import Bounds, minimize

from compexp_dist.acquisition.base import LocalProblem
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

_DIFFERENCE = 1e-4  # A model's rounding errors would swamp a shorter step.
_MOST_STEPS = 25
_MOST_EVALUATIONS = 40
_TOLERANCE = 1e-8
_LEAST_SLACK = 1e-9  # Of a linear constraint, so that rounding does not break it.


def local_solution(
    problem: LocalProblem,
    space: Space,
    start: FloatArray,
    is_free: Array,
    ends: tuple[FloatArray, FloatArray],
) -> FloatArray:
    """Only the free coordinates move, between their ends. Constraints of code are not heeded."""
    lows, highs = (end[is_free] for end in ends)

    def points_at(coordinates: FloatArray) -> FloatArray:
        points = np.tile(start, (len(coordinates), 1))
        points[:, is_free] = coordinates
        return space.snapped(points) if space.mixture else points

    @lru_cache(maxsize=_MOST_EVALUATIONS)
    def evaluated(key: bytes) -> tuple[FloatArray, FloatArray]:
        """The functions and their gradients. One call of many points costs little more than one."""
        centre = np.frombuffer(key)
        steps = _DIFFERENCE * np.eye(len(centre))
        above, below = (centre + steps).clip(lows, highs), (centre - steps).clip(lows, highs)
        points = points_at(np.vstack([centre, above, below]))
        values = np.vstack([problem(points), _linear_slacks(space, points)])
        rises = values[:, 1 : 1 + len(centre)] - values[:, 1 + len(centre) :]
        return values[:, 0], rises / (above - below).diagonal()

    def at(coordinates: FloatArray) -> tuple[FloatArray, FloatArray]:
        return evaluated(coordinates.clip(lows, highs).tobytes())

    def stop_if_slow(coordinates: FloatArray) -> None:
        if evaluated.cache_info().misses > _MOST_EVALUATIONS:
            raise StopIteration

    slacks = {"type": "ineq", "fun": lambda x: at(x)[0][1:], "jac": lambda x: at(x)[1][1:]}
    has_slacks = len(at(start[is_free])[0]) > 1
    solution = minimize(
        lambda x: at(x)[0][0],
        start[is_free],
        jac=lambda x: at(x)[1][0].copy(),
        method="SLSQP",
        bounds=Bounds(lows, highs),
        constraints=[slacks] if has_slacks else [],
        callback=stop_if_slow,
        options={"maxiter": _MOST_STEPS, "ftol": _TOLERANCE},
    )
    return points_at(solution.x[None])[0] if np.isfinite(solution.x).all() else start


def _linear_slacks(space: Space, points: FloatArray) -> FloatArray:
    """How far each point is inside each linear constraint, as (constraint, point)."""
    if not space.limits:
        return np.empty((0, len(points)))
    rows = np.array(space.rows)
    widths = np.ptp(space.from_unit(np.outer([0.1, 0.9], np.ones(len(space)))), axis=0)
    slacks = (space.limits - space.from_unit(points) @ rows.T) / (np.abs(rows) @ widths)
    return np.asarray(slacks.T - _LEAST_SLACK)
