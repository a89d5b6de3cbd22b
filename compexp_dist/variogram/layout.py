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
Spacing = tuple[float, float]  # The distance between rows, and that between columns.

MAX_DENSE_PLOTS = 5000


@dataclass(frozen=True)
class Component:
    distance: float
    lags: tuple[Lag, ...]  # Without their signs.

    @property
    def signed(self) -> list[Lag]:
        """The lags in all four directions."""
        signs = list(itertools.product((1, -1), repeat=2))
        return sorted(
            {(down * row, right * column) for row, column in self.lags for down, right in signs}
        )

    def count_pairs(self, present: Array) -> int:
        """How many ordered pairs of these plots are one of its lags apart."""
        has_both_ends = (np.logical_and(*_ends(present, lag)) for lag in self.signed)
        return sum(int(np.count_nonzero(mask)) for mask in has_both_ends)


def _ends(grid: Array, lag: Lag) -> tuple[Array, Array]:
    """The values at the first and at the second end of every such lag."""
    first_rows, second_rows = _overlap(grid.shape[0], lag[0])
    first_columns, second_columns = _overlap(grid.shape[1], lag[1])
    return grid[first_rows, first_columns], grid[second_rows, second_columns]


def _overlap(size: int, lag: int) -> tuple[slice, slice]:
    """The slices of all i, and of all i + lag, for which both lie in range(size)."""
    length = max(size - abs(lag), 0)
    first = max(-lag, 0)
    second = max(lag, 0)
    return slice(first, first + length), slice(second, second + length)


def components_of(
    present: Array, count: int, spacing: Spacing, anisotropic: bool
) -> tuple[Component, ...]:
    """The `count` nearest components that some pair of plots has, or all if there are fewer."""
    components = _all_components(present.shape, spacing, anisotropic)
    occurring = (component for component in components if component.count_pairs(present))
    return tuple(itertools.islice(occurring, count))


def _all_components(shape: Lag, spacing: Spacing, anisotropic: bool) -> Iterator[Component]:
    """A grid's components, nearest first: one for each distance, or if anisotropic for each lag."""
    by_distance = itertools.groupby(_lags_by_distance(shape, spacing), key=lambda pair: pair[0])
    for _, pairs in by_distance:
        lags = tuple(lag for _, lag in pairs)
        if anisotropic:
            yield from (Component(_distance(lag, spacing), (lag,)) for lag in lags)
        else:
            yield Component(_distance(lags[0], spacing), lags)


def _lags_by_distance(shape: Lag, spacing: Spacing) -> Iterator[tuple[float, Lag]]:
    """Each (distance, lag) of a grid, nearest first. Distances are rounded, so that equals tie.

    They are sorted ring by ring, so that a large field's lags are not all listed.
    """
    inner = -1.0
    outer = 4 * min(spacing)
    while inner < _distance(shape, spacing):
        rows = min(shape[0], int(outer / spacing[0]) + 2)
        columns = min(shape[1], int(outer / spacing[1]) + 2)
        ring = []
        for lag in itertools.product(range(rows), range(columns)):
            distance = float(f"{_distance(lag, spacing):.12g}")
            if inner < distance <= outer:
                ring.append((distance, lag))
        yield from sorted(ring)
        inner, outer = outer, 2 * outer


def _distance(lag: Lag, spacing: Spacing) -> float:
    return math.hypot(lag[0] * spacing[0], lag[1] * spacing[1])


def _orthonormal(columns: FloatArray) -> FloatArray:
    vectors, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return np.asarray(vectors[:, sizes > 1e-9 * sizes[0]])


@dataclass(frozen=True, eq=False)
class Layout:
    """A field's plots, its components and its trend.

    V_k joins the plots that are a lag of component k apart. Vectors list plots row by row.
    """

    present: Array  # (row, column): whether there is a plot
    components: tuple[Component, ...]
    spacing: Spacing
    has_trend: bool = False
    treatments: IntArray | None = None  # Each plot's, from 0. Each has its own mean.

    def first(self, count: int) -> "Layout":
        """This layout with only its first `count` components."""
        return replace(self, components=self.components[:count])

    @cached_property
    def plots(self) -> int:
        return int(np.count_nonzero(self.present))

    @property
    def distances(self) -> FloatArray:
        return np.array([component.distance for component in self.components])

    @cached_property
    def pairs(self) -> IntArray:
        """The number of ones in each V_k. Two plots count both ways round, and one plot once."""
        return np.array([component.count_pairs(self.present) for component in self.components])

    @cached_property
    def slopes(self) -> FloatArray:
        """Orthonormal (plot, term) columns of mean 0, for any slopes that the plots show."""
        if not self.has_trend:
            return np.empty((self.plots, 0))
        positions = np.argwhere(self.present)
        return _orthonormal(positions - positions.mean(axis=0))

    @cached_property
    def basis(self) -> FloatArray:
        """An orthonormal (plot, term) basis of the mean, the slopes and the treatments."""
        basis = np.hstack([np.full((self.plots, 1), self.plots**-0.5), self.slopes])
        if self.treatments is None:
            return basis
        indicators = np.eye(self.treatments.max() + 1)[self.treatments]
        return _orthonormal(np.hstack([basis, indicators]))

    def residuals(self, values: FloatArray) -> FloatArray:
        """The values less their mean or trend."""
        shifted = values - values[0]  # So that an offset costs no digits.
        return np.asarray(shifted - self.basis @ (self.basis.T @ shifted))

    def on_grid(self, values: FloatArray) -> FloatArray:
        """The plots' values as a (row, column) array, with 0 where there is no plot."""
        grid = np.zeros(self.present.shape)
        grid[self.present] = values
        return grid

    def stencil(self, gamma: FloatArray) -> FloatArray:
        """The sum of gamma_k V_k, as a weight for each lag around a centre."""
        used = [(c, weight) for c, weight in zip(self.components, gamma, strict=True) if weight]
        lags = [lag for component, _ in used for lag in component.lags]
        centre = np.max([(0, 0), *lags], axis=0)
        weights = np.zeros(2 * centre + 1)
        for component, weight in used:
            rows, columns = (centre + component.signed).T
            weights[rows, columns] = weight
        return weights

    def times(self, gamma: FloatArray, values: FloatArray) -> FloatArray:
        """The sum of gamma_k V_k, times a vector."""
        weights = self.stencil(gamma)
        scale = np.abs(weights).max() or 1.0  # SciPy skips weights that are small, not only 0.
        summed = ndimage.correlate(self.on_grid(values), weights / scale, mode="constant")
        return np.asarray(scale * summed[self.present])

    def each_times(self, values: FloatArray) -> FloatArray:
        """Each V_k times a vector: (component, plot)."""
        grid = self.on_grid(values)
        count = len(self.components)
        products = np.empty((count, self.plots))
        for k, only_k in enumerate(np.eye(count)):
            summed = ndimage.correlate(grid, self.stencil(only_k), mode="constant")
            products[k] = summed[self.present]
        return products

    @cached_property
    def matrices(self) -> list[sparse.csr_array]:
        """Each V_k."""
        plot_numbers = np.full(self.present.shape, -1)
        plot_numbers[self.present] = np.arange(self.plots)
        matrices = []
        for component in self.components:
            by_lag = [np.reshape(_ends(plot_numbers, lag), (2, -1)) for lag in component.signed]
            pairs = np.hstack(by_lag)
            rows, columns = pairs[:, (pairs >= 0).all(axis=0)]
            ones = np.ones(len(rows))
            matrices.append(sparse.csr_array((ones, (rows, columns)), (self.plots, self.plots)))
        return matrices

    def matrix(self, gamma: FloatArray) -> sparse.csr_array:
        """The sum of gamma_k V_k."""
        return sum(weight * v for weight, v in zip(gamma, self.matrices, strict=True))
