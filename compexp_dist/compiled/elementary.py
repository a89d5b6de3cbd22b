"""exp and log for kernels. Unlike the C library's, they run in vector registers."""

import math
from typing import Any

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline

_ROOT_HALF = int(np.sqrt(0.5).view(np.int64))
_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the lowest bits.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_TAYLOR = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@inline
def exp(x: Any) -> Any:
    """Of a vector of doubles from -700 to 700, to the last bit or so."""
    rounder = simd.like(_ROUNDER, x)
    shifted = simd.fma(x, simd.like(1 / math.log(2), x), rounder)
    halvings = rounder - shifted
    rest = simd.fma(halvings, simd.like(_LN2_HIGH, x), x)
    rest = simd.fma(halvings, simd.like(_LN2_LOW, x), rest)
    series = simd.like(_TAYLOR[0], x)
    for coefficient in _TAYLOR[1:]:
        series = simd.fma(series, rest, simd.like(coefficient, x))
    return simd.doubled(series, shifted)


@inline
def log(x: float) -> float:
    """To a relative 1e-15, for a normal x > 0."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # From sqrt(1/2) to sqrt(2).
    z = (mantissa - 1) / (mantissa + 1)
    square, even, odd = z * z, 2 / 17, 2 / 19  # Two halves of the series, which run side by side.
    for power in range(13, 0, -4):
        even = simd.fma(even, square * square, 2 / power)
        odd = simd.fma(odd, square * square, 2 / (power + 2))
    return float(simd.fma(z, simd.fma(odd, square, even), np.int32(exponent) * math.log(2)))
