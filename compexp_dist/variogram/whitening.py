"""The two terms of a field's log-likelihood, under a correlation that depends on the lag alone.

A rectangle of plots looks the same mirrored from top to bottom, and from left to right. So its
correlation matrix falls into four blocks, for the parts of a field that each mirror keeps or
negates, and factoring them takes a sixteenth of the time. A missing plot is then one more term of
the trend, which takes up whatever yield it is given.
"""

import itertools
import math

import numpy as np
from scipy.linalg import blas, lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.variogram.layout import Layout

_SIGNS = (1, -1)


def _weights(size: int, sign: int) -> FloatArray:
    """Of each place that is paired with its mirror image. The middle is its own."""
    weights = np.ones((size + (sign > 0)) // 2)
    weights[size // 2 :] = math.sqrt(0.5)
    return weights


def _mirrored(values: FloatArray, sign: int) -> FloatArray:
    """Along the first axis, which then goes after the second."""
    weights = _weights(len(values), sign) * math.sqrt(0.5)
    folded = values[: len(weights)] + sign * values[::-1][: len(weights)]
    return np.asarray(folded * weights[:, None, None]).swapaxes(0, 1)


def _folded(by_lag: FloatArray, sign: int) -> FloatArray:
    """From (lag, ...) to the block (place, place, ...) of that sign."""
    weights = _weights(size := len(by_lag), sign)
    places = np.arange(len(weights))
    block = by_lag[np.abs(places[:, None] - places)]
    (np.add if sign > 0 else np.subtract)(block, by_lag[size - 1 - places[:, None] - places], block)
    if len(weights) > size // 2:
        block[-1] *= weights[-1]
        block[:, -1] *= weights[-1]
    return np.asarray(block)


class Whitening:
    def __init__(self, layout: Layout, residuals: FloatArray) -> None:
        size, self._absent = layout.present.size, layout.present.size - layout.plots
        values = np.column_stack([layout.basis, residuals])
        work = size**3 / 48 + size**2 * self._absent / 4 + size * self._absent**2
        self._is_mirrored = work < layout.plots**3 / 3
        if not self._is_mirrored:
            rows, columns = np.nonzero(layout.present)
            lags = np.abs(rows[:, None] - rows) * layout.present.shape[1]
            self._lags, self._values = lags + np.abs(columns[:, None] - columns), [values]
            return
        grid = np.zeros((*layout.present.shape, self._absent + values.shape[1]))
        grid[layout.present, self._absent :] = values
        grid[(*np.nonzero(~layout.present), np.arange(self._absent))] = 1
        self._values = [
            np.asfortranarray(_mirrored(_mirrored(grid, down), across).reshape(-1, grid.shape[2]))
            for down, across in itertools.product(_SIGNS, _SIGNS)
        ]

    def terms(self, by_lag: FloatArray) -> tuple[float, float] | None:
        """ln det R and the generalised sum of squares about the trend; None if R is singular.

        `by_lag` is the correlation at each (row lag, column lag).
        """
        log_determinant, whitened = 0.0, []
        for number, values in enumerate(self._values):
            if not len(values):
                continue
            block = self._block(by_lag, number).reshape(len(values), -1).T
            lower, failed = lapack.dpotrf(block, lower=True, clean=False, overwrite_a=True)
            if failed:
                return None
            log_determinant += 2 * np.log(lower.diagonal()).sum()
            whitened.append(blas.dtrsm(1.0, lower, values, lower=True))
        # NumPy has a BLAS of its own, whose threads would spin on the cores that SciPy's need.
        white = np.asfortranarray(np.vstack(whitened))
        absent, others = np.hsplit(white, [self._absent * self._is_mirrored])
        if absent.size:
            gram = blas.dsyrk(1.0, white, trans=True, lower=True)
            lower, failed = lapack.dpotrf(gram[: self._absent, : self._absent], lower=True)
            if failed:
                return None
            log_determinant += 2 * np.log(lower.diagonal()).sum()
            taken = lapack.dpotrs(lower, gram[self._absent :, : self._absent].T, lower=True)[0]
            others = blas.dgemm(-1.0, absent, taken, 1.0, others)
        return float(log_determinant), float(lapack.dgeqrf(others)[0].diagonal()[-1] ** 2)

    def _block(self, by_lag: FloatArray, number: int) -> FloatArray:
        if not self._is_mirrored:
            return np.asarray(by_lag.take(self._lags))
        across = _folded(by_lag.T, _SIGNS[number % 2]).transpose(2, 0, 1)
        return _folded(np.ascontiguousarray(across), _SIGNS[number // 2]).transpose(0, 2, 1, 3)
