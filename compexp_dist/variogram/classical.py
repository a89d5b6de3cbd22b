"""The usual estimators: means over the pairs of plots that are a component's distance apart."""

import numpy as np
from scipy import sparse

from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram.layout import Layout


def estimates(layout: Layout, yields: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The mean product of the residuals, and half their mean squared difference."""
    residuals = layout.residuals(yields)
    covariances = layout.each_times(residuals) @ residuals / layout.pairs
    squares = layout.each_times(residuals**2).sum(axis=1) / layout.pairs
    return covariances, np.append(0.0, (squares - covariances)[1:].clip(min=0))


def variances(layout: Layout, gamma: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Of those two, for normal yields whose mean is known (Guyon and Prum, Tables 5 and 8)."""
    truth = layout.matrix(gamma)

    def variance(form: sparse.csr_array) -> float:
        product = form @ truth
        return 2 * float(product.multiply(product.T).sum())

    forms = [v / pairs for v, pairs in zip(layout.matrices, layout.pairs, strict=True)]
    differences = [sparse.diags_array(form.sum(axis=1)) - form for form in forms]
    return np.array(list(map(variance, forms))), np.array(list(map(variance, differences)))


def to_variogram(count: int) -> FloatArray:
    """The matrix that maps covariances to the variogram, gamma_1 - gamma_k."""
    return np.asarray(np.eye(count)[0] - np.eye(count))
