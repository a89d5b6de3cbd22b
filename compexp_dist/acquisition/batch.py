"""The next batch. Its points are chosen one by one, so a smaller batch is a start of a larger."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from compexp_dist.acquisition import accuracy, failure, hypervolume, improvement, limits
from compexp_dist.acquisition.accuracy import ErrorReduction
from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.failure import DoubtReduction
from compexp_dist.acquisition.gaps import DistanceFromRuns
from compexp_dist.acquisition.goals import Aim, Goal
from compexp_dist.acquisition.hypervolume import HypervolumeImprovement
from compexp_dist.acquisition.improvement import ExpectedImprovement
from compexp_dist.acquisition.models import FittedModels, process_count
from compexp_dist.acquisition.optimiser import Optimiser
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog

MAX_POINTS = 500

# It is given the fitted models, the goal, the pending points and the candidates.
AcquisitionFactory = Callable[[FittedModels, Goal, FloatArray, FloatArray], Acquisition]

# For one objective.
ACQUISITIONS: dict[Aim, AcquisitionFactory] = {
    "accuracy": ErrorReduction,
    "minimize": ExpectedImprovement,
    "maximize": ExpectedImprovement,
}


def next_batch(
    models: FittedModels,
    goal: Goal,
    count: int,
    seed: int,
    pending: FloatArray | None = None,
    note: ProgressLog | None = None,
) -> FloatArray:
    """The points, in the order of their choice. They are fewer if the factors allow no more."""
    dataset = models.dataset
    pending = dataset.points[:0] if pending is None else pending
    stream = np.random.SeedSequence(seed, spawn_key=(len(models.all_runs),))
    optimiser = Optimiser(models.fixed, dataset.points, np.random.default_rng(stream))
    if not len(optimiser.candidates):
        return pending[:0]
    # An objective that has not varied yet cannot be traded against the others.
    varied = tuple(one for one in goal.objectives if one.output in models.surrogates)
    goal = replace(goal, objectives=varied)
    acquisition = _acquisition_for(goal, models)(models, goal, pending, optimiser.candidates)
    batch = pending[:0]
    while len(batch) < count:
        if note:
            note.count(len(batch), count, "runs")
        if len(batch):
            acquisition.add_pending(batch[-1])
        point = optimiser.best_point(acquisition)
        if point is None:
            break
        batch = np.vstack([batch, point])
    return batch


def only_fills_gaps(goal: Goal, models: FittedModels) -> bool:
    """Whether too few of the goal's outputs have varied to say where the next runs should go."""
    if goal.seeks_probability:
        return not models.surrogates
    has_objective = any(objective.output in models.surrogates for objective in goal.objectives)
    return not has_objective or models.is_stuck_outside(goal.limits)


def _acquisition_for(goal: Goal, models: FittedModels) -> AcquisitionFactory:
    if only_fills_gaps(goal, models):
        return DistanceFromRuns
    if goal.seeks_probability:
        return DoubtReduction
    return HypervolumeImprovement if goal.seeks_front else ACQUISITIONS[goal.objectives[0].aim]


def choice_seconds(runs: int, factors: int, goal: Goal, count: int) -> float:
    """The estimated time of `next_batch`, for models that have all their runs in one matrix."""
    per_point = runs * (1e-9 + 4e-10 * factors) + 2e-11 * runs**2
    factorising = 2e-9 * factors * runs**2 + 2e-11 * runs**3
    if goal.seeks_probability:
        processes = failure.MOST_PROCESSES * len(goal.limits)
        return processes * (0.08 + 0.002 * count + 40_000 * per_point + 2 * factorising)
    if not goal.seeks_optimum:
        processes = process_count(accuracy.MOST_PROCESSES, runs)
        return processes * (0.02 + 0.002 * count + 5000 * per_point + 4 * factorising)
    most = hypervolume.MOST_PROCESSES if goal.seeks_front else improvement.MOST_PROCESSES
    processes = len(goal.objectives) * process_count(most, runs)
    processes += len(goal.limits) * process_count(limits.MOST_PROCESSES, runs)
    per_process = 0.005 if goal.limits or goal.seeks_front else 0.002
    return count * (0.02 + processes * (per_process + 5000 * per_point + factorising))
