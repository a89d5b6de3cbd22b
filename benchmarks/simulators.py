"""Test simulators of the literature. Each takes a column for each factor, in its own units.

Their formulas and ranges are the usual ones, as in Surjanovic and Bingham's Virtual Library of
Simulation Experiments. The constants of Genz's families, `jump`, `peak` and `front`
are our own.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt

from compexp_dist.ndarrays import FloatArray


class Simulator(NamedTuple):
    formula: Callable[..., FloatArray]
    ranges: FloatArray  # (factor, low or high)

    @property
    def factors(self) -> int:
        return len(self.ranges)

    def __call__(self, unit: FloatArray) -> FloatArray:
        low, high = self.ranges.T
        return self.formula(*(low + unit * (high - low)).T)


SIMULATORS: dict[str, Simulator] = {}


def _on(*ranges: Sequence[float], times: int = 1) -> Callable[[Callable[..., FloatArray]], None]:
    def register(formula: Callable[..., FloatArray]) -> None:
        SIMULATORS[formula.__name__] = Simulator(formula, np.array(ranges * times, float))

    return register


@_on((-5, 10), (0, 15))
def branin(a, b):
    valley = b - 5.1 / (4 * pi**2) * a**2 + 5 / pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10


@_on((0, 1), times=2)
def currin(a, b):
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return (1 - exp(-1 / (2 * np.maximum(b, 1e-9)))) * ratio


@_on((0, 9), times=2)
def franke(a, b):
    return (
        0.75 * exp(-((a - 2) ** 2) / 4 - (b - 2) ** 2 / 4)
        + 0.75 * exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * exp(-((a - 7) ** 2) / 4 - (b - 3) ** 2 / 4)
        - 0.2 * exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


@_on((-2, 2), (-1, 1))
def camel(a, b):
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


@_on((-2, 2), times=2)
def goldstein_price(a, b):
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


@_on((-2, 6), times=2)
def gramacy_lee(a, b):
    return a * exp(-(a**2) - b**2)


@_on((-pi, pi), times=3)
def ishigami(a, b, c):
    return sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)


def _hartmann(x, widths, centres):
    gaps = np.column_stack(x)[:, None] - 1e-4 * np.array(centres)
    return -exp(-(widths * gaps**2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


@_on((0, 1), times=3)
def hartmann3(*x):
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _hartmann(x, [[3, 10, 30], [0.1, 10, 35]] * 2, centres)


@_on((0, 1), times=3)
def jump(a, b, c):
    return sin(3 * a) + b * c + 1.5 * (a + 0.5 * b > 0.8)


@_on((0, 1), times=3)
def genz_discontinuous(a, b, c):
    return exp(a + 0.7 * b + 0.5 * c) * (a < 0.7) * (b < 0.8)


@_on((-5, 5), times=3)
def ackley(*x):
    return (
        20
        + np.e
        - 20 * exp(-0.2 * sqrt(np.mean(np.square(x), 0)))
        - exp(np.mean(cos(2 * pi * np.array(x)), 0))
    )


@_on((0, 1), times=3)
def dette_curved(a, b, c):
    return (
        4 * (a - 2 + 8 * b - 8 * b**2) ** 2 + (3 - 4 * b) ** 2 + 16 * sqrt(c + 1) * (2 * c - 1) ** 2
    )


@_on((1e-9, 1), times=4)
def park(a, b, c, d):
    return (sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * exp(1 + sin(c))


@_on((-2, 2), times=4)
def rosenbrock(*x):
    return sum(100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in pairwise(x))


@_on((0, 1), times=4)
def genz_continuous(*x):
    return exp(-np.abs(np.column_stack(x) - [0.4, 0.55, 0.3, 0.7]) @ [3, 2, 1.5, 1])


@_on((0, 1), times=4)
def genz_corner(*x):
    return (1 + np.column_stack(x) @ [0.8, 0.6, 0.4, 0.2]) ** -5


@_on((0, 1), times=5)
def friedman(a, b, c, d, e):
    return 10 * sin(pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


@_on((0, 1), times=5)
def genz_oscillatory(*x):
    return cos(0.6 * pi + np.column_stack(x) @ [3, 2.4, 1.8, 1.2, 0.6])


@_on((0, 1), times=6)
def sobol_g(*x):
    a = np.array([0, 0.5, 3, 9, 99, 99])
    return np.prod((np.abs(4 * np.column_stack(x) - 2) + a) / (1 + a), axis=1)


@_on((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
def otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    base, gain = 12 * rb2 / (rb1 + rb2), beta * (rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


@_on((0, 1), times=6)
def hartmann6(*x):
    widths = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return _hartmann(x, widths, centres)


@_on((30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296), (340, 360))
def piston(mass, area, volume, spring, pressure, ambient, gas):
    force, heat = pressure * area + 19.62 * mass - spring * volume / area, pressure * volume / gas
    filled = area / (2 * spring) * (sqrt(force**2 + 4 * spring * heat * ambient) - force)
    return 2 * pi * sqrt(mass / (spring + area**2 * heat * ambient / filled**2))


@_on(
    *((0.05, 0.15), (100, 50000), (63070, 115600), (990, 1110)),
    *((63.1, 116), (700, 820), (1120, 1680), (9855, 12045)),
)
def borehole(rw, r, tu, hu, tl, hl, length, kw):
    logs = log(r / rw)
    return 2 * pi * tu * (hu - hl) / (logs * (1 + 2 * length * tu / (logs * rw**2 * kw) + tu / tl))


@_on((0, 2 * pi), (0, 1), times=4)
def robot_arm(*x):
    return np.abs((x[1::2] * exp(1j * np.cumsum(x[::2], axis=0))).sum(axis=0))


@_on((0, 1), times=8)
def dette_8(*x):
    sums = np.cumsum(x[2:], axis=0)[1:]
    return SIMULATORS["dette_curved"].formula(*x[:3]) + np.arange(4, 9) @ log(1 + sums)


@_on(
    *((150, 200), (220, 300), (6, 10), (-10, 10), (16, 45)),
    *((0.5, 1), (0.08, 0.18), (2.5, 6), (1700, 2500), (0.025, 0.08)),
)
def wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    slant = cos(np.radians(sweep))
    shape = (aspect / slant**2) ** 0.6 * taper**0.04 * (100 * thickness / slant) ** -0.3
    loads = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loads + area * paint


@_on((-0.5, 0.5), times=20)
def welch(*x):
    slopes = [0, 0.05, 0.08, 0, 1, -0.03, 0.03, 0, -0.09, -0.01, -0.07, 0, 0, -0.04, 0.06, 0]
    bends = 5 * x[11] / (1 + x[0]) + 5 * (x[3] - x[19]) ** 2 + 40 * x[18] ** 3 + 0.25 * x[12] ** 2
    return bends + np.column_stack(x) @ [*slopes, -0.01, -0.03, -5, 0]


@_on((0, 1), times=20)
def morris(*x):
    x, signs = np.column_stack(x), (-1.0) ** np.arange(1, 21)
    w = 2 * np.where(np.isin(np.arange(20), [2, 4, 6]), 1.1 * x / (x + 0.1), x) - 1
    pairs = np.outer(signs, signs)
    pairs[:6, :6] = -15
    triples = np.array([np.poly(-row)[3] for row in w[:, :5]])
    first = w @ np.where(np.arange(20) < 10, 20, signs)
    return first + ((w @ np.triu(pairs, 1)) * w).sum(1) - 10 * triples + 5 * w[:, :4].prod(1)


# For sequential design alone.
OTHERS: dict[str, Simulator] = {}


def _other(factors: int, low: float, high: float) -> Callable[[Callable[..., FloatArray]], None]:
    def register(formula: Callable[..., FloatArray]) -> None:
        OTHERS[formula.__name__] = Simulator(formula, np.array([(low, high)] * factors, float))

    return register


@_other(4, -5, 5)
def styblinski_tang(*x):
    return sum(v**4 - 16 * v**2 + 5 * v for v in x) / 2


@_other(5, -10, 10)
def levy(*x):
    *w, last = 1 + (np.array(x) - 1) / 4
    middle = sum((v - 1) ** 2 * (1 + 10 * sin(pi * v + 1) ** 2) for v in w)
    return sin(pi * w[0]) ** 2 + middle + (last - 1) ** 2 * (1 + sin(2 * pi * last) ** 2)


@_other(8, -5, 10)
def ackley_8(*x):
    return SIMULATORS["ackley"].formula(*x)


@_other(2, 0, 1)
def peak(a, b):
    return a + b + 2 * exp(-60 * ((a - 0.7) ** 2 + (b - 0.3) ** 2))


@_other(3, 0, 1)
def front(a, b, c):
    return np.tanh(15 * (a + 0.5 * b - 0.9)) + 0.5 * c
