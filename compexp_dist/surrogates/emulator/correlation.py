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

    def derivatives(self, sites: FloatArray, moves: FloatArray, pairs: FloatArray) -> FloatArray:
        """Of the sum of M R over the pairs of sites, given `pairs`: M times what `among` gave.

        (3, factor): in the logarithm of s_k, along the moves of the coordinates, and in w_k.
        """
        out = np.empty((3, len(sites)))
        _contract(sites, moves, pairs, *self._arguments, out)
        return out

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
def _contract(
    sites: FloatArray,
    moves: FloatArray,
    pairs: FloatArray,
    curve: Curve,
    slope: Curve,
    caps: FloatArray,
    weights: FloatArray,
    lanes: cpu.Constant,
    out: FloatArray,
) -> None:
    factors, width = sites.shape
    for i in range(len(pairs)):
        for j in range(i - i % len(lanes), i + 1):
            pairs[i, j] = 0.0
    for k in range(factors):
        by_scale = by_move = by_weight = simd.splat(0.0, lanes)
        for i in range(len(pairs)):
            for j in range(i - i % len(lanes), width, len(lanes)):
                gap, by_s = (
                    _gaps(sites, i, sites, j, k, lanes),
                    simd.load(pairs, i * width + j, lanes),
                )
                s = _capped(gap, caps[k])
                if len(weights):
                    a, decay = decayed(curve, s)
                    own = polynomial(curve, a) * decay
                    others = by_s / _mixed(own, weights[k])
                    by_weight = simd.fma(others, own - simd.like(1.0, s), by_weight)
                    by_s = others * simd.like(weights[k], s) * polynomial(slope, a) * decay
                by_scale = simd.fma(by_s, s, by_scale)
                by_move = simd.fma(by_s * gap, _gaps(moves, i, moves, j, k, lanes), by_move)
        out[0, k], out[1, k] = simd.total(by_scale), 2 * simd.total(by_move)
        out[2, k] = simd.total(by_weight)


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
