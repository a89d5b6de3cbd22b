"""Test functions of the literature, on the unit cube.

Each takes one array for each factor. The arrays broadcast, so a grid costs no table of its points.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray

Columns = Sequence[FloatArray]

_JIN = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.100, -10.708, -26.662, -22.179)


def _total(terms: Iterable[FloatArray], constant: float = 0.0) -> FloatArray:
    """Terms of one shape are added first, so that only the last addition fills the grid."""
    by_shape: dict[tuple[int, ...], FloatArray] = {}
    for term in terms:
        by_shape[term.shape] = by_shape[term.shape] + term if term.shape in by_shape else term
    first, *others = by_shape.values()
    return sum(others, start=first + constant)


def _waves(x: Columns, pulsation: float) -> FloatArray:
    waves = _total(np.cos(pulsation * column) + np.sin(pulsation * column) for column in x)
    waves /= _total(x, 1.0)
    return waves


def jourdan(x: Columns) -> FloatArray:
    """Jourdan and Collombier (2001), with the 2 pi under which their tables come out."""
    return _waves(x, 2 * np.pi)


def jourdan_printed(x: Columns) -> FloatArray:
    return _waves(x, 1.0)


def jin(x: Columns) -> FloatArray:
    """The function of Franco et al. (2008), section 4, whose own domain is [-10, 10]^10."""
    wide = [20 * column - 10 for column in x]
    total = _total(map(np.exp, wide))
    return _total(np.exp(z) * (c + z) for c, z in zip(_JIN, wide, strict=True)) - total * np.log(
        total
    )


def friedman(x: Columns) -> FloatArray:
    """Friedman (1991). Factors beyond the fifth have no effect."""
    return _total([10 * np.sin(np.pi * x[0] * x[1]), 20 * (x[2] - 0.5) ** 2, 10 * x[3], 5 * x[4]])


def branin(x: Columns) -> FloatArray:
    """Its own domain is [-5, 10] x [0, 15]."""
    a, b = 15 * x[0] - 5, 15 * x[1]
    valley = b - (5.1 / (4 * np.pi**2) * a**2 - 5 / np.pi * a + 6)
    return np.asarray(valley**2 + (10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10))


class Builtin(NamedTuple):
    evaluate: Callable[[Columns], FloatArray]
    least_factors: int = 1
    most_factors: int | None = None


BUILTINS = {
    "jourdan": Builtin(jourdan),
    "jourdan-printed": Builtin(jourdan_printed),
    "jin": Builtin(jin, 10, 10),
    "friedman": Builtin(friedman, 5),
    "branin": Builtin(branin, 2, 2),
}
