"""A kernel's curve over a bounded range, as the shortest polynomial that is exact to rounding.

A smooth response has long length scales, and so uses only the start of the curve. There a few
multiply-adds give what an exponential needs twenty for.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.kriging.kernels import Curve

MOST_DEGREE = 21  # A longer series costs more than the exponential.
_TOLERANCE = 2.0**-53
# So many terms of Taylor's series are exact up to this reach.
_TAYLOR_TERMS, _MOST_REACH = 64, 24.0
_LEAST_REACH = 1e-12  # Its powers, up to the greatest degree, do not underflow.


class Series(NamedTuple):
    """Several polynomials, each in its argument less its `centre`."""

    centres: FloatArray
    degrees: IntArray  # 0 where no polynomial is short enough.
    coefficients: FloatArray  # (series, power), with zeros beyond the degree


def series_of(curve: Curve, reaches: FloatArray, weights: FloatArray) -> Series:
    """The series of 1 - w + w c(a) for each weight w, with a from 0 to its reach.

    It is Taylor's series about the middle, less the Chebyshev terms that are below the rounding.
    """
    centres = reaches.clip(_LEAST_REACH, _MOST_REACH) / 2
    taylor = weights[:, None] * _taylor(curve, centres)
    taylor[:, 0] += 1 - weights

    to_chebyshev, to_powers = _changes_of_basis()
    terms = taylor @ to_chebyshev
    tails = np.cumsum(np.abs(terms[:, ::-1]), axis=1)[:, ::-1]
    degrees = np.maximum((tails > _TOLERANCE).sum(axis=1) - 1, 1)
    is_dropped = np.arange(_TAYLOR_TERMS) > degrees[:, None]
    shortened = np.where(is_dropped, 0, taylor - (terms * is_dropped) @ to_powers)

    is_usable = (degrees <= MOST_DEGREE) & (reaches <= _MOST_REACH)
    scales = centres[:, None] ** np.arange(MOST_DEGREE + 1)
    return Series(centres, degrees * is_usable, shortened[:, : MOST_DEGREE + 1] / scales)


def _taylor(curve: Curve, centres: FloatArray) -> FloatArray:
    """The coefficients of c(h + h y) in y, for each centre h."""
    h = centres[:, None]
    powers = np.arange(_TAYLOR_TERMS)
    decay = np.exp(-h) * (-h) ** powers / _factorials()
    # The polynomial's own series has three terms, and each shifts that of the exponential.
    value = curve.constant + h * (curve.linear + h * curve.square)
    slope = curve.linear + 2 * h * curve.square
    return np.asarray(decay * (value - powers * slope + powers * (powers - 1) * curve.square))


@cache
def _factorials() -> FloatArray:
    return np.array([float(math.factorial(power)) for power in range(_TAYLOR_TERMS)])


@cache
def _changes_of_basis() -> tuple[FloatArray, FloatArray]:
    """The matrices that take a row of powers' coefficients to Chebyshev's, and back."""
    to_chebyshev, to_powers = np.zeros((2, _TAYLOR_TERMS, _TAYLOR_TERMS))
    to_chebyshev[0, 0] = to_powers[0, 0] = to_chebyshev[1, 1] = to_powers[1, 1] = 1.0
    for degree in range(2, _TAYLOR_TERMS):
        to_chebyshev[degree, : degree + 1] = chebyshev.chebmulx(to_chebyshev[degree - 1])
        to_powers[degree] = 2 * np.roll(to_powers[degree - 1], 1) - to_powers[degree - 2]
    return to_chebyshev, to_powers
