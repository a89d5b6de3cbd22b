"""The covariances of many points with some fixed sites, and what predictions make of them."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator import tiles
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.series import series_of
from compexp_dist.surrogates.emulator.tiles import Layout, Scratch, fill_tile, scratch_for
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS

_MARGIN = 0.05  # The series hold so far beyond the unit cube. Other points take the exponentials.
_MOST_MATERN_DEGREE = 5  # A longer series costs more than `tiles.SPLIT_MATERN`.
_MOST_EXPONENT = 100.0


class Triangle(NamedTuple):
    """A lower triangular matrix in *panels* of a few rows, each by columns up to its diagonal.

    The diagonal holds its reciprocals. The last panel is filled up with rows of zeros.
    """

    rows: cpu.Constant  # Of a panel.
    lanes: cpu.Constant  # How many points a panel is applied to at once.
    panels: FloatArray

    @classmethod
    def of(cls, lower: FloatArray, tiling: cpu.Tiling | None = None) -> "Triangle":
        tiling = tiling or cpu.tiling()
        height = len(tiling.rows)
        count = -(-len(lower) // height)
        panels = np.zeros(height * height * count * (count + 1) // 2)
        _pack(np.asfortranarray(lower), height, panels)
        return cls(tiling.rows, tiling.lanes, panels)


class Sums(NamedTuple):
    """Three sums for each point, whose covariances are r, and where z = L^-1 r."""

    weighted: FloatArray  # r . weights
    squares: FloatArray  # z . z
    projections: FloatArray  # z . direction


class SiteCovariances:
    def __init__(
        self, covariance: Covariance, sites: FloatArray, tiling: cpu.Tiling | None = None
    ) -> None:
        self._covariance = covariance
        self._sites = sites
        self._tiling = tiling or cpu.tiling()
        self._padded_count = len(sites) + -len(sites) % len(self._tiling.rows)

    def matrix(self, points: FloatArray) -> FloatArray:
        """The covariances as (site, point)."""

        def fill(layout: Layout, points: FloatArray, regressors: FloatArray) -> FloatArray:
            out = np.empty((len(self._sites), self._padded_points(points)))
            _fill(layout, points, regressors, scratch_for(layout), out)
            return out

        return self._by_layout(points, fill)

    def weighted_sums(self, points: FloatArray, weights: FloatArray) -> FloatArray:
        empty = Triangle(self._tiling.rows, self._tiling.lanes, np.empty(0))
        return self.sums(points, weights, empty).weighted

    def sums(
        self,
        points: FloatArray,
        weights: FloatArray,
        lower: Triangle,
        direction: FloatArray | None = None,
    ) -> Sums:
        """Only the weighted sums are computed if the triangle L is empty."""
        vectors = np.zeros((2, self._padded_count))
        vectors[0, : len(weights)] = weights
        if direction is not None:
            vectors[1, : len(direction)] = direction

        def add_up(layout: Layout, points: FloatArray, regressors: FloatArray) -> FloatArray:
            out = np.empty((len(Sums._fields), self._padded_points(points)))
            _add_up(layout, points, regressors, scratch_for(layout), vectors, lower, out)
            return out

        return Sums(*self._by_layout(points, add_up))

    def _padded_points(self, points: FloatArray) -> int:
        return len(points) + -len(points) % len(self._tiling.strip)

    def _by_layout(
        self, points: FloatArray, compute: Callable[[Layout, FloatArray, FloatArray], FloatArray]
    ) -> FloatArray:
        """The columns that `compute` gives for the points, each with the layout that suits it."""

        def columns(layout: Layout, some: FloatArray) -> FloatArray:
            some = np.require(some, np.float64, ("C", "W"))
            return compute(layout, some, self._regressors(some))[:, : len(some)]

        if points.min(initial=0) >= -_MARGIN and points.max(initial=1) <= 1 + _MARGIN:
            return columns(self._near_layout, points)
        is_near = ((points >= -_MARGIN) & (points <= 1 + _MARGIN)).all(axis=1)
        near = columns(self._near_layout, points[is_near])
        out = np.empty((len(near), len(points)))
        out[:, is_near] = near
        out[:, ~is_near] = columns(self._far_layout, points[~is_near])
        return out

    def _regressors(self, points: FloatArray) -> FloatArray:
        if not self._covariance.trend_variance:
            return np.empty((len(points), 0))
        return np.ascontiguousarray(self._covariance.features.regressors(points))

    @cached_property
    def _far_layout(self) -> Layout:
        near = self._near_layout
        return near._replace(
            degrees=np.zeros_like(near.degrees),
            expansion=near.expansion[:0],
            methods=np.full_like(near.methods, tiles.GENERAL),
        )

    @cached_property
    def _near_layout(self) -> Layout:
        covariance = self._covariance
        features, correlation = covariance.features, covariance.correlation
        curve = CORRELATIONS[correlation.name]
        rate = curve.rate or 1.0
        caps, weights = rate * correlation.caps, correlation.weights
        corners = np.outer([-_MARGIN, 1 + _MARGIN], np.ones(len(caps)))
        sites = np.sqrt(rate) * covariance.coordinates(self._sites)
        low, high = np.sqrt(rate) * covariance.coordinates(corners).T

        gaps = np.maximum(high - sites.min(axis=1), sites.max(axis=1) - low)
        squares = np.minimum(gaps**2, caps)
        if not len(weights):
            squares = squares.sum(keepdims=True)
        reaches = np.sqrt(squares) if curve.rate else squares
        series = series_of(curve, reaches, weights if len(weights) else np.ones(1))

        methods = np.full(len(caps), tiles.GENERAL)
        if curve.rate:
            is_short = (series.degrees > 0) & (series.degrees <= _MOST_MATERN_DEGREE)
            methods[features.is_ordered & ~is_short & (gaps < _MOST_EXPONENT)] = tiles.SPLIT_MATERN
        else:
            methods[features.is_ordered & (series.degrees > 0)] = tiles.GAUSSIAN_SERIES

        expansion = np.empty((0, 0))
        if not len(weights) and series.degrees[0] and features.is_ordered.all():
            expansion = np.zeros((len(sites) + 1, self._padded_count))
            expansion[:, : len(self._sites)] = [*(-2 * sites), np.square(sites).sum(axis=0)]

        bends, divisors = covariance.bends()
        is_quadratic = covariance.candidate.trend == "quadratic"
        return Layout(
            lanes=self._tiling.strip,
            block_rows=self._tiling.rows,
            block_lanes=self._tiling.lanes,
            curve=tuple(curve),
            stretches=features.stretches,
            bends=bends,
            scales=np.sqrt(rate) * covariance.scales / divisors,
            sites=np.ascontiguousarray(sites),
            expansion=expansion,
            methods=methods,
            exponentials=np.exp(np.array([-sites, sites]).clip(None, 2 * _MOST_EXPONENT)),
            caps=caps,
            weights=weights,
            centres=series.centres,
            degrees=series.degrees,
            coefficients=series.coefficients,
            regressors=self._regressors(self._sites),
            linear=covariance.trend_variance,
            quadratic=covariance.trend_variance / 2 if is_quadratic else 0.0,
        )


@kernel
def _pack(lower: FloatArray, height: int, panels: FloatArray) -> None:
    start = 0
    for top in range(0, len(lower), height):
        for row in range(top, min(top + height, len(lower))):
            for column in range(row):
                panels[start + column * height + row - top] = lower[row, column]
            panels[start + row * height + row - top] = 1 / lower[row, row]
        start += (top + height) * height


@kernel
def _fill(
    layout: Layout, points: FloatArray, regressors: FloatArray, scratch: Scratch, out: FloatArray
) -> None:
    lanes = layout.lanes
    for first in range(0, len(points), len(lanes)):
        fill_tile(layout, points, regressors, first, scratch)
        for site in range(len(out)):
            row = simd.load(scratch.tile, site * len(lanes), lanes)
            simd.store(out, site * out.shape[1] + first, row)


@kernel
def _add_up(
    layout: Layout,
    points: FloatArray,
    regressors: FloatArray,
    scratch: Scratch,
    vectors: FloatArray,
    lower: Triangle,
    out: FloatArray,
) -> None:
    """Fill the rows of `out` as `Sums` says. `vectors` holds the weights and the direction."""
    lanes, tile, width = layout.lanes, scratch.tile, out.shape[1]
    for first in range(0, len(points), len(lanes)):
        fill_tile(layout, points, regressors, first, scratch)
        weighted = squares = projections = simd.splat(0.0, lanes)
        for site in range(len(tile)):
            row = simd.load(tile, site * len(lanes), lanes)
            weighted = simd.fma(row, simd.like(vectors[0, site], row), weighted)
        if len(lower.panels):
            _whiten(lower, tile)
            for site in range(len(tile)):
                row = simd.load(tile, site * len(lanes), lanes)
                squares = simd.fma(row, row, squares)
                projections = simd.fma(row, simd.like(vectors[1, site], row), projections)
        simd.store(out, first, weighted)
        simd.store(out, width + first, squares)
        simd.store(out, 2 * width + first, projections)


@outline
def _whiten(lower: Triangle, tile: FloatArray) -> None:
    """Replace the tile with L^-1 times it, by forward substitution."""
    height, width = len(lower.rows), tile.shape[1]
    start = 0
    for top in range(0, len(tile), height):
        for lane in range(0, width, len(lower.lanes)):
            _substitute_panel(lower, start, top, tile, lane)
        start += (top + height) * height


@inline
def _substitute_panel(lower: Triangle, start: int, top: int, tile: FloatArray, lane: int) -> None:
    height, width, lanes = len(lower.rows), tile.shape[1], lower.lanes
    sums = simd.zero_tile(lower.rows, lanes)
    for column in range(top):
        solved = simd.load(tile, column * width + lane, lanes)
        sums = simd.add_outer(sums, lower.panels, start + column * height, 1, solved)
    for row in range(height):
        at, column_start = (top + row) * width + lane, start + (top + row) * height
        rest = simd.load(tile, at, lanes) - sums[row]
        solved = rest * simd.like(lower.panels[np.uint64(column_start + row)], rest)
        simd.store(tile, at, solved)
        sums = simd.add_outer(sums, lower.panels, column_start, 1, solved)
