"""The covariances of a vector of points with every site, for the kernels that predict.

Each point has a lane of its own, so its numbers do not depend on the other points. A *tile* holds
the covariances as (site, lane). `correlation` gives the formulas.
"""

from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, elementary, simd
from compexp_dist.compiled.jit import inline, outline
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.kriging.kernels import decayed, polynomial, unless_negligible

# How a factor's term of the product form is computed. The first two are quicker special cases.
GAUSSIAN_SERIES, SPLIT_MATERN, GENERAL = range(3)


class Layout(NamedTuple):
    """A process and its sites, as the kernels read them.

    The coordinates include the curve's rate, so that a Matern's a is a plain distance.
    """

    lanes: cpu.Constant
    block_rows: cpu.Constant  # The block that a matrix product sums in registers.
    block_lanes: cpu.Constant
    curve: tuple[float, ...]
    # A point's coordinate is (x - 1/2) * stretch, then warped with this b, and then scaled.
    stretches: FloatArray  # (factor,)
    bends: FloatArray  # (factor,): 0 if it is not warped
    scales: FloatArray  # (factor,)
    sites: FloatArray  # (factor, site): their coordinates
    expansion: FloatArray  # Rows of -2 z and one of |z|^2, for whole blocks of sites. Or empty.
    methods: IntArray  # (factor,)
    exponentials: FloatArray  # (2, factor, site): exp(-z) and exp(z), for `SPLIT_MATERN`
    caps: FloatArray  # (factor,)
    weights: FloatArray  # (factor,), or empty for the radial form
    # A `Series` for each factor, or one for the radial form.
    centres: FloatArray
    degrees: IntArray
    coefficients: FloatArray
    # The trend's covariance is linear p + quadratic p^2, for the regressors' inner product p.
    regressors: FloatArray  # (site, regressor), with no columns if there is no trend
    linear: float
    quadratic: float


class Scratch(NamedTuple):
    coordinates: FloatArray  # (factor, lane)
    regressors: FloatArray  # (regressor, lane)
    tile: FloatArray  # (site, lane). It is filled up to whole blocks, with any finite numbers.


def scratch_for(layout: Layout) -> Scratch:
    lanes, sites = len(layout.lanes), layout.sites.shape[1]
    rows = sites + -sites % len(layout.block_rows)
    factors, columns = len(layout.sites), layout.regressors.shape[1]
    whole = simd.aligned((factors + columns + rows, lanes), np.float64)
    return Scratch(whole[:factors], whole[factors : factors + columns], whole[factors + columns :])


@outline
def fill_tile(
    layout: Layout, points: FloatArray, regressors: FloatArray, first: int, scratch: Scratch
) -> None:
    """Fill the tile for the points from `first` on. Lanes beyond the last point repeat it."""
    _transpose(points, first, scratch.coordinates)
    for factor in range(len(layout.sites)):
        _to_coordinates(layout, factor, scratch.coordinates)
    if len(layout.weights):
        _fill_product(layout, scratch)
    else:
        _fill_radial(layout, scratch)
    if len(scratch.regressors):
        _transpose(regressors, first, scratch.regressors)
        _add_trend(layout, scratch)


@inline
def _transpose(points: FloatArray, first: int, out: FloatArray) -> None:
    for lane in range(out.shape[1]):
        row = min(first + lane, len(points) - 1)
        for column in range(len(out)):
            out[column, lane] = points[row, column]


@inline
def _to_coordinates(layout: Layout, factor: int, coordinates: FloatArray) -> None:
    start = factor * len(layout.lanes)
    x = simd.load(coordinates, start, layout.lanes)
    half = simd.like(0.5, x)
    x = (x - half) * simd.like(layout.stretches[factor], x)
    if layout.bends[factor]:
        bend = simd.like(layout.bends[factor], x)
        within = simd.maximum(simd.minimum(x, half), -half)
        slope = bend / simd.fma(bend, within, simd.like(1.0, x))
        x = simd.fma(slope, x - within, elementary.log1p(bend * within))
    simd.store(coordinates, start, x * simd.like(layout.scales[factor], x))


@inline
def _sum_series(layout: Layout, series: int, offset: Any) -> Any:
    """A series at `offset` from its centre. The even and the odd terms are summed side by side."""
    row = series * layout.coefficients.shape[1]
    top = row + (layout.degrees[series] | 1)
    square = offset * offset
    odd = _splat_at(layout.coefficients, top, offset)
    even = _splat_at(layout.coefficients, top - 1, offset)
    while top > row + 1:
        top -= 2
        odd = simd.fma(odd, square, _splat_at(layout.coefficients, top, offset))
        even = simd.fma(even, square, _splat_at(layout.coefficients, top - 1, offset))
    return simd.fma(odd, offset, even)


@inline
def _splat_at(array: FloatArray, offset: int, vector: Any) -> Any:
    """A vector like this one, with one element of the array in each lane."""
    return simd.like(simd.total(simd.load(array, offset, 1)), vector)


@inline
def _fill_radial(layout: Layout, scratch: Scratch) -> None:
    lanes = layout.lanes
    if layout.expansion.size:
        _expand_distances(layout, scratch)
    else:
        _add_up_distances(layout, scratch)
    for site in range(layout.sites.shape[1]):
        a = simd.load(scratch.tile, site * len(lanes), lanes)
        if layout.degrees[0]:
            value = _sum_series(layout, 0, a - simd.like(layout.centres[0], a))
        else:
            value = _curve(layout, a)
        simd.store(scratch.tile, site * len(lanes), value)


@inline
def _add_up_distances(layout: Layout, scratch: Scratch) -> None:
    """Fill the tile with the curve's argument, gap by gap."""
    lanes = layout.lanes
    for site in range(layout.sites.shape[1]):
        s = simd.splat(0.0, lanes)
        for factor in range(len(layout.sites)):
            x = simd.load(scratch.coordinates, factor * len(lanes), lanes)
            gap = x - simd.like(layout.sites[factor, site], x)
            s = s + simd.minimum(gap * gap, simd.like(layout.caps[factor], x))
        simd.store(scratch.tile, site * len(lanes), simd.sqrt(s) if layout.curve[0] else s)


@inline
def _expand_distances(layout: Layout, scratch: Scratch) -> None:
    """Fill the tile with the curve's argument, from |x|^2 - 2 x.z + |z|^2.

    That is a matrix product. It loses no digit that counts where the distances are all short.
    """
    rows, lanes, width = layout.block_rows, layout.block_lanes, len(layout.lanes)
    factors, sites = len(layout.sites), layout.expansion.shape[1]
    zero = simd.splat(0.0, lanes)
    for lane in range(0, width, len(lanes)):
        norm = zero
        for factor in range(factors):
            x = simd.load(scratch.coordinates, factor * width + lane, lanes)
            norm = simd.fma(x, x, norm)
        for top in range(0, sites, len(rows)):
            sums = simd.zero_tile(rows, lanes)
            for factor in range(factors):
                x = simd.load(scratch.coordinates, factor * width + lane, lanes)
                sums = simd.add_outer(sums, layout.expansion, factor * sites + top, 1, x)
            for row in range(len(rows)):
                norms = norm + _splat_at(layout.expansion, factors * sites + top + row, norm)
                s = sums[row] + norms
                if layout.curve[0]:
                    s = simd.sqrt(simd.absolute(s))
                simd.store(scratch.tile, (top + row) * width + lane, s)


@inline
def _curve(layout: Layout, a: Any) -> Any:
    _, decay = decayed((0.0,), a)
    return polynomial(layout.curve, a) * decay


@inline
def _fill_product(layout: Layout, scratch: Scratch) -> None:
    lanes = layout.lanes
    factors, sites = layout.sites.shape
    for site in range(sites):
        simd.store(scratch.tile, site * len(lanes), simd.splat(1.0, lanes))
    for factor in range(factors):
        x = simd.load(scratch.coordinates, factor * len(lanes), lanes)
        if layout.methods[factor] == GAUSSIAN_SERIES:
            _multiply_by_gaussian(layout, factor, x, scratch.tile)
        elif layout.methods[factor] == SPLIT_MATERN:
            _multiply_by_matern(layout, factor, x, scratch.tile)
        else:
            _multiply_by_any(layout, factor, x, scratch.tile)


@inline
def _multiply(tile: FloatArray, site: int, lanes: cpu.Constant, term: Any) -> None:
    start = site * len(lanes)
    simd.store(tile, start, simd.load(tile, start, lanes) * term)


@inline
def _multiply_by_gaussian(layout: Layout, factor: int, x: Any, tile: FloatArray) -> None:
    minus_centre = simd.like(-layout.centres[factor], x)
    for site in range(layout.sites.shape[1]):
        gap = x - simd.like(layout.sites[factor, site], x)
        term = _sum_series(layout, factor, simd.fma(gap, gap, minus_centre))
        _multiply(tile, site, layout.lanes, term)


@inline
def _multiply_by_matern(layout: Layout, factor: int, x: Any, tile: FloatArray) -> None:
    """exp(-|x - z|) is the lesser of exp(x) exp(-z) and exp(-x) exp(z)."""
    rising, falling = elementary.exp(x), elementary.exp(-x)
    weight = layout.weights[factor]
    _, constant, linear, square = layout.curve
    weighted = (1.0, weight * constant, weight * linear, weight * square)
    for site in range(layout.sites.shape[1]):
        decay = simd.minimum(
            rising * simd.like(layout.exponentials[0, factor, site], x),
            falling * simd.like(layout.exponentials[1, factor, site], x),
        )
        a = simd.absolute(x - simd.like(layout.sites[factor, site], x))
        term = simd.fma(polynomial(weighted, a), decay, simd.like(1 - weight, x))
        _multiply(tile, site, layout.lanes, term)


@inline
def _multiply_by_any(layout: Layout, factor: int, x: Any, tile: FloatArray) -> None:
    weight, cap = layout.weights[factor], layout.caps[factor]
    for site in range(layout.sites.shape[1]):
        gap = x - simd.like(layout.sites[factor, site], x)
        if layout.curve[0]:
            a = simd.minimum(simd.absolute(gap), simd.like(np.sqrt(cap), x))
        else:
            a = simd.minimum(gap * gap, simd.like(cap, x))
        if layout.degrees[factor]:
            term = _sum_series(layout, factor, a - simd.like(layout.centres[factor], x))
        else:
            term = simd.fma(_curve(layout, a), simd.like(weight, x), simd.like(1 - weight, x))
        start = site * len(layout.lanes)
        simd.store(tile, start, unless_negligible(simd.load(tile, start, layout.lanes) * term))


@inline
def _add_trend(layout: Layout, scratch: Scratch) -> None:
    lanes = layout.lanes
    for site in range(len(layout.regressors)):
        product = simd.splat(0.0, lanes)
        for column in range(len(scratch.regressors)):
            x = simd.load(scratch.regressors, column * len(lanes), lanes)
            product = simd.fma(x, simd.like(layout.regressors[site, column], x), product)
        quadratic = simd.like(layout.quadratic, product)
        slope = simd.fma(product, quadratic, simd.like(layout.linear, product))
        correlation = simd.load(scratch.tile, site * len(lanes), lanes)
        simd.store(scratch.tile, site * len(lanes), simd.fma(product, slope, correlation))
