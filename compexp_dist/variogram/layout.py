"""The plots of a field, and the components: the sets of lags that share one covariance."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage, sparse

from compexp_dist.ndarrays import Array, FloatArray, IntArray

Lag = tuple[int, int]  # in rows and columns

MAX_DENSE_PLOTS = 5000


@dataclass(frozen=True)
class Component:
    distance: float
    lags: tuple[Lag, ...]  # Without their signs.

    @property
    def signed(self) -> list[Lag]:
        return sorted({(i * r, j * c) for r, c in self.lags for i in (1, -1) for j in (1, -1)})


def _overlap(size: int, lag: int) -> tuple[slice, slice]:
    length = max(size - abs(lag), 0)
    return slice(max(-lag, 0), max(-lag, 0) + length), slice(max(lag, 0), max(lag, 0) + length)


def ends(grid: Array, lag: Lag) -> tuple[Array, Array]:
    """The values at the first and at the second end of every such lag."""
    (top, bottom), (left, right) = map(_overlap, grid.shape, lag)
    return grid[top, left], grid[bottom, right]


def _lags_by_distance(shape: Lag, spacing: tuple[float, float]) -> Iterator[tuple[float, Lag]]:
    """Ring by ring, so that a large field's lags are not all listed. Distances are rounded."""
    inner, outer = -1.0, 4 * min(spacing)
    while inner < math.hypot(*np.multiply(shape, spacing)):
        steps = (range(min(n, int(outer / s) + 2)) for n, s in zip(shape, spacing, strict=True))
        ring = (
            (float(f"{math.hypot(r * spacing[0], c * spacing[1]):.12g}"), (r, c))
            for r, c in itertools.product(*steps)
        )
        yield from sorted(found for found in ring if inner < found[0] <= outer)
        inner, outer = outer, 2 * outer


def components_of(
    present: Array, count: int, spacing: tuple[float, float], anisotropic: bool
) -> tuple[Component, ...]:
    """The `count` nearest that some pair of plots has, or all if there are fewer."""

    def occurring() -> Iterator[Component]:
        every = _lags_by_distance(present.shape, spacing)
        for _, alike in itertools.groupby(every, lambda found: found if anisotropic else found[0]):
            lags = tuple(lag for _, lag in alike)
            found = Component(math.hypot(*np.multiply(lags[0], spacing)), lags)
            if any(np.logical_and(*ends(present, lag)).any() for lag in found.signed):
                yield found

    return tuple(itertools.islice(occurring(), count))


@dataclass(frozen=True, eq=False)
class Layout:
    """V_k joins the plots that are a lag of component k apart. Vectors list plots row by row."""

    present: Array  # (row, column)
    components: tuple[Component, ...]
    spacing: tuple[float, float]
    has_trend: bool = False

    def first(self, count: int) -> "Layout":
        return replace(self, components=self.components[:count])

    @cached_property
    def plots(self) -> int:
        return int(np.count_nonzero(self.present))

    @property
    def distances(self) -> FloatArray:
        return np.array([component.distance for component in self.components])

    @cached_property
    def pairs(self) -> IntArray:
        """The ones in each V_k: both ways round, but for a plot with itself."""
        present = self.present
        return np.array(
            [
                sum(np.count_nonzero(np.logical_and(*ends(present, lag))) for lag in c.signed)
                for c in self.components
            ]
        )

    @cached_property
    def basis(self) -> FloatArray:
        """(plot, term): orthonormal, for the mean and any slopes that the plots can show."""
        constant = np.full((self.plots, 1), self.plots**-0.5)
        if not self.has_trend:
            return constant
        places = np.argwhere(self.present)
        slopes, sizes, _ = np.linalg.svd(places - places.mean(axis=0), full_matrices=False)
        return np.hstack([constant, slopes[:, sizes > 1e-9 * sizes[0]]])

    def residuals(self, values: FloatArray) -> FloatArray:
        """From the mean or trend. One value is taken off first, so an offset costs no digits."""
        shifted = values - values[0]
        return np.asarray(shifted - self.basis @ (self.basis.T @ shifted))

    def on_grid(self, values: FloatArray) -> FloatArray:
        """0 where there is no plot."""
        grid = np.zeros(self.present.shape)
        grid[self.present] = values
        return grid

    def stencil(self, gamma: FloatArray) -> FloatArray:
        """The sum of gamma_k V_k, as weights around a centre."""
        used = [(c, weight) for c, weight in zip(self.components, gamma, strict=True) if weight]
        reach = np.max([(0, 0), *(lag for c, _ in used for lag in c.lags)], axis=0)
        weights = np.zeros(2 * reach + 1)
        for component, weight in used:
            weights[tuple((component.signed + reach).T)] = weight
        return weights

    def times(self, gamma: FloatArray, values: FloatArray) -> FloatArray:
        """The sum of gamma_k V_k, times a vector."""
        weights = self.stencil(gamma)
        size = np.abs(weights).max() or 1.0  # SciPy skips weights that are small, not only 0.
        summed = ndimage.correlate(self.on_grid(values), weights / size, mode="constant")
        return np.asarray(size * summed[self.present])

    def each_times(self, values: FloatArray) -> FloatArray:
        """(component, plot): each V_k times a vector."""
        grid, out = self.on_grid(values), np.empty((len(self.components), self.plots))
        for row, alone in zip(out, np.eye(len(out)), strict=True):
            row[:] = ndimage.correlate(grid, self.stencil(alone), mode="constant")[self.present]
        return out

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        numbers, found = np.full(self.present.shape, -1), []
        numbers[self.present] = np.arange(self.plots)
        for component in self.components:
            joined = np.hstack([np.reshape(ends(numbers, a), (2, -1)) for a in component.signed])
            joined = joined[:, (joined >= 0).all(axis=0)]
            shape = (self.plots, self.plots)
            found.append(sparse.csr_array((np.ones(joined.shape[1]), tuple(joined)), shape))
        return found

    def matrix(self, gamma: FloatArray) -> sparse.csr_array:
        return sum(weight * v for weight, v in zip(gamma, self.matrices, strict=True))
