"""Covariances as correlations and as a variogram, each with its standard error."""

import numpy as np

from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram import classical


def estimates(gamma: FloatArray, covariance: FloatArray) -> Json:
    """The three forms of an estimate `gamma`, whose sampling covariance is `covariance`."""
    identity = np.eye(len(gamma))
    to_variogram = classical.to_variogram(len(gamma))
    variance = gamma[0] if gamma[0] > 0 else np.nan
    correlations = gamma / variance
    correlation_jacobian = (identity - np.outer(correlations, identity[0])) / variance
    return {
        "gamma": gamma.tolist(),
        "standard_errors": _standard_errors(identity, covariance),
        "correlations": list(map(finite, correlations)),
        "correlation_standard_errors": _standard_errors(correlation_jacobian, covariance),
        "variogram": (to_variogram @ gamma).tolist(),
        "variogram_standard_errors": _standard_errors(to_variogram, covariance),
    }


def _standard_errors(jacobian: FloatArray, covariance: FloatArray) -> list[float | None]:
    """The delta method's errors for functions of gamma. One whose variance is negative is None."""
    variances = (jacobian @ covariance * jacobian).sum(axis=1)
    return [finite(variance**0.5) if variance >= 0 else None for variance in variances.tolist()]
