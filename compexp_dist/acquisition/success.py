"""The chance that a run does not fail."""

import numpy as np
from scipy.special import log_ndtr

from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.emulator.candidates import Candidate
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.starts import mode_from_scan
from compexp_dist.surrogates.protocols import Posterior

_CANDIDATE = Candidate("matern32", "radial", "none")
_MOST_SEARCHED_RUNS = 400
_SAMPLED_RUNS = 2000  # Of more runs than one matrix can hold.


class SuccessModel:
    """A rough Gaussian process through 1 at each run that has its outputs, and 0 at the others."""

    def __init__(self, dataset: Dataset) -> None:
        has_succeeded = dataset.has_outputs
        self._fitted: tuple[GaussianProcess, Posterior] | None = None
        if has_succeeded.all() or not has_succeeded.any():
            return
        labels = Dataset.of_points(dataset.space, dataset.points, {"success": 1.0 * has_succeeded})
        searched = labels.only(_some_of_each(has_succeeded, _MOST_SEARCHED_RUNS))
        mode = mode_from_scan(Features(searched), [_CANDIDATE])
        if len(labels) > MAX_MATRIX_POINTS:
            labels = labels.only(_some_of_each(has_succeeded, _SAMPLED_RUNS))
        process = GaussianProcess(Features(labels), _CANDIDATE, mode.parameters)
        self._fitted = process, process.posterior

    def log_chance(self, points: FloatArray) -> FloatArray:
        """While all runs have ended alike, nothing tells one point from another, and this is 0."""
        if self._fitted is None:
            return np.zeros(len(points))
        process, posterior = self._fitted
        mean, variance = posterior.moments(points)
        sd = np.sqrt(variance + process.nugget_variance)
        return np.asarray(log_ndtr((process.responses_of(mean) - 0.5) / sd))


def _some_of_each(has_succeeded: Array, size: int) -> IntArray:
    """A random sample of about this size. Either outcome has a tenth of it, or all its runs."""
    order = np.random.default_rng(0).permutation(len(has_succeeded))
    of_each = [order[has_succeeded[order] == outcome][: size // 10] for outcome in (False, True)]
    return np.unique(np.concatenate([order[:size], *of_each]))
