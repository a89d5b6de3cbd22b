"""The global process: a ridge regression on the kernel at some inducing points.

That is the subset of regressors (Quinonero-Candela and Rasmussen 2005). With r(x) a point's
covariances with the inducing points, and L L' theirs, the regressors are f(x) = L^-1 r(x). Their
coefficients solve the *normal equations* (F'F + ridge I) b = F'y, whose matrix is C C'.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.site_covariances import SiteCovariances
from compexp_dist.surrogates.prediction import in_blocks

_BLOCK_POINTS = 1024
_MOST_TRIES = 12


@dataclass(frozen=True, eq=False)
class Basis:
    covariance: Covariance
    points: FloatArray  # The inducing points.
    lower: FloatArray  # L

    @cached_property
    def covariances(self) -> SiteCovariances:
        return SiteCovariances(self.covariance, self.points)

    def regressors(self, points: FloatArray) -> FloatArray:
        """f(x) as (point, regressor)."""
        return _solve_rows(self.lower, self.covariances.matrix(points).T)

    def normal_equations(
        self, points: FloatArray, means: FloatArray, counts: IntArray
    ) -> tuple[FloatArray, FloatArray]:
        """These points' terms of the lower triangle of F'F, and of F'y."""
        size = len(self.points)
        products, right_side = np.zeros((size, size), order="F"), np.zeros(size)
        for rows in in_blocks(np.arange(len(points)), _BLOCK_POINTS):
            roots = np.sqrt(counts[rows])
            regressors = self.regressors(points[rows])
            regressors *= roots[:, None]
            products = blas.dsyrk(
                1.0, regressors, 1.0, products, trans=True, lower=True, overwrite_c=True
            )
            right_side += (roots * means[rows]) @ regressors
        return products, right_side

    def solve(self, products: FloatArray, right_side: FloatArray, ridge: float) -> "GlobalProcess":
        for _ in range(_MOST_TRIES):
            root, failed = lapack.dpotrf(products + ridge * np.eye(len(products)), lower=True)
            if not failed:
                break
            ridge *= 10  # Rounding has outweighed it.
        else:
            raise np.linalg.LinAlgError("the normal equations are singular")
        coefficients = lapack.dpotrs(root, right_side, lower=True)[0]
        weights = lapack.dtrtrs(self.lower, coefficients, lower=True, trans=True)[0]
        return GlobalProcess(self, root, weights)


class Variances(NamedTuple):
    """Two parts of the global process's variance at some points."""

    of_coefficients: FloatArray  # |C^-1 f(x)|^2, over the variance of the noise
    beyond_basis: FloatArray  # What the inducing points leave of the prior's, over sigma2.


@dataclass(frozen=True, eq=False)
class GlobalProcess:
    basis: Basis
    root: FloatArray  # C
    weights: FloatArray  # The mean is r(x) . weights.

    def mean(self, points: FloatArray) -> FloatArray:
        return self.basis.covariances.weighted_sums(points, self.weights)

    def variances(self, points: FloatArray) -> Variances:
        parts = []
        for block in in_blocks(points, _BLOCK_POINTS):
            regressors = self.basis.regressors(block)
            beyond_basis = self.basis.covariance.variances(block) - _squares(regressors)
            parts.append([_squares(_solve_rows(self.root, regressors)), beyond_basis.clip(0)])
        return Variances(*np.concatenate(parts, axis=1))

    def influences(self, points: FloatArray) -> FloatArray:
        """How the weights change with the response of a run at each point, as (point, weight)."""
        return self.weights_of(_solve_rows(self.root, self.basis.regressors(points)))

    def weights_of(self, whitened: FloatArray) -> FloatArray:
        """The weights for each row of C' b. Standard normal rows give the errors of unit noise."""
        coefficients = _solve_rows(self.root, whitened, transposed=True)
        return _solve_rows(self.basis.lower, coefficients, transposed=True)


def _solve_rows(lower: FloatArray, rows: FloatArray, transposed: bool = False) -> FloatArray:
    """Each row times the inverse of a triangle, or of its transpose. The rows may be lost."""
    solved = blas.dtrsm(
        1.0, lower, rows, side=True, lower=True, trans_a=not transposed, overwrite_b=True
    )
    return np.asarray(solved)


def _squares(rows: FloatArray) -> FloatArray:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
