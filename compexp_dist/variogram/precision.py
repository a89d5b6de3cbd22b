"""The estimators' precision if the covariance is rho^distance: exact, and by simulation."""

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram import classical, exponential
from compexp_dist.variogram.definite import largest_rho
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.minque import GivenPrior


def variances(layout: Layout, rho: float, prior: float) -> FloatArray:
    """Of MINQUE's covariances, and of its variogram."""
    found = GivenPrior(layout, prior**layout.distances).covariance(rho**layout.distances)
    differences = classical.to_variogram(len(found))
    return np.array([found.diagonal(), (differences @ found * differences).sum(axis=1)])


def simulated(
    layout: Layout, rho: float, normals: FloatArray, known_mean: bool
) -> tuple[FloatArray, FloatArray]:
    """From (plot, replicate) normals: each replicate's MINQUE, and its (method, parameter) fits."""
    truth = layout.matrix(rho**layout.distances).toarray()
    fields = np.asfortranarray(np.linalg.cholesky(truth) @ normals)
    estimator = GivenPrior(layout, 0.0**layout.distances)
    gamma = estimator.estimate(fields).T
    fits = [
        exponential.likeliest(layout, fields, largest_rho(layout, 1e-9), known_mean),
        exponential.smoothed(layout.distances, gamma, 1 / estimator.inverse.diagonal()),
    ]
    return gamma, np.array(fits).transpose(2, 0, 1)
