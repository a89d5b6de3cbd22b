"""The chance that a run does not fail."""

import numpy as np
from scipy.special import log_ndtr

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.starts import mode_from_scan
from compexp_dist.surrogates.posterior import posterior_moments

_CANDIDATE = Candidate("matern32", "radial", "none")
_MOST_SEARCHED_RUNS = 400


class SuccessModel:
    """A rough Gaussian process through 1 at each run that has its outputs, and 0 at the others."""

    def __init__(self, dataset: Dataset) -> None:
        has_succeeded = dataset.has_outputs
        self._process: GaussianProcess | None = None
        if has_succeeded.all() or not has_succeeded.any():
            return
        labels = Dataset.of_points(dataset.space, dataset.points, {"success": 1.0 * has_succeeded})
        latest = np.arange(len(labels))[-_MOST_SEARCHED_RUNS:]
        one_of_each = [has_succeeded.argmin(), has_succeeded.argmax()]
        searched = labels.only(np.union1d(latest, one_of_each))
        mode = mode_from_scan(Features(searched), [_CANDIDATE])
        self._process = GaussianProcess(Features(labels), _CANDIDATE, mode.parameters)

    def log_chance(self, points: FloatArray) -> FloatArray:
        """While all runs have ended alike, nothing tells one point from another, and this is 0."""
        process = self._process
        if process is None:
            return np.zeros(len(points))
        mean, variance = posterior_moments(process, points)
        sd = np.sqrt(variance + process.sigma2 * process.nugget)
        return np.asarray(log_ndtr((process.responses_of(mean) - 0.5) / sd))
