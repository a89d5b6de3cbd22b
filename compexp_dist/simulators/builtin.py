"""Test functions of the literature, on the unit cube.

Each is a simple formula of a few sums of terms. A term has only some of the factors, so on a grid
it is computed once for each of their values, and only the last steps are taken at every point.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import kernel
from compexp_dist.ndarrays import FloatArray

Columns = Sequence[FloatArray]  # An array for each factor. They broadcast against each other.
Sums = list[list[FloatArray]]

_JIN = (-6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.100, -10.708, -26.662, -22.179)
_STRIP_POINTS = 1 << 15  # What the processor's cache holds.


def _jourdan(x: Columns, pulsation: float = 2 * np.pi) -> Sums:
    """Jourdan and Collombier (2001). Their tables need the 2 pi that their formula lacks."""
    return [[np.cos(pulsation * c) + np.sin(pulsation * c) for c in x], [1 + x[0], *x[1:]]]


def _jin(x: Columns) -> Sums:
    """The function of Franco et al. (2008), section 4, whose own domain is [-10, 10]^10."""
    wide = [20 * column - 10 for column in x]
    return [[np.exp(z) * (c + z) for c, z in zip(_JIN, wide, strict=True)], list(map(np.exp, wide))]


def _friedman(x: Columns) -> Sums:
    """Friedman (1991). Factors beyond the fifth have no effect."""
    return [[10 * np.sin(np.pi * x[0] * x[1]), 20 * (x[2] - 0.5) ** 2, 10 * x[3], 5 * x[4]]]


def _branin(x: Columns) -> Sums:
    """Its own domain is [-5, 10] x [0, 15]."""
    a, b = 15 * x[0] - 5, 15 * x[1]
    valley = [b, -5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6]
    return [valley, [10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10]]


def _by_shape(terms: Iterable[FloatArray]) -> list[FloatArray]:
    totals: dict[tuple[int, ...], FloatArray] = {}
    for term in terms:
        totals[term.shape] = totals[term.shape] + term if term.shape in totals else term
    return list(totals.values())


def _strips(parts: Sequence[FloatArray], length: int, height: int) -> Iterator[FloatArray]:
    """Their sum, so many rows at a time. Each strip may overwrite the one before."""
    shape = np.broadcast_shapes(*(part.shape for part in parts))
    sides = [part.shape for part in parts] == [(length, 1), (1, shape[-1])]
    strip = np.empty((height, shape[-1])) if sides and length > height else None
    for top in range(0, length, height):
        first, *others = (part if len(part) == 1 else part[top : top + height] for part in parts)
        if strip is None:
            yield sum(others, start=first)
        else:
            _add_outer(first.ravel(), others[0].ravel(), strip)
            yield strip[: len(first)]


@kernel
def _add_outer(down: FloatArray, across: FloatArray, out: FloatArray) -> None:
    """NumPy's broadcasting takes five times as long."""
    for i in range(len(down)):
        own, row = down[i], out[i]
        for j in range(len(across)):
            row[j] = own + across[j]


class Builtin(NamedTuple):
    sums: Callable[[Columns], Sums]
    formula: Callable[..., object]  # Of the sums, into `out`.
    least_factors: int = 1
    most_factors: int | None = None
    is_symmetric: bool = False  # in the factors

    def __call__(self, x: Columns) -> FloatArray:
        sums = list(map(_by_shape, self.sums(x)))
        values = np.empty(np.broadcast_shapes(*(column.shape for column in x)))
        height = max(1, _STRIP_POINTS * len(values) // values.size)
        strips = zip(*(_strips(parts, len(values), height) for parts in sums), strict=True)
        for top, totals in zip(range(0, len(values), height), strips, strict=True):
            self.formula(*totals, out=values[top : top + height])
        return values


BUILTINS = {
    "jourdan": Builtin(_jourdan, np.divide, is_symmetric=True),
    "jourdan-printed": Builtin(lambda x: _jourdan(x, 1.0), np.divide, is_symmetric=True),
    "jin": Builtin(
        _jin, lambda first, total, out: np.subtract(first, total * np.log(total), out), 10, 10
    ),
    "friedman": Builtin(_friedman, np.positive, 5),
    "branin": Builtin(_branin, lambda valley, ripple, out: np.add(valley**2, ripple, out), 2, 2),
}
