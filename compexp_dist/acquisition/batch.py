"""The next batch. Its points are chosen one by one, so a smaller batch is a start of a larger."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from compexp_dist.acquisition.accuracy import ErrorReduction
from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.gaps import DistanceFromRuns
from compexp_dist.acquisition.improvement import ExpectedImprovement
from compexp_dist.acquisition.models import Fit, FittedModels
from compexp_dist.acquisition.optimiser import Optimiser
from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray

MAX_POINTS = 500

Goal = Literal["accuracy", "minimize", "maximize"]
# It is given the fitted models, the pending points and the candidates.
AcquisitionFactory = Callable[[FittedModels, FloatArray, FloatArray], Acquisition]

ACQUISITIONS: dict[Goal, AcquisitionFactory] = {
    "accuracy": ErrorReduction,
    "minimize": partial(ExpectedImprovement, maximize=False),
    "maximize": partial(ExpectedImprovement, maximize=True),
}


def next_batch(dataset: Dataset, goal: Goal, count: int, seed: int, fit: Fit) -> FloatArray:
    """Fit a model to the dataset's only output, and choose points for the goal."""
    models = FittedModels.of(dataset, fit)
    make_acquisition = ACQUISITIONS[goal] if models.surrogates else DistanceFromRuns
    return choose_points(models, make_acquisition, count, seed)


def choose_points(
    models: FittedModels, make_acquisition: AcquisitionFactory, count: int, seed: int
) -> FloatArray:
    """The points, in the order of their choice. They are fewer if the factors allow no more."""
    dataset = models.dataset
    stream = np.random.SeedSequence(seed, spawn_key=(len(models.all_runs),))
    random = np.random.default_rng(stream)
    optimiser = Optimiser(dataset.space, dataset.points, random)
    acquisition = make_acquisition(models, dataset.points[:0], optimiser.candidates)
    for _ in range(count):
        point = optimiser.best_point(acquisition)
        if point is None:
            break
        acquisition.add_pending(point)
    return acquisition.pending
