"""The best linear unbiased predictor: f(x)'beta + r(x)'w (Jourdan 2002, sections 2 and 4).

K is the runs' correlation matrix, with 1 / eta2 added to its diagonal if there is an error term.
F holds the trend's terms at the runs, and has full rank.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from compexp_dist.criteria.correlation import cholesky
from compexp_dist.ndarrays import FloatArray

_WHOLE = 96


class Solution(NamedTuple):
    coefficients: FloatArray  # beta, by generalised least squares
    weights: FloatArray  # w = K^-1 (y - F beta)


class System:
    """Generalised least squares, through K = L L' and then L^-1 F = Q U."""

    def __init__(self, lower: FloatArray, terms: FloatArray, responses: FloatArray) -> None:
        self._lower = lower
        white = self._whitened(np.column_stack([terms, responses]))
        self._orthogonal, self._upper = np.linalg.qr(white[:, :-1])
        projected = self._orthogonal.T @ white[:, -1]
        residual = white[:, -1] - self._orthogonal @ projected
        self.misfit = float(residual @ residual)
        self.solution = Solution(
            lapack.dtrtrs(self._upper, projected)[0], self._whitened(residual, transposed=True)
        )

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

    def variance(self, correlations: FloatArray, terms: FloatArray) -> FloatArray:
        """Over sigma2, at points with these rows of r(x) and f(x)."""
        white = self._whitened(correlations.T)
        drift = lapack.dtrtrs(self._upper, terms.T, trans=True)[0] - self._orthogonal.T @ white
        explained, added = (np.einsum("ij,ij->j", part, part) for part in (white, drift))
        return np.asarray(np.maximum(1 - explained, 0) + added)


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
    return None if lower is None else System(lower, terms, responses).solution
