"""The best linear unbiased predictor: f(x)'beta + r(x)'w (Jourdan 2002, section 2)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from compexp_dist.kriging.correlation import cholesky
from compexp_dist.ndarrays import FloatArray


class Solution(NamedTuple):
    coefficients: FloatArray  # beta, by generalised least squares
    weights: FloatArray  # w = R^-1 (y - F beta)


def solve(correlation: FloatArray, terms: FloatArray, responses: FloatArray) -> Solution | None:
    """None if the correlation matrix is ill-conditioned. `terms` is F, and has full rank."""
    lower = cholesky(correlation)
    if lower is None:
        return None
    white = solve_triangular(
        lower, np.column_stack([terms, responses]), lower=True, check_finite=False
    )
    orthogonal, upper = np.linalg.qr(white[:, :-1])
    projected = orthogonal.T @ white[:, -1]
    residual = white[:, -1] - orthogonal @ projected
    return Solution(
        solve_triangular(upper, projected, check_finite=False),
        solve_triangular(lower, residual, lower=True, trans="T", check_finite=False),
    )
