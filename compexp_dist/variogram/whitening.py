"""The two terms of a field's log-likelihood, under a correlation that depends on the lag alone.

A rectangle of plots looks the same mirrored from top to bottom, and from left to right. So its
correlation matrix falls into four blocks, for the parts of a field that each mirror keeps or
negates, and factoring them takes a sixteenth of the time. A missing plot is then one more term of
the trend, which takes up whatever yield it is given.

A `sign` is 1 for the part that a mirror keeps, and -1 for the part that it negates.
"""

import itertools
import math

import numpy as np
from scipy.linalg import blas, lapack

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.variogram.layout import Layout

_BLOCK_SIGNS = tuple(itertools.product((1, -1), repeat=2))  # Each block's, down and across.


class Whitening:
    """One field's residuals, ready to be whitened under any correlation.

    A field with so many holes that mirroring would cost more has one block, of its plots alone.
    """

    def __init__(self, layout: Layout, residuals: FloatArray) -> None:
        columns = np.column_stack([layout.basis, residuals])
        cells = layout.present.size
        holes = cells - layout.plots
        mirrored_work = cells**3 / 48 + cells**2 * holes / 4 + cells * holes**2
        self._is_mirrored = mirrored_work < layout.plots**3 / 3
        # Each block has a column for each hole, then the trend's columns, and last the residuals.
        if self._is_mirrored:
            self._holes = holes
            self._columns_by_block = _mirrored_columns(layout.present, columns)
        else:
            self._holes = 0
            self._columns_by_block = [columns]
            self._lag_of_pair = _flat_lags(layout.present)

    def terms(self, by_lag: FloatArray) -> tuple[float, float] | None:
        """ln det R and the generalised sum of squares about the trend; None if R is singular.

        `by_lag` is the correlation at each (row lag, column lag).
        """
        # All algebra here is SciPy's. NumPy has a BLAS of its own, whose threads would spin on the
        # cores that SciPy's need.
        log_determinant = 0.0
        whitened_blocks = []
        for number, columns in enumerate(self._columns_by_block):
            if len(columns) == 0:
                continue
            block = self._block(by_lag, number).reshape(len(columns), -1).T
            lower, failed = lapack.dpotrf(block, lower=True, clean=False, overwrite_a=True)
            if failed:
                return None
            log_determinant += 2 * np.log(lower.diagonal()).sum()
            whitened_blocks.append(blas.dtrsm(1.0, lower, columns, lower=True))
        whitened = np.asfortranarray(np.vstack(whitened_blocks))

        holes = self._holes
        hole_columns, others = np.hsplit(whitened, [holes])
        if holes:  # Regress the other columns on those of the holes, and keep what is left.
            gram = blas.dsyrk(1.0, whitened, trans=True, lower=True)
            lower, failed = lapack.dpotrf(gram[:holes, :holes], lower=True)
            if failed:
                return None
            log_determinant += 2 * np.log(lower.diagonal()).sum()
            coefficients, _ = lapack.dpotrs(lower, gram[holes:, :holes].T, lower=True)
            others = blas.dgemm(-1.0, hole_columns, coefficients, 1.0, others)

        # The last pivot of a QR factorisation is the length of what the trend leaves unexplained.
        upper, *_ = lapack.dgeqrf(others)
        return float(log_determinant), float(upper.diagonal()[-1] ** 2)

    def _block(self, by_lag: FloatArray, number: int) -> FloatArray:
        """A block of R. If mirrored, it is (row, column, row, column) of a quarter of the field."""
        if not self._is_mirrored:
            return np.asarray(by_lag.take(self._lag_of_pair))
        down, across = _BLOCK_SIGNS[number]
        by_row_lag = _mirrored_correlations(by_lag.T, across).transpose(2, 0, 1)
        return _mirrored_correlations(np.ascontiguousarray(by_row_lag), down).transpose(0, 2, 1, 3)


def _flat_lags(present: Array) -> IntArray:
    """The flat index, in a (row lag, column lag) array, of the lag between each two plots."""
    rows, columns = np.nonzero(present)
    row_offsets = np.abs(rows[:, None] - rows) * present.shape[1]
    return np.asarray(row_offsets + np.abs(columns[:, None] - columns))


def _mirrored_columns(present: Array, columns: FloatArray) -> list[FloatArray]:
    """Each block's part of these (plot, column) values, after an indicator of each hole."""
    hole_rows, hole_columns = np.nonzero(~present)
    holes = len(hole_rows)
    width = holes + columns.shape[1]
    grid = np.zeros((*present.shape, width))
    grid[hole_rows, hole_columns, np.arange(holes)] = 1
    grid[present, holes:] = columns
    blocks = []
    for down, across in _BLOCK_SIGNS:
        half = _mirrored_values(grid, down).swapaxes(0, 1)
        quarter = _mirrored_values(half, across).swapaxes(0, 1)
        blocks.append(np.asfortranarray(quarter.reshape(-1, width)))
    return blocks


def _mirrored_values(values: FloatArray, sign: int) -> FloatArray:
    """One sign's part of a three-dimensional array that is mirrored along its first axis."""
    weights = _pair_weights(len(values), sign) * math.sqrt(0.5)
    half = len(weights)
    paired = values[:half] + sign * values[::-1][:half]
    return np.asarray(paired * weights[:, None, None])


def _mirrored_correlations(by_lag: FloatArray, sign: int) -> FloatArray:
    """One sign's (position, position, ...) block, from (lag, ...) correlations along an axis."""
    size = len(by_lag)
    weights = _pair_weights(size, sign)
    positions = np.arange(len(weights))
    block = by_lag[np.abs(positions[:, None] - positions)]
    with_image = by_lag[size - 1 - positions[:, None] - positions]
    if sign > 0:
        block += with_image
    else:
        block -= with_image
    has_middle = len(weights) > size // 2
    if has_middle:
        block[-1] *= weights[-1]
        block[:, -1] *= weights[-1]
    return np.asarray(block)


def _pair_weights(size: int, sign: int) -> FloatArray:
    """A weight for each position of an axis that is paired with its mirror image.

    The middle of an odd axis is its own image, so it weighs less, and has no negated part.
    """
    weights = np.ones(size // 2)
    if size % 2 and sign > 0:
        return np.append(weights, math.sqrt(0.5))
    return weights
