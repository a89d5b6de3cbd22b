"""The linear algebra of a Gaussian process: generalised least squares for one set of runs.

The best linear unbiased predictor is f(x)'beta + r(x)'w (Jourdan 2002, sections 2 and 4), where

    y      holds the responses,
    K      is the runs' covariance matrix over sigma2, with any nugget on its diagonal,
    F      holds the terms of the mean at the runs, and has full rank,
    f(x)   holds those terms at a new point, and
    r(x)   holds its covariances with the runs, over sigma2.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from compexp_dist.criteria.correlation import cholesky
from compexp_dist.ndarrays import FloatArray, IntArray

# What is added to K's diagonal for each run, to keep it positive definite. Rounding moves its
# eigenvalues by about a hundredth of the total.
JITTER = 2e-15
_MOST_RUNS_INVERTED_WHOLE = 96


class Solution(NamedTuple):
    coefficients: FloatArray  # beta, by generalised least squares
    weights: FloatArray  # w = K^-1 (y - F beta)


class DenseSolver:
    """The exact solver, through the Cholesky factor K = L L' and then L^-1 F = Q U.

    To *whiten* a vector is to multiply it by L^-1. Variances are over sigma2.
    """

    def __init__(self, lower: FloatArray, terms: FloatArray, responses: FloatArray) -> None:
        self.lower = lower
        white = self._whiten(np.column_stack([terms, responses]))
        self.orthogonal, self.upper = _qr(white[:, :-1])
        self.solution, residual = self._solve_whitened(white[:, -1])
        self.misfit = float(residual @ residual)  # (y - F beta)' K^-1 (y - F beta)

    @classmethod
    def of(cls, covariance: FloatArray, terms: FloatArray, responses: FloatArray) -> "DenseSolver":
        """Factorise K from its lower triangle, which is overwritten."""
        lower, failed = lapack.dpotrf(covariance, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the correlation matrix is singular")
        return cls(lower, terms, responses)

    def _whiten(self, columns: FloatArray, transposed: bool = False) -> FloatArray:
        return np.asarray(lapack.dtrtrs(self.lower, columns, lower=True, trans=transposed)[0])

    def _solve_whitened(self, white: FloatArray) -> tuple[Solution, FloatArray]:
        """The solution for whitened responses, and their whitened residuals."""
        projected = self.orthogonal.T @ white
        residual = white - self.orthogonal @ projected
        coefficients = lapack.dtrtrs(self.upper, projected)[0]
        return Solution(coefficients, self._whiten(residual, transposed=True)), residual

    def solutions(self, responses: FloatArray) -> Solution:
        """The solution for other responses, with a column for each set of them."""
        return self._solve_whitened(self._whiten(responses))[0]

    def residuals(self, responses: FloatArray) -> FloatArray:
        """The whitened residuals of other responses. A column's squares sum to its misfit."""
        white = self._whiten(responses)
        return np.asarray(white - self.orthogonal @ (self.orthogonal.T @ white))

    def log_determinant(self, restricted: bool) -> float:
        """The logarithm of |K|, times |F' K^-1 F| if `restricted`."""
        of_terms = np.log(np.abs(self.upper.diagonal())).sum() if restricted else 0.0
        return 2 * float(np.log(self.lower.diagonal()).sum() + of_terms)

    def precision(self, restricted: bool) -> FloatArray:
        """The lower triangle of K^-1, or if `restricted` of the matrix that maps y to w."""
        inverse = lapack.dlauum(_invert_triangle(self.lower), lower=True, overwrite_c=True)[0]
        if restricted:
            trend = self._whiten(self.orthogonal, transposed=True)
            inverse = blas.dsyrk(-1.0, trend, 1.0, inverse, lower=True, overwrite_c=True)
        return np.asarray(inverse)

    def _variance_roots(
        self, covariances: FloatArray, terms: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Square roots of the covariance that the runs explain, and of that which estimating beta
        adds. Each has a column for each point."""
        explained = self._whiten(covariances.T)
        added = lapack.dtrtrs(self.upper, terms.T, trans=True)[0] - self.orthogonal.T @ explained
        return explained, added

    def variance(
        self, covariances: FloatArray, terms: FloatArray, prior: FloatArray | float = 1.0
    ) -> FloatArray:
        """The variance of the error at points with these rows of r(x) and f(x)."""
        roots = self._variance_roots(covariances, terms)
        explained, added = (np.einsum("ij,ij->j", root, root) for root in roots)
        return np.asarray(np.maximum(prior - explained, 0) + added)

    def covariance(
        self, covariances: FloatArray, terms: FloatArray, prior: FloatArray
    ) -> FloatArray:
        """The covariance matrix of the errors at such points."""
        explained, added = self._variance_roots(covariances, terms)
        return np.asarray(prior - explained.T @ explained + added.T @ added)

    def left_out(
        self, groups: Iterable[IntArray], solution: Solution | None = None
    ) -> tuple[FloatArray, FloatArray]:
        """The error at each run when it is left out, and the variance of that error.

        The runs of a group are left out together. All the errors come from one inverse, with no fit
        repeated (Dubrule 1983). A `solution` of other responses gives the errors a column for each.
        """
        precision = self.precision(restricted=True)
        weights = (solution or self.solution).weights
        with np.errstate(divide="ignore", invalid="ignore"):
            variances = 1 / precision.diagonal()
            errors = (weights.T * variances).T
        for group in groups:
            block = np.tril(precision[np.ix_(group, group)])
            covariance = np.linalg.inv(block + np.tril(block, -1).T)
            errors[group] = covariance @ weights[group]
            variances[group] = covariance.diagonal()
        return errors, variances


def _qr(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The thin QR factors. A single column goes straight to LAPACK, ten times as fast."""
    if matrix.shape[1] > 1:
        return np.linalg.qr(matrix)
    packed, scales, *_ = lapack.dgeqrf(matrix)
    return lapack.dorgqr(packed, scales)[0], packed[:1]


def _invert_triangle(lower: FloatArray) -> FloatArray:
    """Invert by halves, which for some hundreds of runs is twice as fast as LAPACK's own way."""
    if len(lower) <= _MOST_RUNS_INVERTED_WHOLE:
        return np.asarray(lapack.dtrtri(lower, lower=True)[0])
    half = len(lower) // 2
    top = _invert_triangle(lower[:half, :half])
    bottom = _invert_triangle(lower[half:, half:])
    corner = blas.dtrmm(1.0, top, lower[half:, :half], side=True, lower=True)
    inverse = np.zeros(lower.shape, order="F")
    inverse[:half, :half] = top
    inverse[half:, half:] = bottom
    inverse[half:, :half] = blas.dtrmm(-1.0, bottom, corner, lower=True, overwrite_b=True)
    return inverse


def solve(correlation: FloatArray, terms: FloatArray, responses: FloatArray) -> Solution | None:
    """The solution for the whole matrix K, or None if that is ill-conditioned."""
    lower = cholesky(correlation)
    return None if lower is None else DenseSolver(lower, terms, responses).solution
