"""Rao's estimator, which solves S gamma = q.

For a prior covariance V*, R maps the yields y to V*^-1 times their residuals. Then
S_kl = tr(R V_k R V_l) and q_k = (R y)' V_k (R y). For normal yields of covariance V, q has the
covariance 2 tr(V_k C V_l C), with C = R V R.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.solver import DenseSolver
from compexp_dist.variogram import loops
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS, Layout

_MIN_PIVOT = 1e-9  # With a smaller one, a component depends on those before it.
_BLOCK_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class Minque(ABC):
    layout: Layout

    @property
    @abstractmethod
    def equations(self) -> FloatArray:
        """The matrix S."""

    @abstractmethod
    def _quadratic_forms(self, residuals: FloatArray) -> FloatArray:
        """The vector q."""

    @abstractmethod
    def _traces(self, gamma: FloatArray) -> FloatArray:
        """The matrix of tr(V_k C V_l C), for the V of these components."""

    @cached_property
    def inverse(self) -> FloatArray:
        """The inverse of S, which is scaled to a unit diagonal while it is inverted."""
        scale = self.equations.diagonal() ** -0.5
        scales = np.outer(scale, scale)
        return np.asarray(scales * np.linalg.inv(scales * self.equations))

    def estimate(self, yields: FloatArray) -> FloatArray:
        return self.inverse @ self._quadratic_forms(self.layout.residuals(yields))

    def covariance(self, gamma: FloatArray) -> FloatArray:
        """The covariance of the estimates, if the true components are `gamma`."""
        return np.asarray(2 * self.inverse @ self._traces(gamma) @ self.inverse)


class IdentityPrior(Minque):
    """MINQUE for V* = I, whose time and memory are linear in the plots.

    That is because R = I - H H', where the trend's basis H has only a few columns.
    """

    @cached_property
    def equations(self) -> FloatArray:
        basis = self.layout.basis
        equations = np.diag(self.layout.pairs.astype(np.float64))
        for h in basis.T:
            vk_h = self.layout.each_times(h)
            projected = vk_h @ basis
            equations += projected @ projected.T - 2 * vk_h @ vk_h.T
        return equations

    def estimable(self) -> int:
        """How many of the leading components can be estimated together, under any prior."""
        scaled = self.equations / np.sqrt(np.outer(self.layout.pairs, self.layout.pairs))
        lower, failed_at = lapack.dpotrf(scaled, lower=True)  # It counts from 1, and 0 is success.
        factorised = failed_at - 1 if failed_at else len(scaled)
        pivots = lower.diagonal()[:factorised] ** 2
        for count, pivot in enumerate(pivots):
            if not pivot > _MIN_PIVOT:
                return count
        return len(pivots)

    def seconds(self) -> float:
        """About how long `covariance` takes."""
        return min(loops.seconds(self.layout), _dense_seconds(self.layout))

    def _quadratic_forms(self, residuals: FloatArray) -> FloatArray:
        return self.layout.each_times(residuals) @ residuals

    def _traces(self, gamma: FloatArray) -> FloatArray:
        """Expand C = V - H G' - G H', where G = V H - H (H'V H) / 2.

        `loops` gives the term of V alone. All the others have the few columns of H and G.
        """
        layout = self.layout
        if _dense_seconds(layout) < loops.seconds(layout):
            return GivenPrior.identity(layout)._traces(gamma)
        h_matrix = layout.basis
        g_matrix = np.column_stack([layout.times(gamma, h) for h in h_matrix.T])
        g_matrix -= h_matrix @ (h_matrix.T @ g_matrix) / 2
        h_and_g = np.hstack([h_matrix, g_matrix])
        g_and_h = np.hstack([g_matrix, h_matrix])
        traces = loops.traces(layout, gamma)
        for h, g in zip(h_matrix.T, g_matrix.T, strict=True):
            vk_h = layout.each_times(h)
            vk_g = layout.each_times(g)
            without_v = (vk_h @ h_and_g) @ (vk_g @ g_and_h).T
            v_vk_g = vk_g  # It is overwritten, since it may take gigabytes.
            for row in v_vk_g:
                row[:] = layout.times(gamma, row)
            correction = without_v - 2 * vk_h @ v_vk_g.T
            traces += correction + correction.T
        return traces


@dataclass(frozen=True, eq=False)
class GivenPrior(Minque):
    """MINQUE for any V*, by dense matrices. It also takes many fields, as (plot, field) yields."""

    prior: FloatArray  # The components of V*, which is positive definite.

    @classmethod
    def identity(cls, layout: Layout) -> Self:
        return cls(layout, np.eye(len(layout.components))[0])

    @cached_property
    def _factorised(self) -> tuple[FloatArray, float]:
        """R, and the log-determinant of the restricted likelihood."""
        lower = np.linalg.cholesky(self.layout.matrix(self.prior).toarray())
        system = DenseSolver(np.asfortranarray(lower), self.layout.basis, np.zeros(len(lower)))
        triangle = system.precision(restricted=True)
        return np.add(triangle, np.tril(triangle, -1).T, order="C"), system.log_determinant(True)

    @property
    def _precision(self) -> FloatArray:
        """The matrix R."""
        return self._factorised[0]

    def log_likelihood(self, yields: FloatArray) -> float:
        """The restricted log-likelihood of the prior as the true covariance, but for a constant."""
        precision, log_determinant = self._factorised
        return -float(log_determinant + yields @ precision @ yields) / 2

    def curvature(self, yields: FloatArray) -> FloatArray:
        """The Hessian of -2 `log_likelihood` in the prior's components. Its expectation is S."""
        vk_r_y = self.layout.each_times(self._precision @ yields)
        return np.asarray(2 * vk_r_y @ self._precision @ vk_r_y.T - self.equations)

    @cached_property
    def equations(self) -> FloatArray:
        return _dense_traces(self.layout, self._precision)

    def _quadratic_forms(self, residuals: FloatArray) -> FloatArray:
        r_y = self._precision @ residuals
        return np.array([(r_y * (v @ r_y)).sum(axis=0) for v in self.layout.matrices])

    def _traces(self, gamma: FloatArray) -> FloatArray:
        r_v_r = self._precision @ (self.layout.matrix(gamma) @ self._precision)
        return _dense_traces(self.layout, r_v_r)


def _dense_traces(layout: Layout, symmetric: FloatArray) -> FloatArray:
    """tr(V_k C V_l C) for a symmetric C, a few rows of V_k C and of C V_l at a time."""
    count = len(layout.components)
    height = max(8, _BLOCK_VALUES // (count * layout.plots))
    traces = np.zeros((count, count))
    for top in range(0, layout.plots, height):
        rows = slice(top, top + height)
        columns = np.ascontiguousarray(symmetric[rows].T)
        left = np.array([(v[rows] @ symmetric).ravel() for v in layout.matrices])
        right = np.array([(v @ columns).T.ravel() for v in layout.matrices])
        traces += left @ right.T
    return (traces + traces.T) / 2


def _dense_seconds(layout: Layout) -> float:
    """About how long the traces take by dense matrices. It is infinite if those are too large."""
    if layout.plots > MAX_DENSE_PLOTS:
        return np.inf
    lags = sum(len(component.signed) for component in layout.components)
    count = len(layout.components)
    per_entry = 2e-8 + 1e-9 * lags + 5e-9 * count + 6e-11 * count**2 + 1.2e-10 * layout.plots
    return layout.plots**2 * per_entry
