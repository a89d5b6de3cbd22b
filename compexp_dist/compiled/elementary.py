"""exp and log for kernels. Unlike the C library's, they run in vector registers."""

import math
from typing import Any

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline

_MANTISSA_BITS = 52
_ROOT_HALF_BITS = int(np.sqrt(0.5).view(np.int64))
# Adding this to a double rounds it to an integer, which is left in the sum's lowest bits.
_ROUNDER = 1.5 * 2.0**_MANTISSA_BITS
# ln 2 in two parts. The first has so few bits that its product with an exponent is exact.
_LN2_HIGH = 0.6931471803691238
_LN2_LOW = 1.9082149292705877e-10
# The Taylor coefficients of exp, from the highest power down.
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
# Those of ln((1 + z) / (1 - z)) / z in z^2, likewise.
_LOG_SERIES = tuple(2 / power for power in range(21, 0, -2))


@inline
def exp(x: Any) -> Any:
    """The exponential of a vector of doubles from -700 to 700, to the last bit or so.

    With n the integer nearest to x / ln 2, exp(x) is 2^n times a short series in x - n ln 2.
    """
    rounder = simd.like(_ROUNDER, x)
    n_in_low_bits = simd.fma(x, simd.like(1 / math.log(2), x), rounder)
    minus_n = rounder - n_in_low_bits
    remainder = simd.fma(minus_n, simd.like(_LN2_HIGH, x), x)
    remainder = simd.fma(minus_n, simd.like(_LN2_LOW, x), remainder)
    series = simd.like(_EXP_SERIES[0], x)
    for coefficient in _EXP_SERIES[1:]:
        series = simd.fma(series, remainder, simd.like(coefficient, x))
    return simd.ldexp(series, n_in_low_bits)


@inline
def log(x: float) -> float:
    """The natural logarithm of a positive double that is not subnormal, to a relative 1e-15.

    x is 2^exponent times a mantissa m from sqrt(1/2) to sqrt(2). With z = (m - 1) / (m + 1),
    ln m = 2 z + 2 z^3 / 3 + 2 z^5 / 5 + ..., which is summed up to z^19.
    """
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (exponent << _MANTISSA_BITS)).view(np.float64)
    z = (mantissa - 1) / (mantissa + 1)
    square = z * z
    # The even and the odd terms are summed apart, so that the CPU can run both sums at once.
    even_terms = 2 / 17
    odd_terms = 2 / 19
    for power in range(13, 0, -4):
        even_terms = simd.fma(even_terms, square * square, 2 / power)
        odd_terms = simd.fma(odd_terms, square * square, 2 / (power + 2))
    series = simd.fma(odd_terms, square, even_terms)
    return float(simd.fma(z, series, np.int32(exponent) * math.log(2)))


@inline
def log1p(x: Any) -> Any:
    """ln(1 + x) for a vector of doubles above -1, by the series of `log`, to a bit or two."""
    one = simd.like(1.0, x)
    rounded = one + x
    exponent = simd.exponent(rounded * simd.like(math.sqrt(2), x))
    mantissa = simd.ldexp(rounded, simd.like(_ROUNDER, x) - exponent)
    z = (mantissa - one) / (mantissa + one)
    square = z * z
    series = simd.like(_LOG_SERIES[0], x)
    for coefficient in _LOG_SERIES[1:]:
        series = simd.fma(series, square, simd.like(coefficient, x))
    lost = (x - (rounded - one)) / rounded  # What rounding the sum took from its logarithm.
    return simd.fma(exponent, simd.like(math.log(2), x), simd.fma(z, series, lost))
