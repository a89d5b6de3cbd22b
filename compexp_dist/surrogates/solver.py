"""The best linear unbiased predictor: f(x)'beta + r(x)'w (Jourdan 2002, sections 2 and 4).

K is the runs' correlation matrix, with 1 / eta2 added to its diagonal if there is an error term.
F holds the trend's terms at the runs, and has full rank.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from compexp_dist.criteria.correlation import cholesky
from compexp_dist.ndarrays import FloatArray, IntArray

# For each run. Rounding moves the eigenvalues of R by about a hundredth of the total.
JITTER = 2e-15
_WHOLE = 96


class Solution(NamedTuple):
    coefficients: FloatArray  # beta, by generalised least squares
    weights: FloatArray  # w = K^-1 (y - F beta)


class DenseSolver:
    """Generalised least squares, through K = L L' and then L^-1 F = Q U."""

    def __init__(self, lower: FloatArray, terms: FloatArray, responses: FloatArray) -> None:
        self._lower = lower
        white = self._whitened(np.column_stack([terms, responses]))
        self._orthogonal, self._upper = _qr(white[:, :-1])
        self.solution, residual = self._solved(white[:, -1])
        self.misfit = float(residual @ residual)

    @classmethod
    def of(cls, covariance: FloatArray, terms: FloatArray, responses: FloatArray) -> "DenseSolver":
        """From the lower triangle of K, which is overwritten."""
        lower, failed = lapack.dpotrf(covariance, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise np.linalg.LinAlgError("the correlation matrix is singular")
        return cls(lower, terms, responses)

    def _solved(self, white: FloatArray) -> tuple[Solution, FloatArray]:
        projected = self._orthogonal.T @ white
        residual = white - self._orthogonal @ projected
        coefficients = lapack.dtrtrs(self._upper, projected)[0]
        return Solution(coefficients, self._whitened(residual, transposed=True)), residual

    def residuals(self, responses: FloatArray) -> FloatArray:
        """Whitened, for other responses. The sum of the squares of a column is its misfit."""
        white = self._whitened(responses)
        return np.asarray(white - self._orthogonal @ (self._orthogonal.T @ white))

    def solutions(self, responses: FloatArray) -> Solution:
        """For other responses, a column each."""
        return self._solved(self._whitened(responses))[0]

    def _whitened(self, columns: FloatArray, transposed: bool = False) -> FloatArray:
        return np.asarray(lapack.dtrtrs(self._lower, columns, lower=True, trans=transposed)[0])

    def log_determinant(self, restricted: bool) -> float:
        """Of K, and if `restricted` of F' K^-1 F too."""
        trend = np.log(np.abs(self._upper.diagonal())).sum() if restricted else 0.0
        return 2 * float(np.log(self._lower.diagonal()).sum() + trend)

    def precision(self, restricted: bool) -> FloatArray:
        """The lower triangle of K^-1, or if `restricted` of the map from y to w."""
        inverse = lapack.dlauum(_inverted(self._lower), lower=True, overwrite_c=True)[0]
        if restricted:
            trend = self._whitened(self._orthogonal, transposed=True)
            inverse = blas.dsyrk(-1.0, trend, 1.0, inverse, lower=True, overwrite_c=True)
        return np.asarray(inverse)

    def _parts(self, correlations: FloatArray, terms: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Square roots of what the runs explain, and of what estimating the trend adds."""
        white = self._whitened(correlations.T)
        drift = lapack.dtrtrs(self._upper, terms.T, trans=True)[0] - self._orthogonal.T @ white
        return white, drift

    def variance(
        self, correlations: FloatArray, terms: FloatArray, prior: FloatArray | float = 1.0
    ) -> FloatArray:
        """Over sigma2, at points with these rows of r(x) and f(x)."""
        explained, added = (np.einsum("ij,ij->j", p, p) for p in self._parts(correlations, terms))
        return np.asarray(np.maximum(prior - explained, 0) + added)

    def covariance(
        self, correlations: FloatArray, terms: FloatArray, prior: FloatArray
    ) -> FloatArray:
        """The same, among those points."""
        white, drift = self._parts(correlations, terms)
        return np.asarray(prior - white.T @ white + drift.T @ drift)

    def left_out(self, groups: Iterable[IntArray]) -> tuple[FloatArray, FloatArray]:
        """The error at each run when it is left out, and its variance over sigma2 (Dubrule 1983).

        The runs of a group are left out together.
        """
        precision, weights = self.precision(True), self.solution.weights
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = weights * (variances := 1 / precision.diagonal())
        for group in groups:
            block = np.tril(precision[np.ix_(group, group)])
            covariance = np.linalg.inv(block + np.tril(block, -1).T)
            errors[group], variances[group] = covariance @ weights[group], covariance.diagonal()
        return errors, variances


def _qr(matrix: FloatArray) -> tuple[FloatArray, FloatArray]:
    """For one column, NumPy's takes ten times as long."""
    if matrix.shape[1] > 1:
        return np.linalg.qr(matrix)
    packed, scales, *_ = lapack.dgeqrf(matrix)
    return lapack.dorgqr(packed, scales)[0], packed[:1]


def _inverted(lower: FloatArray) -> FloatArray:
    """By halves, which for some hundreds of runs is twice as fast as LAPACK's own."""
    if len(lower) <= _WHOLE:
        return np.asarray(lapack.dtrtri(lower, lower=True)[0])
    half, out = len(lower) // 2, np.zeros(lower.shape, order="F")
    out[:half, :half] = first = _inverted(lower[:half, :half])
    out[half:, half:] = last = _inverted(lower[half:, half:])
    corner = blas.dtrmm(1.0, first, lower[half:, :half], side=True, lower=True)
    out[half:, :half] = blas.dtrmm(-1.0, last, corner, lower=True, overwrite_b=True)
    return out


def solve(correlation: FloatArray, terms: FloatArray, responses: FloatArray) -> Solution | None:
    """None if K is ill-conditioned."""
    lower = cholesky(correlation)
    return None if lower is None else DenseSolver(lower, terms, responses).solution
