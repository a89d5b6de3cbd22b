"""Covariances as correlations and as a variogram, each with its standard error."""

import numpy as np

from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram import classical


def estimates(gamma: FloatArray, covariance: FloatArray) -> Json:
    def errors(slopes: FloatArray) -> list[float | None]:
        variances = (slopes @ covariance * slopes).sum(axis=1)
        return [finite(v**0.5) if v >= 0 else None for v in variances.tolist()]

    each, differences = np.eye(len(gamma)), classical.to_variogram(len(gamma))
    variance = gamma[0] if gamma[0] > 0 else np.nan
    correlations = gamma / variance
    return {
        "gamma": gamma.tolist(),
        "standard_errors": errors(each),
        "correlations": list(map(finite, correlations)),
        "correlation_standard_errors": errors((each - np.outer(correlations, each[0])) / variance),
        "variogram": (differences @ gamma).tolist(),
        "variogram_standard_errors": errors(differences),
    }
