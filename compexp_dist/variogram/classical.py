"""The usual estimators: means over the pairs of plots that are a component's distance apart."""

import numpy as np
from scipy import sparse

from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram.layout import Layout


def estimates(layout: Layout, yields: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The covariances and the variogram.

    They are the mean product of a pair's residuals, and half their mean squared difference.
    """
    residuals = layout.residuals(yields)
    covariances = layout.each_times(residuals) @ residuals / layout.pairs
    mean_squares = layout.each_times(residuals**2).sum(axis=1) / layout.pairs
    variogram = (mean_squares - covariances).clip(min=0)
    variogram[0] = 0.0
    return covariances, variogram


def variances(layout: Layout, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The variances of the two `estimates`, for normal yields whose mean is known.

    Each estimate is a quadratic form y'Ay, whose variance is 2 tr(A V A V). See Guyon and Prum,
    Tables 5 and 8.
    """
    true_covariance = layout.matrix(gamma)

    def variance(form: sparse.csr_array) -> float:
        product = form @ true_covariance
        return 2 * float(product.multiply(product.T).sum())

    covariance_forms = [v / pairs for v, pairs in zip(layout.matrices, layout.pairs, strict=True)]
    variogram_forms = [sparse.diags_array(form.sum(axis=1)) - form for form in covariance_forms]
    return (
        np.array([variance(form) for form in covariance_forms]),
        np.array([variance(form) for form in variogram_forms]),
    )


def to_variogram(count: int) -> FloatArray:
    """The matrix that maps covariances to the variogram, gamma[0] - gamma[k]."""
    identity = np.eye(count)
    return np.asarray(identity[0] - identity)
