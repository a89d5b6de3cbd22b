"""The default effort of a search: the iterations of a start, and the number of starts.

A store answers a job only if these defaults are its own, so they must never change. They leave the
cost of packings aside.
"""

import numpy as np

from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import DESCENT_STEP_LIMITS, MOVES_FOR_A_DESCENT, SearchPlan

_MOVES_FOR_A_COORDINATE, _MOVES = 4000, (100_000, 20_000_000)
_SECONDS, _MOST_START_SECONDS, _STARTS = 3.0, 20.0, (4, 32)
# For other factors than ranges. Tests of the region make each of their moves dearer.
_SECONDS_IF_TYPED, _FEWER_IN_A_REGION = 0.6, 8
# For `prediction`: the steps of a descent and the seconds that they may take, and then its starts.
_USUAL_DESCENT_STEPS, _DESCENT_SECONDS = 200, 4.0
_PREDICTION_SECONDS, _PREDICTION_STARTS = 0.25, (1, 8)


def default_iterations(problem: Problem) -> int:
    coordinates = problem.points * problem.factors
    if problem.criterion == prediction.NAME:
        affordable = int(_DESCENT_SECONDS / prediction.gradient_seconds(problem))
        steps = max(min(affordable, _USUAL_DESCENT_STEPS), DESCENT_STEP_LIMITS[0])
        return steps * MOVES_FOR_A_DESCENT * coordinates
    moves = int(np.clip(_MOVES_FOR_A_COORDINATE * coordinates, *_MOVES))
    if problem.region:
        moves //= _FEWER_IN_A_REGION
    while SearchPlan(problem, moves).seconds > _MOST_START_SECONDS and moves > 10 * _MOVES[0]:
        moves //= 2
    return moves


def default_starts(problem: Problem, iterations: int) -> int:
    seconds_of_start = SearchPlan(problem, iterations).seconds
    if problem.criterion == prediction.NAME:
        return int(np.clip(_PREDICTION_SECONDS / seconds_of_start, *_PREDICTION_STARTS))
    seconds = _SECONDS if problem.space.is_box else _SECONDS_IF_TYPED
    return int(np.clip(seconds / seconds_of_start, *_STARTS))
