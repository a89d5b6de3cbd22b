"""Whether components make a covariance matrix: one that is positive definite."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS, Layout

_FREQUENCIES = 512
_MARGIN = 1e-9  # Of the variance. A matrix that is nearer to singular is of no use.


def is_definite(layout: Layout, gamma: FloatArray) -> bool | None:
    """None if the field is too large to factorise, and neither a part of it nor the plane tells."""
    if layout.plots <= MAX_DENSE_PLOTS:
        return _factorises(layout, gamma)
    if _least_density(layout.stencil(gamma)) > 0:
        return True
    places = np.argwhere(layout.present)
    radii = np.abs(places - np.median(places, axis=0)).max(axis=1)
    central = places[np.argpartition(radii, MAX_DENSE_PLOTS)[:MAX_DENSE_PLOTS]]
    window = np.zeros(np.ptp(central, axis=0) + 1, np.bool_)
    window[tuple((central - central.min(axis=0)).T)] = True
    return None if _factorises(replace(layout, present=window), gamma) else False


def _factorises(layout: Layout, gamma: FloatArray) -> bool:
    """As a band matrix, with the plots listed across the field's shorter side."""
    entries, numbers = layout.matrix(gamma).tocoo(), np.arange(layout.plots)
    if layout.present.shape[0] < layout.present.shape[1]:
        numbers = np.argsort(np.argsort(np.nonzero(layout.present)[1], kind="stable"))
    rows, columns = numbers[entries.row], numbers[entries.col]
    below = rows >= columns
    band = np.zeros((1 + (rows - columns).max(initial=0), layout.plots), order="F")
    band[(rows - columns)[below], columns[below]] = entries.data[below]
    band[0] *= 1 - _MARGIN
    return not lapack.dpbtrf(band, lower=True, overwrite_ab=True)[1]


def _least_density(stencil: FloatArray) -> float:
    """A lower bound on the spectral density, and so on the eigenvalues of any field."""
    rows, columns = (np.arange(size) - size // 2 for size in stencil.shape)
    angles = np.linspace(0, np.pi, _FREQUENCIES + 1)
    density = np.cos(np.outer(angles, rows)) @ stencil @ np.cos(np.outer(columns, angles))
    curvature = (np.abs(stencil) * np.add.outer(np.abs(rows), np.abs(columns)) ** 2).sum()
    return float(density.min() - curvature * (angles[1] / 2) ** 2 / 2)


def largest_rho(layout: Layout, tolerance: float) -> float:
    """Up to which rho^distance, cut off after the components, is positive definite."""
    low, high = 0.0, 1.0
    while high - low > tolerance:
        middle = (low + high) / 2
        low, high = (
            (middle, high) if _factorises(layout, middle**layout.distances) else (low, middle)
        )
    return low
