"""A fit by least squares, and its analysis of variance."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import fdtrc

from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray, IntArray

# Within these shares of the responses' size and of their range, nothing differs from 0.
_ROUNDING_OF_SIZE, _ROUNDING_OF_RANGE = 2e-15, 1e-12


class Squares(NamedTuple):
    """A sum of squares, and its degrees of freedom."""

    total: float
    freedom: float

    @property
    def mean(self) -> float:
        return self.total / self.freedom

    def against(self, error: "Squares | None") -> Json:
        """A row of the analysis of variance, with an F test if there is an error."""
        row: Json = {"df": self.freedom, "sum_of_squares": self.total, "f": None, "p": None}
        if error and error.total:
            ratio = self.mean / error.mean
            row |= {"f": ratio, "p": float(fdtrc(self.freedom, error.freedom, ratio))}
        return row


class Fit:
    """The constant and some named blocks of columns, which together have full rank."""

    def __init__(self, columns: Mapping[str, FloatArray], responses: FloatArray) -> None:
        matrix = np.hstack([np.ones((len(responses), 1)), *columns.values()])
        ends = np.cumsum([1, *(block.shape[1] for block in columns.values())])
        self._positions = dict(zip(columns, map(slice, ends, ends[1:]), strict=True))
        self.responses = responses
        self._floor = _ROUNDING_OF_SIZE * np.abs(responses).max() + _ROUNDING_OF_RANGE * np.ptp(
            responses
        )

        centred = responses - responses.mean()  # So that an offset costs no digits.
        orthonormal, triangle = np.linalg.qr(matrix)
        root = solve_triangular(triangle, np.eye(len(triangle)))
        self._unit_covariance = root @ root.T
        self._coefficients = self._without_rounding(root @ (orthonormal.T @ centred))
        self.constant = float(self._coefficients[0] + responses.mean())
        self.residuals = self._without_rounding(centred - orthonormal @ (orthonormal.T @ centred))
        self.total = Squares(float(centred @ centred), len(responses) - 1)
        self.residual = Squares(float(self.residuals @ self.residuals), len(matrix) - len(root))

    def _without_rounding(self, values: FloatArray) -> FloatArray:
        return np.where(np.abs(values) > self._floor, values, 0.0)

    def coefficients(self, name: str) -> FloatArray:
        return self._coefficients[self._positions[name]]

    def unit_covariance(self, name: str) -> FloatArray:
        """The covariance of a block's coefficients, if the responses have a variance of 1."""
        return np.asarray(self._unit_covariance[self._positions[name], self._positions[name]])

    def squares(self, name: str) -> Squares:
        """What a block explains that all the others do not."""
        coefficients = self.coefficients(name)
        total = coefficients @ np.linalg.solve(self.unit_covariance(name), coefficients)
        return Squares(float(total), len(coefficients))

    def pure_error(self, cells: IntArray) -> Squares:
        """The scatter among the runs that share a cell. Cells are numbered from 0."""
        shifted = self.responses - self.responses[0]
        means = np.bincount(cells, shifted) / np.bincount(cells)
        deviations = self._without_rounding(shifted - means[cells])
        return Squares(float(deviations @ deviations), len(cells) - len(means))
