"""Test functions of the literature, on the unit cube.

Each is a simple formula of a few sums of terms. A term has only some of the factors, so on a grid
it is computed once for each of their values, and only the last steps are taken at every point.
Those steps take a *strip* of the grid's rows at a time, which fits in the processor's cache.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import kernel
from compexp_dist.ndarrays import FloatArray

Columns = Sequence[FloatArray]  # An array for each factor. They broadcast against each other.
Sums = list[list[FloatArray]]  # The terms of each sum.

_JIN_C = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.100, -10.708, -26.662, -22.179)
_STRIP_POINTS = 1 << 15


class Builtin(NamedTuple):
    """A test function, which is called with the columns of its points."""

    sums: Callable[[Columns], Sums]
    formula: Callable[..., object]  # A function of the sums that writes into `out`, as ufuncs do.
    least_factors: int = 1
    most_factors: int | None = None
    is_symmetric: bool = False  # Whether the order of the factors does not matter.

    def __call__(self, x: Columns) -> FloatArray:
        sums = [_add_those_of_one_shape(terms) for terms in self.sums(x)]
        values = np.empty(np.broadcast_shapes(*(column.shape for column in x)))
        rows = len(values)
        height = max(1, _STRIP_POINTS * rows // values.size)
        strips = zip(*(_strips_of_sum(terms, rows, height) for terms in sums), strict=True)
        for top, totals in zip(range(0, rows, height), strips, strict=True):
            self.formula(*totals, out=values[top : top + height])
        return values


def _add_those_of_one_shape(terms: Iterable[FloatArray]) -> list[FloatArray]:
    """Fewer terms with the same sum, from the additions that need no broadcasting."""
    totals: dict[tuple[int, ...], FloatArray] = {}
    for term in terms:
        totals[term.shape] = totals[term.shape] + term if term.shape in totals else term
    return list(totals.values())


def _strips_of_sum(terms: Sequence[FloatArray], rows: int, height: int) -> Iterator[FloatArray]:
    """The sum of the terms, `height` rows at a time. Each strip may overwrite the one before."""
    shapes = [term.shape for term in terms]
    width = np.broadcast_shapes(*shapes)[-1]
    is_column_plus_row = shapes == [(rows, 1), (1, width)]
    buffer = np.empty((height, width)) if is_column_plus_row and rows > height else None
    for top in range(0, rows, height):
        first, *others = (term if len(term) == 1 else term[top : top + height] for term in terms)
        if buffer is None:
            yield sum(others, start=first)
        else:
            _add_outer(first.ravel(), others[0].ravel(), buffer)
            yield buffer[: len(first)]


@kernel
def _add_outer(down: FloatArray, across: FloatArray, out: FloatArray) -> None:
    """Set out[i, j] = down[i] + across[j]. NumPy's broadcasting takes five times as long."""
    for i in range(len(down)):
        offset, row = down[i], out[i]
        for j in range(len(across)):
            row[j] = offset + across[j]


def _jourdan(x: Columns, pulsation: float = 2 * np.pi) -> Sums:
    """The sums of f = sum(cos(w x_k) + sin(w x_k)) / (1 + sum(x_k)), where w is the pulsation.

    It is from Jourdan and Collombier (2001). Their tables need the 2 pi that their formula lacks.
    """
    numerator = [np.cos(pulsation * column) + np.sin(pulsation * column) for column in x]
    denominator = [1 + x[0], *x[1:]]
    return [numerator, denominator]


def _jin(x: Columns) -> Sums:
    """The sums of f = A - B log B, where A = sum(exp(z_k) (c_k + z_k)) and B = sum(exp(z_k)).

    It is the function of Franco et al. (2008), section 4. Its own domain, of z, is [-10, 10]^10.
    """
    z = [20 * column - 10 for column in x]
    weighted = [np.exp(z_k) * (c_k + z_k) for c_k, z_k in zip(_JIN_C, z, strict=True)]
    return [weighted, [np.exp(z_k) for z_k in z]]


def _friedman(x: Columns) -> Sums:
    """The one sum that is Friedman's (1991) function. Factors beyond the fifth have no effect."""
    return [[10 * np.sin(np.pi * x[0] * x[1]), 20 * (x[2] - 0.5) ** 2, 10 * x[3], 5 * x[4]]]


def _branin(x: Columns) -> Sums:
    """The sums of Branin's f = valley^2 + ripple, on its own domain of [-5, 10] x [0, 15]."""
    z1 = 15 * x[0] - 5
    z2 = 15 * x[1]
    valley = [z2, -5.1 / (4 * np.pi**2) * z1**2 + 5 / np.pi * z1 - 6]
    ripple = [10 * (1 - 1 / (8 * np.pi)) * np.cos(z1) + 10]
    return [valley, ripple]


BUILTINS = {
    "jourdan": Builtin(_jourdan, np.divide, is_symmetric=True),
    "jourdan-printed": Builtin(lambda x: _jourdan(x, pulsation=1.0), np.divide, is_symmetric=True),
    "jin": Builtin(
        _jin,
        lambda weighted, total, out: np.subtract(weighted, total * np.log(total), out),
        least_factors=10,
        most_factors=10,
    ),
    "friedman": Builtin(_friedman, np.positive, least_factors=5),
    "branin": Builtin(
        _branin,
        lambda valley, ripple, out: np.add(valley**2, ripple, out),
        least_factors=2,
        most_factors=2,
    ),
}
