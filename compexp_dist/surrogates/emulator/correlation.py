"""A member's correlations, and their derivatives. The kernel's curve c is that of kriging.

With s_k the squared gap along factor k, capped so that all categories are equally far apart:

    radial     R = c(sum of s_k)
    product    R = product of (1 - w_k + w_k c(s_k))

Small weights w make a sum of main effects with weak interactions (Duvenaud, Nickisch and Rasmussen
2011). They let a factor bend the response sharply, and yet matter little.
"""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import cpu, simd
from compexp_dist.compiled.jit import inline, kernel
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.kriging.kernels import (
    CORRELATIONS,
    SLOPES,
    KernelName,
    decayed,
    polynomial,
    unless_negligible,
)

Curve = tuple[float, ...]


class Correlation(NamedTuple):
    """Coordinates are (factor, point). Those of sites are `padded`."""

    name: KernelName
    caps: FloatArray  # Of each s_k.
    weights: FloatArray  # Empty for the radial form.

    def between(self, points: FloatArray, sites: FloatArray) -> FloatArray:
        """(point, site)."""
        out = np.empty((points.shape[1], sites.shape[1]))
        _fill(points, sites, *self._arguments, False, out, out)
        return out

    def among(self, sites: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
        """R, and what `derivatives` needs. Both hold only from the diagonal to the right."""
        out, shared = np.zeros((2, count, sites.shape[1]))
        _fill(sites, sites, *self._arguments, True, out, shared)
        return out, shared

    def derivatives(
        self, sites: FloatArray, moves: FloatArray, shared: FloatArray, m: FloatArray, v: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """For each derivative D of R: the sum of M D above the diagonal, and the vector D v.

        They are in each ln s_k, then in each w_k, and then along the `moves` of each factor's
        coordinates. `shared` is from `among`, and M and v are as wide as the sites.
        """
        sums, products = np.empty(3 * len(sites)), np.zeros((3 * len(sites), len(v)))
        _differentiate(sites, moves, shared, m, v, *self._arguments, sums, products)
        return sums, products

    @property
    def _arguments(self) -> tuple[Curve, Curve, FloatArray, FloatArray, cpu.Constant]:
        curve, slope, lanes = _constants(self.name)
        return curve, slope, self.caps, self.weights, lanes


@cache
def _constants(name: KernelName) -> tuple[Curve, Curve, cpu.Constant]:
    return tuple(CORRELATIONS[name]), tuple(SLOPES[name]), cpu.tiling().strip


def padded(coordinates: FloatArray) -> FloatArray:
    """To a whole number of vectors."""
    factors, count = coordinates.shape
    out = np.zeros((factors, count + -count % len(cpu.tiling().strip)))
    out[:, :count] = coordinates
    return out


@kernel
def _fill(
    points: FloatArray,
    sites: FloatArray,
    curve: Curve,
    slope: Curve,
    caps: FloatArray,
    weights: FloatArray,
    lanes: cpu.Constant,
    triangle: bool,
    out: FloatArray,
    shared: FloatArray,
) -> None:
    """`shared` is the factor that all derivatives have in common: R itself, or the slope of c."""
    factors, width = sites.shape
    for i in range(len(out)):
        for j in range(i - i % len(lanes) if triangle else 0, width, len(lanes)):
            if len(weights):
                value = simd.splat(1.0, lanes)
                for k in range(factors):
                    a, decay = decayed(
                        curve, _capped(_gaps(points, i, sites, j, k, lanes), caps[k])
                    )
                    value = value * _mixed(polynomial(curve, a) * decay, weights[k])
                common = value = unless_negligible(value)
            else:
                s = simd.splat(0.0, lanes)
                for k in range(factors):
                    s = s + _capped(_gaps(points, i, sites, j, k, lanes), caps[k])
                a, decay = decayed(curve, s)
                value, common = polynomial(curve, a) * decay, polynomial(slope, a) * decay
            if triangle:
                simd.store(shared, i * width + j, common)
            simd.store(out, i * width + j, value)


@kernel
def _differentiate(
    sites: FloatArray,
    moves: FloatArray,
    shared: FloatArray,
    m: FloatArray,
    v: FloatArray,
    curve: Curve,
    slope: Curve,
    caps: FloatArray,
    weights: FloatArray,
    lanes: cpu.Constant,
    sums: FloatArray,
    products: FloatArray,
) -> None:
    (factors, width), runs = sites.shape, len(shared)
    for i in range(runs):
        for j in range(i - i % len(lanes), i + 1):
            shared[i, j] = 0.0
        for j in range(runs, width):
            shared[i, j] = 0.0
    rows, is_wanted = np.empty((3, width)), (len(sites) > 0, len(weights) > 0, len(moves) > 0)
    for k in range(factors):
        sums[k] = sums[factors + k] = sums[2 * factors + k] = 0.0
        for i in range(runs):
            first = i - i % len(lanes)
            for j in range(first, width, len(lanes)):
                gap, by_s = (
                    _gaps(sites, i, sites, j, k, lanes),
                    simd.load(shared, i * width + j, lanes),
                )
                s = _capped(gap, caps[k])
                if len(weights):
                    a, decay = decayed(curve, s)
                    own = polynomial(curve, a) * decay
                    others = by_s / _mixed(own, weights[k])
                    simd.store(rows, width + j, others * (own - simd.like(1.0, s)))
                    by_s = others * simd.like(weights[k], s) * polynomial(slope, a) * decay
                simd.store(rows, j, by_s * s)
                if len(moves):
                    simd.store(
                        rows,
                        2 * width + j,
                        by_s * (gap + gap) * _gaps(moves, i, moves, j, k, lanes),
                    )
            for part in range(3):
                if is_wanted[part]:
                    at = part * factors + k
                    sums[at] += _accumulate(rows[part], m[i], v, i, first, lanes, products[at])


@inline
def _accumulate(
    row: FloatArray,
    m: FloatArray,
    v: FloatArray,
    i: int,
    first: int,
    lanes: cpu.Constant,
    product: FloatArray,
) -> float:
    """Add what row i of a symmetric matrix, right of its diagonal, gives to its product with v.

    Returns the row's inner product with m.
    """
    with_m = with_v = simd.splat(0.0, lanes)
    for j in range(first, len(row), len(lanes)):
        part = simd.load(row, j, lanes)
        with_m = simd.fma(part, simd.load(m, j, lanes), with_m)
        with_v = simd.fma(part, simd.load(v, j, lanes), with_v)
        simd.store(product, j, simd.fma(part, simd.like(v[i], part), simd.load(product, j, lanes)))
    product[i] += simd.total(with_v)
    return float(simd.total(with_m))


@inline
def _gaps(
    points: FloatArray, i: int, sites: FloatArray, j: int, k: int, lanes: cpu.Constant
) -> Any:
    return simd.load(sites, k * sites.shape[1] + j, lanes) - simd.splat(points[k, i], lanes)


@inline
def _capped(gap: Any, cap: float) -> Any:
    return simd.minimum(gap * gap, simd.like(cap, gap))


@inline
def _mixed(own: Any, weight: float) -> Any:
    return simd.fma(own, simd.like(weight, own), simd.like(1 - weight, own))
