"""The emulator's correlations R, and their derivatives. The kernel's curve c is that of kriging.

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
    """A kernel with its parameters.

    Coordinates are (factor, point), and already scaled by the root of theta. The points of a
    matrix's columns are called sites, and their coordinates are `padded`.
    """

    name: KernelName
    caps: FloatArray  # The most that each s_k can be.
    weights: FloatArray  # Empty for the radial form.

    def between(self, points: FloatArray, sites: FloatArray) -> FloatArray:
        """The correlations as (point, site)."""
        out = np.empty((points.shape[1], sites.shape[1]))
        _fill(points, sites, *self._arguments, False, out, out)
        return out

    def among(self, sites: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
        """R among the first `count` sites, and the factor that its derivatives have in common.

        Both hold only from the diagonal to the right.
        """
        out, common = np.zeros((2, count, sites.shape[1]))
        _fill(sites, sites, *self._arguments, True, out, common)
        return out, common

    def derivatives(
        self,
        sites: FloatArray,
        by_warp: FloatArray,
        common: FloatArray,
        m: FloatArray,
        v: FloatArray,
    ) -> tuple[FloatArray, FloatArray]:
        """The sum of M * D above the diagonal, and the vector D v, for each derivative D of R.

        The derivatives are in each ln s_k, then in each w_k, and then in each warp, which moves the
        coordinates by `by_warp`. `common` is from `among`, and M and v are as wide as the sites.
        """
        sums = np.empty(3 * len(sites))
        products = np.zeros((3 * len(sites), len(v)))
        _differentiate(sites, by_warp, common, m, v, *self._arguments, sums, products)
        return sums, products

    @property
    def _arguments(self) -> tuple[Curve, Curve, FloatArray, FloatArray, cpu.Constant]:
        curve, slope, lanes = _constants(self.name)
        return curve, slope, self.caps, self.weights, lanes


@cache
def _constants(name: KernelName) -> tuple[Curve, Curve, cpu.Constant]:
    return tuple(CORRELATIONS[name]), tuple(SLOPES[name]), cpu.tiling().strip


def padded(coordinates: FloatArray) -> FloatArray:
    """The coordinates with zeros after them, up to a whole number of SIMD vectors."""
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
    common: FloatArray,
) -> None:
    """Fill `out` with R.

    With `triangle`, only from the diagonal to the right, and `common` gets the factor that all
    derivatives have in common: R itself in the product form, and the slope of c in the radial.
    """
    factors, width = sites.shape
    for i in range(len(out)):
        for j in range(i - i % len(lanes) if triangle else 0, width, len(lanes)):
            if len(weights):
                value = simd.splat(1.0, lanes)
                for k in range(factors):
                    s = _capped_square(_gaps(points, i, sites, j, k, lanes), caps[k])
                    a, decay = decayed(curve, s)
                    value = value * _product_term(polynomial(curve, a) * decay, weights[k])
                factor = value = unless_negligible(value)
            else:
                s = simd.splat(0.0, lanes)
                for k in range(factors):
                    s = s + _capped_square(_gaps(points, i, sites, j, k, lanes), caps[k])
                a, decay = decayed(curve, s)
                value = polynomial(curve, a) * decay
                factor = polynomial(slope, a) * decay
            if triangle:
                simd.store(common, i * width + j, factor)
            simd.store(out, i * width + j, value)


@kernel
def _differentiate(
    sites: FloatArray,
    by_warp: FloatArray,
    common: FloatArray,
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
    """Fill `sums` and `products` as `Correlation.derivatives` says, a row of each D at a time."""
    factors, width = sites.shape
    runs = len(common)
    # Whole vectors are loaded, so what they hold left of the diagonal or in the padding must be 0.
    for i in range(runs):
        for j in range(i - i % len(lanes), i + 1):
            common[i, j] = 0.0
        for j in range(runs, width):
            common[i, j] = 0.0
    rows = np.empty((3, width))  # The derivatives in ln s_k, in w_k and in the warp.
    is_wanted = (len(sites) > 0, len(weights) > 0, len(by_warp) > 0)
    for k in range(factors):
        sums[k] = sums[factors + k] = sums[2 * factors + k] = 0.0
        for i in range(runs):
            first = i - i % len(lanes)
            for j in range(first, width, len(lanes)):
                gap = _gaps(sites, i, sites, j, k, lanes)
                by_s = simd.load(common, i * width + j, lanes)
                s = _capped_square(gap, caps[k])
                if len(weights):
                    a, decay = decayed(curve, s)
                    along_factor = polynomial(curve, a) * decay
                    others = by_s / _product_term(along_factor, weights[k])
                    simd.store(rows, width + j, others * (along_factor - simd.like(1.0, s)))
                    by_s = others * simd.like(weights[k], s) * polynomial(slope, a) * decay
                simd.store(rows, j, by_s * s)
                if len(by_warp):
                    gap_by_warp = _gaps(by_warp, i, by_warp, j, k, lanes)
                    simd.store(rows, 2 * width + j, by_s * (gap + gap) * gap_by_warp)
            for part in range(3):
                if is_wanted[part]:
                    n = part * factors + k
                    sums[n] += _accumulate(rows[part], m[i], v, i, first, lanes, products[n])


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
    """The gaps along factor k from point i to a vector of sites, which begins at j."""
    return simd.load(sites, k * sites.shape[1] + j, lanes) - simd.splat(points[k, i], lanes)


@inline
def _capped_square(gap: Any, cap: float) -> Any:
    return simd.minimum(gap * gap, simd.like(cap, gap))


@inline
def _product_term(along_factor: Any, weight: float) -> Any:
    """One term of the product form, 1 - w + w c."""
    return simd.fma(
        along_factor, simd.like(weight, along_factor), simd.like(1 - weight, along_factor)
    )
