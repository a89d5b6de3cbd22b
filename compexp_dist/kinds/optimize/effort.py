"""The default effort of a search: the iterations of a start, and the number of starts.

A store answers a job only if these defaults are its own, so they must never change. They leave the
cost of packings aside.
"""

import numpy as np

from compexp_dist.designs.linear_models.search import ModelPlan
from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import DESCENT_STEP_LIMITS, MOVES_FOR_A_DESCENT, SearchPlan

_MOVES_FOR_A_COORDINATE = 4000
_LEAST_MOVES, _MOST_MOVES = 100_000, 20_000_000
# The moves of a start that would take longer than this are halved, while they are many.
_MOST_START_SECONDS = 20.0
_HALVED_ABOVE_MOVES = 10 * _LEAST_MOVES
_REGION_MOVE_COST = 8  # Tests of the region make each move dearer, so there are fewer.

_JOB_SECONDS = 3.0
_JOB_SECONDS_IF_TYPED = 0.6  # For other factors than ranges.
_LEAST_STARTS, _MOST_STARTS = 4, 32

# For `prediction`: the steps of a descent and the seconds that they may take, and then its starts.
_USUAL_DESCENT_STEPS = 200
_DESCENT_SECONDS = 4.0
_PREDICTION_JOB_SECONDS = 0.25
_MOST_PREDICTION_STARTS = 8

# For a linear model: the limits of a start's sweeps and the seconds of those, and then its starts.
_SWEEP_LIMITS = (20, 200)
_SWEEPING_SECONDS = 2.0
_MODEL_JOB_SECONDS = 0.5
_MODEL_START_LIMITS = (4, 16)


def default_iterations(problem: Problem) -> int:
    coordinates = problem.points * problem.factors
    if problem.criterion == prediction.NAME:
        affordable_steps = int(_DESCENT_SECONDS / prediction.gradient_seconds(problem))
        steps = max(min(affordable_steps, _USUAL_DESCENT_STEPS), DESCENT_STEP_LIMITS[0])
        return steps * MOVES_FOR_A_DESCENT * coordinates
    moves = int(np.clip(_MOVES_FOR_A_COORDINATE * coordinates, _LEAST_MOVES, _MOST_MOVES))
    if problem.region:
        moves //= _REGION_MOVE_COST
    while SearchPlan(problem, moves).seconds > _MOST_START_SECONDS and moves > _HALVED_ABOVE_MOVES:
        moves //= 2
    return moves


def default_starts(problem: Problem, iterations: int) -> int:
    start_seconds = SearchPlan(problem, iterations).seconds
    if problem.criterion == prediction.NAME:
        return int(np.clip(_PREDICTION_JOB_SECONDS / start_seconds, 1, _MOST_PREDICTION_STARTS))
    job_seconds = _JOB_SECONDS if problem.space.is_box else _JOB_SECONDS_IF_TYPED
    return int(np.clip(job_seconds / start_seconds, _LEAST_STARTS, _MOST_STARTS))


def default_sweeps(plan: ModelPlan) -> int:
    return int(np.clip(_SWEEPING_SECONDS / plan.sweep_seconds, *_SWEEP_LIMITS))


def default_model_starts(start_seconds: float) -> int:
    return int(np.clip(_MODEL_JOB_SECONDS / start_seconds, *_MODEL_START_LIMITS))
