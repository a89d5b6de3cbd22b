"""The posterior of an emulator's process, with the predictions in compiled kernels."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.site_covariances import SiteCovariances, Triangle
from compexp_dist.surrogates.posterior import DensePosterior

if TYPE_CHECKING:
    from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess  # noqa: F401


class CompiledPosterior(DensePosterior["GaussianProcess"]):
    """A quicker `DensePosterior`, for a process whose mean has only the term 1."""

    @cached_property
    def _covariances(self) -> SiteCovariances:
        return SiteCovariances(self.process.covariances, self.sites)

    @cached_property
    def _lower(self) -> Triangle:
        return Triangle.of(self.solver.lower)

    def covariances_with_sites(self, points: FloatArray) -> FloatArray:
        return self._covariances.matrix(points).T

    def mean(self, points: FloatArray) -> FloatArray:
        (constant,), weights = self.solution
        return np.asarray(constant + self._covariances.weighted_sums(points, weights))

    def moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        (constant,), weights = self.solution
        solver = self.solver
        sums = self._covariances.sums(points, weights, self._lower, solver.orthogonal[:, 0])
        unexplained = np.maximum(self.process.variances(points) - sums.squares, 0)
        of_constant = np.square(1 / solver.upper[0, 0] - sums.projections)
        return constant + sums.weighted, self.process.sigma2 * (unexplained + of_constant)
