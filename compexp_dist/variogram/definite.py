"""Whether components make a covariance matrix: one that is positive definite."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS, Layout

_FREQUENCIES = 512
_MARGIN = 1e-9  # A share of the variance. A matrix that is nearer to singular is of no use.


def is_definite(layout: Layout, gamma: FloatArray) -> bool | None:
    """Whether V is positive definite, or None if that cannot be told.

    A field may be too large to factorise. Then V is definite if it would be on the whole plane, and
    is not if it fails on a part of the field.
    """
    if layout.plots <= MAX_DENSE_PLOTS:
        return _has_cholesky_factor(layout, gamma)
    if _least_spectral_density(layout.stencil(gamma)) > 0:
        return True
    if not _has_cholesky_factor(_central_part(layout), gamma):
        return False
    return None


def largest_rho(layout: Layout, tolerance: float) -> float:
    """The largest rho that keeps rho^distance definite, when cut off after the components."""
    low, high = 0.0, 1.0
    while high - low > tolerance:
        middle = (low + high) / 2
        if _has_cholesky_factor(layout, middle**layout.distances):
            low = middle
        else:
            high = middle
    return low


def _central_part(layout: Layout) -> Layout:
    """The `MAX_DENSE_PLOTS` plots in a square around the middle of the field."""
    positions = np.argwhere(layout.present)
    radii = np.abs(positions - np.median(positions, axis=0)).max(axis=1)
    central = positions[np.argpartition(radii, MAX_DENSE_PLOTS)[:MAX_DENSE_PLOTS]]
    rows, columns = (central - central.min(axis=0)).T
    present = np.zeros((rows.max() + 1, columns.max() + 1), np.bool_)
    present[rows, columns] = True
    return replace(layout, present=present)


def _has_cholesky_factor(layout: Layout, gamma: FloatArray) -> bool:
    """Whether LAPACK can factorise V as a band matrix, once `_MARGIN` is taken off its diagonal."""
    entries = layout.matrix(gamma).tocoo()
    numbers = _narrow_band_numbers(layout)
    columns = numbers[entries.col]
    diagonals = numbers[entries.row] - columns  # 0 is the main one, and 1 is the next below it.
    is_lower = diagonals >= 0
    band = np.zeros((1 + diagonals.max(initial=0), layout.plots), order="F")
    band[diagonals[is_lower], columns[is_lower]] = entries.data[is_lower]
    band[0] *= 1 - _MARGIN
    _, failed = lapack.dpbtrf(band, lower=True, overwrite_ab=True)
    return not failed


def _narrow_band_numbers(layout: Layout) -> IntArray:
    """Each plot's number, if they are counted across the field's shorter side."""
    height, width = layout.present.shape
    if height >= width:
        return np.arange(layout.plots)
    _, columns = np.nonzero(layout.present)
    column_by_column = np.argsort(columns, kind="stable")
    return np.argsort(column_by_column)


def _least_spectral_density(stencil: FloatArray) -> float:
    """A lower bound on the spectral density, and so on the eigenvalues of any field.

    It is the least value on a grid of frequencies, less the most that it can dip between them.
    """
    row_lags, column_lags = (np.arange(size) - size // 2 for size in stencil.shape)
    angles = np.linspace(0, np.pi, _FREQUENCIES + 1)
    density = np.cos(np.outer(angles, row_lags)) @ stencil @ np.cos(np.outer(column_lags, angles))
    lag_sizes = np.add.outer(np.abs(row_lags), np.abs(column_lags))
    max_curvature = (np.abs(stencil) * lag_sizes**2).sum()
    half_step = angles[1] / 2
    return float(density.min() - max_curvature * half_step**2 / 2)
