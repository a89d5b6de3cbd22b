"""How much a run would lower the squared error everywhere (Cohn 1996), among some candidates."""

from collections.abc import Sequence

import numpy as np

from compexp_dist.acquisition.belief import PendingPosterior
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess

_LOCALITY, _LEAST_SURPRISE = 6.0, 0.03  # The first is the power of the inverse distance.
_STEP = 0.5  # In sd, over which a transform's slope is taken.


class ErrorReduction:
    """The variance of a Gaussian process knows only where the runs are, and not where the response
    is hard. So it is weighed by how badly the runs nearby are predicted when they are left out."""

    def __init__(
        self, members: Sequence[GaussianProcess], candidates: FloatArray, failed: FloatArray
    ) -> None:
        self._covariances = [
            PendingPosterior(member, failed).covariance(candidates) for member in members
        ]
        self._nuggets = [member.sigma2 * member.nugget for member in members]
        self._weights = [_weights(member, candidates) for member in members]

    def gains(self, shares: FloatArray) -> FloatArray:
        """For each candidate. `shares` says how much the error at each one counts."""
        parts = zip(self._covariances, self._nuggets, self._weights, strict=True)
        return np.asarray(
            sum((w * shares) @ c**2 / (c.diagonal().clip(0) + nugget) for c, nugget, w in parts)
        )

    def choose(self, candidate: int) -> None:
        for covariance, nugget in zip(self._covariances, self._nuggets, strict=True):
            row = covariance[candidate].copy()
            covariance -= np.outer(row, row / (max(row[candidate], 0) + nugget))


def _weights(member: GaussianProcess, points: FloatArray) -> FloatArray:
    """From the member's variance at each point to the squared error that is expected there.

    A transform's slope enters once and not squared, since the transform may itself be wrong.
    """
    errors, variances = member.system.left_out([])
    nearness = member.distances(points, member.points).clip(1e-9) ** -_LOCALITY
    surprise = nearness @ (errors**2 / variances / member.sigma2) / nearness.sum(axis=1)
    mean, variance = member.predict(points)
    step = _STEP * np.sqrt(variance + member.sigma2 * member.nugget)
    slopes = np.abs(member.responses_of(mean + step) - member.responses_of(mean - step)) / (
        2 * step
    )
    steepest, usual = np.exp([-member.log_slopes.min(), -member.log_slopes.mean()])
    return np.asarray((_LEAST_SURPRISE + surprise) * np.minimum(slopes, steepest) * usual)
