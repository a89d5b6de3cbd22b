"""Test simulators of the literature. Each takes a column for each factor, in its own units.

Their formulas and ranges are the usual ones, as in Surjanovic and Bingham's Virtual Library of
Simulation Experiments. The constants of Genz's families, `jump`, `peak` and `front` are our own.
"""

from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy import cos, exp, log, pi, sin, sqrt
from scipy.stats import qmc

from compexp_dist.ndarrays import FloatArray

Formula = Callable[..., FloatArray]


class Simulator(NamedTuple):
    """A formula and its ranges. It is called with points of the unit cube, as (point, factor)."""

    formula: Formula
    ranges: FloatArray  # (factor, low or high)

    @property
    def factors(self) -> int:
        return len(self.ranges)

    def __call__(self, unit: FloatArray) -> FloatArray:
        low, high = self.ranges.T
        points = low + unit * (high - low)
        return self.formula(*points.T)


# Both are filled by `_simulator`. Some suites seed a simulator by its position here.
SIMULATORS: dict[str, Simulator] = {}
SEQUENTIAL_ONLY: dict[str, Simulator] = {}  # More simulators, for sequential design alone.

# The emulator's priors and search were chosen on these alone. The others are "held out".
TUNED_ON = (
    "branin",
    "franke",
    "goldstein_price",
    "ishigami",
    "jump",
    "dette_curved",
    "park",
    "genz_continuous",
    "friedman",
    "sobol_g",
    "hartmann6",
    "borehole",
    "robot_arm",
    "welch",
)


def label_of(name: str) -> str:
    """How a simulator is named in a row of the table."""
    label = f"`{name}`, {SIMULATORS[name].factors} factors"
    return f"{label}, tuned on" if name in TUNED_ON else label


class ValidationSet(NamedTuple):
    points: FloatArray
    responses: FloatArray
    true_mean: float


@cache
def validation_set(name: str) -> ValidationSet:
    """A simulator's responses at 2,048 Sobol points, and its mean over 65,536."""
    simulator = SIMULATORS[name]
    points = qmc.Sobol(simulator.factors, rng=0).random_base2(16)
    responses = simulator(points)
    return ValidationSet(points[:2048], responses[:2048], float(responses.mean()))


def _simulator(
    *ranges: Sequence[float], times: int = 1, among: dict[str, Simulator] = SIMULATORS
) -> Callable[[Formula], Formula]:
    """Register a formula under its name. Its factors have these ranges, repeated `times` times."""

    def register(formula: Formula) -> Formula:
        among[formula.__name__] = Simulator(formula, np.array(ranges * times, float))
        return formula

    return register


@_simulator((-5, 10), (0, 15))
def branin(a, b):
    valley = b - 5.1 / (4 * pi**2) * a**2 + 5 / pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * pi)) * cos(a) + 10


@_simulator((0, 1), times=2)
def currin(a, b):
    ratio = np.polyval([2300, 1900, 2092, 60], a) / np.polyval([100, 500, 4, 20], a)
    return (1 - exp(-1 / (2 * np.maximum(b, 1e-9)))) * ratio


@_simulator((0, 9), times=2)
def franke(a, b):
    return (
        0.75 * exp(-((a - 2) ** 2) / 4 - (b - 2) ** 2 / 4)
        + 0.75 * exp(-((a + 1) ** 2) / 49 - (b + 1) / 10)
        + 0.5 * exp(-((a - 7) ** 2) / 4 - (b - 3) ** 2 / 4)
        - 0.2 * exp(-((a - 4) ** 2) - (b - 7) ** 2)
    )


@_simulator((-2, 2), (-1, 1))
def camel(a, b):
    return (4 - 2.1 * a**2 + a**4 / 3) * a**2 + a * b + (4 * b**2 - 4) * b**2


@_simulator((-2, 2), times=2)
def goldstein_price(a, b):
    first = 19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2
    second = 18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2
    return (1 + (a + b + 1) ** 2 * first) * (30 + (2 * a - 3 * b) ** 2 * second)


@_simulator((-2, 6), times=2)
def gramacy_lee(a, b):
    return a * exp(-(a**2) - b**2)


@_simulator((-pi, pi), times=3)
def ishigami(a, b, c):
    return sin(a) + 7 * sin(b) ** 2 + 0.1 * c**4 * sin(a)


def _hartmann(x, widths, centres):
    """A sum of four Gaussian wells. Their centres are in ten-thousandths."""
    gaps = np.column_stack(x)[:, None] - 1e-4 * np.array(centres)
    return -exp(-(widths * gaps**2).sum(axis=2)) @ [1, 1.2, 3, 3.2]


@_simulator((0, 1), times=3)
def hartmann3(*x):
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _hartmann(x, [[3, 10, 30], [0.1, 10, 35]] * 2, centres)


@_simulator((0, 1), times=3)
def jump(a, b, c):
    return sin(3 * a) + b * c + 1.5 * (a + 0.5 * b > 0.8)


@_simulator((0, 1), times=3)
def genz_discontinuous(a, b, c):
    return exp(a + 0.7 * b + 0.5 * c) * (a < 0.7) * (b < 0.8)


@_simulator((-5, 5), times=3)
def ackley(*x):
    mean_square = np.mean(np.square(x), axis=0)
    mean_cosine = np.mean(cos(2 * pi * np.array(x)), axis=0)
    return 20 + np.e - 20 * exp(-0.2 * sqrt(mean_square)) - exp(mean_cosine)


@_simulator((0, 1), times=3)
def dette_curved(a, b, c):
    valley = a - 2 + 8 * b - 8 * b**2
    return 4 * valley**2 + (3 - 4 * b) ** 2 + 16 * sqrt(c + 1) * (2 * c - 1) ** 2


@_simulator((1e-9, 1), times=4)
def park(a, b, c, d):
    return (sqrt(a**2 + (b + c**2) * d) - a) / 2 + (a + 3 * d) * exp(1 + sin(c))


@_simulator((-2, 2), times=4)
def rosenbrock(*x):
    return sum(100 * (b - a**2) ** 2 + (a - 1) ** 2 for a, b in pairwise(x))


@_simulator((0, 1), times=4)
def genz_continuous(*x):
    return exp(-np.abs(np.column_stack(x) - [0.4, 0.55, 0.3, 0.7]) @ [3, 2, 1.5, 1])


@_simulator((0, 1), times=4)
def genz_corner(*x):
    return (1 + np.column_stack(x) @ [0.8, 0.6, 0.4, 0.2]) ** -5


@_simulator((0, 1), times=5)
def friedman(a, b, c, d, e):
    return 10 * sin(pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e


@_simulator((0, 1), times=5)
def genz_oscillatory(*x):
    return cos(0.6 * pi + np.column_stack(x) @ [3, 2.4, 1.8, 1.2, 0.6])


@_simulator((0, 1), times=6)
def sobol_g(*x):
    a = np.array([0, 0.5, 3, 9, 99, 99])
    return np.prod((np.abs(4 * np.column_stack(x) - 2) + a) / (1 + a), axis=1)


@_simulator((50, 150), (25, 70), (0.5, 3), (1.2, 2.5), (0.25, 1.2), (50, 300))
def otl_circuit(rb1, rb2, rf, rc1, rc2, beta):
    """The midpoint voltage of a push-pull circuit, from five resistances and a current gain."""
    base = 12 * rb2 / (rb1 + rb2)
    gain = beta * (rc2 + 9)
    return ((base + 0.74) * gain + 11.35 * rf + 0.74 * rf * gain / rc1) / (gain + rf)


@_simulator((0, 1), times=6)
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


@_simulator(
    (30, 60), (0.005, 0.02), (0.002, 0.01), (1000, 5000), (9e4, 11e4), (290, 296), (340, 360)
)
def piston(mass, area, volume, spring, pressure, ambient, gas):
    """The time of a piston's cycle. `ambient` and `gas` are temperatures."""
    force = pressure * area + 19.62 * mass - spring * volume / area
    amount = pressure * volume / gas
    filled = area / (2 * spring) * (sqrt(force**2 + 4 * spring * amount * ambient) - force)
    return 2 * pi * sqrt(mass / (spring + area**2 * amount * ambient / filled**2))


@_simulator(
    (0.05, 0.15),  # rw, the borehole's radius
    (100, 50000),  # r, the radius of influence
    (63070, 115600),  # tu, the upper aquifer's transmissivity
    (990, 1110),  # hu, its head
    (63.1, 116),  # tl, the lower aquifer's transmissivity
    (700, 820),  # hl, its head
    (1120, 1680),  # length
    (9855, 12045),  # kw, the borehole's conductivity
)
def borehole(rw, r, tu, hu, tl, hl, length, kw):
    """The flow of water through a borehole between two aquifers."""
    log_ratio = log(r / rw)
    resistance = log_ratio * (1 + 2 * length * tu / (log_ratio * rw**2 * kw) + tu / tl)
    return 2 * pi * tu * (hu - hl) / resistance


@_simulator((0, 2 * pi), (0, 1), times=4)
def robot_arm(*x):
    """The reach of an arm of four segments, each with an angle and a length."""
    angles = np.cumsum(x[::2], axis=0)
    lengths = x[1::2]
    return np.abs((lengths * exp(1j * angles)).sum(axis=0))


@_simulator((0, 1), times=8)
def dette_8(*x):
    partial_sums = np.cumsum(x[2:], axis=0)[1:]  # x3 + ... + xi, for i from 4 to 8.
    return dette_curved(*x[:3]) + np.arange(4, 9) @ log(1 + partial_sums)


@_simulator(
    (150, 200),  # area
    (220, 300),  # fuel
    (6, 10),  # aspect
    (-10, 10),  # sweep, in degrees
    (16, 45),  # pressure
    (0.5, 1),  # taper
    (0.08, 0.18),  # thickness
    (2.5, 6),  # load
    (1700, 2500),  # gross
    (0.025, 0.08),  # paint
)
def wing_weight(area, fuel, aspect, sweep, pressure, taper, thickness, load, gross, paint):
    slant = cos(np.radians(sweep))
    shape = (aspect / slant**2) ** 0.6 * taper**0.04 * (100 * thickness / slant) ** -0.3
    loads = fuel**0.0035 * pressure**0.006 * (load * gross) ** 0.49
    return 0.036 * area**0.758 * shape * loads + area * paint


@_simulator((-0.5, 0.5), times=20)
def welch(*x):
    slopes = [
        0, 0.05, 0.08, 0, 1, -0.03, 0.03, 0, -0.09, -0.01,
        -0.07, 0, 0, -0.04, 0.06, 0, -0.01, -0.03, -5, 0,
    ]  # fmt: skip
    bends = 5 * x[11] / (1 + x[0]) + 5 * (x[3] - x[19]) ** 2 + 40 * x[18] ** 3 + 0.25 * x[12] ** 2
    return bends + np.column_stack(x) @ slopes


@_simulator((0, 1), times=20)
def morris(*x):
    """A polynomial of degree 4 in w, which is the factors scaled to [-1, 1], three of them bent."""
    points = np.column_stack(x)
    is_bent = np.isin(np.arange(20), [2, 4, 6])
    w = 2 * np.where(is_bent, 1.1 * points / (points + 0.1), points) - 1

    signs = (-1.0) ** np.arange(1, 21)
    singles = w @ np.where(np.arange(20) < 10, 20, signs)
    pair_coefficients = np.outer(signs, signs)
    pair_coefficients[:6, :6] = -15
    pairs = ((w @ np.triu(pair_coefficients, 1)) * w).sum(axis=1)
    # The sum over all products of three of the first five is a coefficient of prod(t + w_i).
    triples = np.array([np.poly(-row)[3] for row in w[:, :5]])
    quadruple = w[:, :4].prod(axis=1)
    return singles + pairs - 10 * triples + 5 * quadruple


@_simulator((-5, 5), times=4, among=SEQUENTIAL_ONLY)
def styblinski_tang(*x):
    return sum(xi**4 - 16 * xi**2 + 5 * xi for xi in x) / 2


@_simulator((-10, 10), times=5, among=SEQUENTIAL_ONLY)
def levy(*x):
    *w, last = 1 + (np.array(x) - 1) / 4
    middle = sum((wi - 1) ** 2 * (1 + 10 * sin(pi * wi + 1) ** 2) for wi in w)
    return sin(pi * w[0]) ** 2 + middle + (last - 1) ** 2 * (1 + sin(2 * pi * last) ** 2)


@_simulator((-5, 10), times=8, among=SEQUENTIAL_ONLY)
def ackley_8(*x):
    return ackley(*x)


@_simulator((0, 1), times=2, among=SEQUENTIAL_ONLY)
def peak(a, b):
    return a + b + 2 * exp(-60 * ((a - 0.7) ** 2 + (b - 0.3) ** 2))


@_simulator((0, 1), times=3, among=SEQUENTIAL_ONLY)
def front(a, b, c):
    return np.tanh(15 * (a + 0.5 * b - 0.9)) + 0.5 * c
