"""The estimators' precision if the covariance is rho^distance: exact, and by simulation."""

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram import classical, exponential
from compexp_dist.variogram.definite import largest_rho
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.minque import GivenPrior


def variances(layout: Layout, rho: float, prior: float) -> FloatArray:
    """The variances of MINQUE's covariances and of its variogram, as two rows.

    The estimator's prior is prior^distance.
    """
    estimator = GivenPrior(layout, prior**layout.distances)
    covariance = estimator.covariance(rho**layout.distances)
    to_variogram = classical.to_variogram(len(covariance))
    variogram_variances = (to_variogram @ covariance * to_variogram).sum(axis=1)
    return np.array([covariance.diagonal(), variogram_variances])


def simulated(
    layout: Layout, rho: float, normals: FloatArray, known_mean: bool
) -> tuple[FloatArray, FloatArray]:
    """Make a field of each column of (plot, replicate) normals, and estimate its covariance.

    Returns MINQUE's (replicate, component) gamma, and the (replicate, method, parameter) fits.
    """
    true_covariance = layout.matrix(rho**layout.distances).toarray()
    fields = np.asfortranarray(np.linalg.cholesky(true_covariance) @ normals)
    estimator = GivenPrior.identity(layout)
    gamma = estimator.estimate(fields).T
    fits = [
        exponential.likeliest(layout, fields, largest_rho(layout, 1e-9), known_mean),
        exponential.smoothed(layout.distances, gamma, 1 / estimator.inverse.diagonal()),
    ]
    return gamma, np.array(fits).transpose(2, 0, 1)
