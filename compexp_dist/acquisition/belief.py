"""What the runs so far say: of the response, and of where the simulator fails."""

import numpy as np
from scipy.special import log_ndtr

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.emulator.candidates import Candidate
from compexp_dist.surrogates.emulator.gaussian_process import Data, GaussianProcess
from compexp_dist.surrogates.emulator.search import scanned
from compexp_dist.surrogates.solver import JITTER, DenseSolver

_MOST_LABELLED = 400


class PendingPosterior:
    """A member, as sure as it will be once some more points are run. Its mean stays as it is
    (Ginsbourger, Le Riche and Carraro 2010)."""

    def __init__(self, member: GaussianProcess, pending: FloatArray) -> None:
        self.member, self._sites = member, np.vstack([member.points, pending])
        matrix, count = member.covariances(self._sites, self._sites), len(self._sites)
        matrix += (member.nugget + JITTER * count * matrix.max()) * np.eye(count)
        self._system = DenseSolver.of(matrix, member.terms(self._sites), np.zeros(count))

    def predict(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean and the sd, on the member's scale."""
        member, runs = self.member, len(self.member.points)
        covariances, (level, weights) = (
            member.covariances(points, self._sites),
            member.system.solution,
        )
        variances = self._system.variance(
            covariances, member.terms(points), member.variances(points)
        )
        return level + covariances[:, :runs] @ weights, np.sqrt(member.sigma2 * variances)

    def covariance(self, points: FloatArray) -> FloatArray:
        among, member = self.member.covariances, self.member
        found = self._system.covariance(
            among(points, self._sites), member.terms(points), among(points, points)
        )
        return member.sigma2 * found


class Success:
    """The chance that a run does not fail, from a rough process through the ones and zeros."""

    def __init__(self, points: FloatArray, is_sound: Array, categories: IntArray) -> None:
        self._member: GaussianProcess | None = None
        if 0 < is_sound.sum() < len(points):
            data, ends = (
                Data(points, 1.0 * is_sound, categories),
                [is_sound.argmin(), is_sound.argmax()],
            )
            some = data.only(np.union1d(np.arange(len(data))[-_MOST_LABELLED:], ends))
            posterior, place = scanned(some, [Candidate("matern32", "radial", "none")])
            self._member = GaussianProcess(data, posterior.candidate, posterior.mode(place).place)

    def log_chance(self, points: FloatArray) -> FloatArray:
        if not (member := self._member):
            return np.zeros(len(points))
        mean, variance = member.predict(points)
        sd = np.sqrt(variance + member.sigma2 * member.nugget)
        return np.asarray(log_ndtr((member.responses_of(mean) - 0.5) / sd))
