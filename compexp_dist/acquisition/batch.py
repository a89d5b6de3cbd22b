"""The next batch. Its points are chosen one by one, so a smaller batch is a start of a larger."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from compexp_dist.acquisition import accuracy, improvement
from compexp_dist.acquisition.accuracy import ErrorReduction
from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.gaps import DistanceFromRuns
from compexp_dist.acquisition.improvement import ExpectedImprovement
from compexp_dist.acquisition.models import FittedModels, process_count
from compexp_dist.acquisition.optimiser import Optimiser
from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog

MAX_POINTS = 500

Goal = Literal["accuracy", "minimize", "maximize"]
# It is given the fitted models, the pending points and the candidates.
AcquisitionFactory = Callable[[FittedModels, FloatArray, FloatArray], Acquisition]

ACQUISITIONS: dict[Goal, AcquisitionFactory] = {
    "accuracy": ErrorReduction,
    "minimize": partial(ExpectedImprovement, maximize=False),
    "maximize": partial(ExpectedImprovement, maximize=True),
}


def next_batch(
    models: FittedModels, goal: Goal, count: int, seed: int, note: ProgressLog | None = None
) -> FloatArray:
    """Choose points for a goal about the models' only output."""
    make_acquisition = ACQUISITIONS[goal] if models.surrogates else DistanceFromRuns
    return choose_points(models, make_acquisition, count, seed, note)


def choice_seconds(runs: int, factors: int, goal: Goal, count: int) -> float:
    """The estimated time of `next_batch`, for a model that has all its runs in one matrix."""
    per_point = runs * (1e-9 + 4e-10 * factors) + 2e-11 * runs**2
    factorising = 2e-9 * factors * runs**2 + 2e-11 * runs**3
    if goal == "accuracy":
        processes = process_count(accuracy.MOST_PROCESSES, runs)
        return processes * (0.02 + 0.002 * count + 5000 * per_point + 4 * factorising)
    processes = process_count(improvement.MOST_PROCESSES, runs)
    return count * (0.02 + processes * (0.002 + 5000 * per_point + factorising))


def choose_points(
    models: FittedModels,
    make_acquisition: AcquisitionFactory,
    count: int,
    seed: int,
    note: ProgressLog | None = None,
) -> FloatArray:
    """The points, in the order of their choice. They are fewer if the factors allow no more."""
    dataset = models.dataset
    stream = np.random.SeedSequence(seed, spawn_key=(len(models.all_runs),))
    random = np.random.default_rng(stream)
    optimiser = Optimiser(dataset.space, dataset.points, random)
    acquisition = make_acquisition(models, dataset.points[:0], optimiser.candidates)
    for chosen in range(count):
        if note:
            note.count(chosen, count, "runs")
        point = optimiser.best_point(acquisition)
        if point is None:
            break
        acquisition.add_pending(point)
    return acquisition.pending
