"""Rao's estimator, which solves S gamma = q.

For a prior covariance V*, R maps the yields y to V*^-1 times their residuals. Then
S_kl = tr(R V_k R V_l) and q_k = (R y)' V_k (R y). For normal yields of covariance V, q has the
covariance 2 tr(V_k C V_l C), with C = R V R.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.solver import DenseSolver
from compexp_dist.variogram import loops
from compexp_dist.variogram.layout import MAX_DENSE_PLOTS, Layout

_SINGULAR = 1e-9
_BLOCK_VALUES = 1 << 21


@dataclass(frozen=True, eq=False)
class Minque(ABC):
    layout: Layout

    @property
    @abstractmethod
    def equations(self) -> FloatArray:
        """S."""

    @abstractmethod
    def _forms(self, residuals: FloatArray) -> FloatArray:
        """q."""

    @abstractmethod
    def _traces(self, gamma: FloatArray) -> FloatArray:
        """tr(V_k C V_l C)."""

    @cached_property
    def inverse(self) -> FloatArray:
        scales = np.outer(*[self.equations.diagonal() ** -0.5] * 2)
        return np.asarray(scales * np.linalg.inv(scales * self.equations))

    def estimate(self, yields: FloatArray) -> FloatArray:
        return self.inverse @ self._forms(self.layout.residuals(yields))

    def covariance(self, gamma: FloatArray) -> FloatArray:
        """Of the estimates, if the true components are `gamma`."""
        return np.asarray(2 * self.inverse @ self._traces(gamma) @ self.inverse)


class IdentityPrior(Minque):
    """R = I - H H' for a narrow H, so time and memory are linear in the plots."""

    @cached_property
    def equations(self) -> FloatArray:
        basis, found = self.layout.basis, np.diag(self.layout.pairs.astype(np.float64))
        for column in basis.T:
            spread = self.layout.each_times(column)
            within = spread @ basis
            found += within @ within.T - 2 * spread @ spread.T
        return found

    def estimable(self) -> int:
        """How many of the leading components can be estimated together, under any prior."""
        scaled = self.equations / np.sqrt(np.outer(self.layout.pairs, self.layout.pairs))
        lower, failed = lapack.dpotrf(scaled, lower=True)
        pivots = lower.diagonal()[: failed - 1 if failed else None] ** 2
        return int(np.argmin(np.append(pivots > _SINGULAR, False)))

    def seconds(self) -> float:
        """Of `covariance`."""
        return min(loops.seconds(self.layout), _dense_seconds(self.layout))

    def _forms(self, residuals: FloatArray) -> FloatArray:
        return self.layout.each_times(residuals) @ residuals

    def _traces(self, gamma: FloatArray) -> FloatArray:
        """C = V - H G' - G H', with G = V H - H (H'V H) / 2. Only V's own term is not narrow."""
        layout, basis = self.layout, self.layout.basis
        if _dense_seconds(layout) < loops.seconds(layout):
            return GivenPrior(layout, np.eye(len(gamma))[0])._traces(gamma)
        partner = np.column_stack([layout.times(gamma, column) for column in basis.T])
        partner -= basis @ (basis.T @ partner) / 2
        both, swapped = np.hstack([basis, partner]), np.hstack([partner, basis])
        found = loops.traces(layout, gamma)
        for h, g in zip(basis.T, partner.T, strict=True):
            of_h, of_g = layout.each_times(h), layout.each_times(g)
            narrow = (of_h @ both) @ (of_g @ swapped).T
            for row in of_g:
                row[:] = layout.times(gamma, row)
            mixed = narrow - 2 * of_h @ of_g.T
            found += mixed + mixed.T
        return found


def _dense_seconds(layout: Layout) -> float:
    lags, count = sum(len(c.signed) for c in layout.components), len(layout.components)
    each = 2e-8 + 1e-9 * lags + 5e-9 * count + 6e-11 * count**2 + 1.2e-10 * layout.plots
    return np.inf if layout.plots > MAX_DENSE_PLOTS else layout.plots**2 * each


@dataclass(frozen=True, eq=False)
class GivenPrior(Minque):
    """It needs dense matrices. It also takes many fields at once, as (plot, field) yields."""

    prior: FloatArray  # The components of V*, which is positive definite.

    @cached_property
    def _factorised(self) -> tuple[FloatArray, float]:
        lower = np.linalg.cholesky(self.layout.matrix(self.prior).toarray())
        system = DenseSolver(np.asfortranarray(lower), self.layout.basis, np.zeros(len(lower)))
        triangle = system.precision(restricted=True)
        return np.add(triangle, np.tril(triangle, -1).T, order="C"), system.log_determinant(True)

    @property
    def _map(self) -> FloatArray:
        """R."""
        return self._factorised[0]

    def log_likelihood(self, yields: FloatArray) -> float:
        """Restricted, of the prior as the true covariance, but for a constant."""
        return -float(self._factorised[1] + yields @ self._map @ yields) / 2

    def curvature(self, yields: FloatArray) -> FloatArray:
        """Of twice that, downwards. Its expectation is S."""
        spread = self.layout.each_times(self._map @ yields)
        return np.asarray(2 * spread @ self._map @ spread.T - self.equations)

    @cached_property
    def equations(self) -> FloatArray:
        return dense_traces(self.layout, self._map)

    def _forms(self, residuals: FloatArray) -> FloatArray:
        mapped = self._map @ residuals
        return np.array([(mapped * (v @ mapped)).sum(axis=0) for v in self.layout.matrices])

    def _traces(self, gamma: FloatArray) -> FloatArray:
        return dense_traces(self.layout, self._map @ (self.layout.matrix(gamma) @ self._map))


def dense_traces(layout: Layout, symmetric: FloatArray) -> FloatArray:
    """tr(V_k C V_l C), a few rows of V_k C and of C V_l at a time."""
    count, plots = len(layout.components), layout.plots
    height, found = max(8, _BLOCK_VALUES // (count * plots)), np.zeros((count, count))
    for top in range(0, plots, height):
        rows = slice(top, top + height)
        columns = np.ascontiguousarray(symmetric[rows].T)
        left = np.array([(v[rows] @ symmetric).ravel() for v in layout.matrices])
        right = np.array([(v @ columns).T.ravel() for v in layout.matrices])
        found += left @ right.T
    return (found + found.T) / 2
