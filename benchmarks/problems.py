"""Standard problems with limits, and with several objectives. All objectives are minimised.

The G problems are from Liang et al. (2006), the three engineering designs from Coello (2000), and
the vehicle from Liao et al. (2008). The fronts' reference points are those in common use.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks.simulators import SIMULATORS
from compexp_dist.ndarrays import FloatArray


class Problem(NamedTuple):
    # It takes a column for each factor. It gives the objectives, and then outputs that must not
    # be above 0.
    function: Callable[..., Sequence[FloatArray]]
    ranges: Sequence[tuple[float, float]]
    first_runs: int  # The size of the design that all the methods start from.
    budget: int  # The runs in all.
    minimum: float = math.nan  # Of one objective.
    reference: Sequence[float] = ()  # For the hypervolume of several.

    @property
    def objectives(self) -> int:
        return len(self.reference) or 1

    def __call__(self, points: FloatArray) -> FloatArray:
        """The outputs as (point, output), at points of the unit cube."""
        lows, highs = np.transpose(self.ranges)
        return np.column_stack(self.function(*(lows + points * (highs - lows)).T))


def hypervolume(losses: FloatArray, reference: Sequence[float]) -> float:
    """The volume between these points and the reference, summed over slices along the last axis."""
    losses = losses[(losses < reference).all(axis=1)]
    if not len(losses) or len(reference) == 1:
        return float(reference[0] - losses.min(initial=reference[0]))
    losses = losses[losses[:, -1].argsort()]
    depths = np.diff(losses[:, -1], append=reference[-1])
    areas = [hypervolume(losses[: row + 1, :-1], reference[:-1]) for row in range(len(losses))]
    return float(depths @ areas)


def _g24(x, y):
    return (
        -x - y,
        -2 * x**4 + 8 * x**3 - 8 * x**2 + y - 2,
        -4 * x**4 + 32 * x**3 - 88 * x**2 + 96 * x + y - 36,
    )


def _gramacy(x, y):
    """Gramacy et al. (2016). Its wavy limit has three local optima."""
    wave = 0.5 * np.sin(2 * np.pi * (x**2 - 2 * y))
    return x + y, 1.5 - x - 2 * y - wave, x**2 + y**2 - 1.5


def _welded_beam(weld, seam, height, width):
    load, length, young, rigidity = 6000, 14, 30e6, 12e6
    cost = 1.10471 * weld**2 * seam + 0.04811 * height * width * (length + seam)
    radius = np.hypot(seam, weld + height) / 2
    inertia = 2 * math.sqrt(2) * weld * seam * (seam**2 / 12 + (weld + height) ** 2 / 4)
    direct = load / (math.sqrt(2) * weld * seam)
    twisting = load * (length + seam / 2) * radius / inertia
    shear = np.sqrt(direct**2 + direct * twisting * seam / radius + twisting**2)
    stress = 6 * load * length / (width * height**2)
    sag = 4 * load * length**3 / (young * height**3 * width)
    relief = 1 - height / (2 * length) * math.sqrt(young / (4 * rigidity))
    buckling = 4.013 * young * height * width**3 / (6 * length**2) * relief
    return cost, shear - 13_600, stress - 30_000, weld - width, sag - 0.25, load - buckling


def _pressure_vessel(shell, head, radius, length):
    cost = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    cost += 3.1661 * shell**2 * length + 19.84 * shell**2 * radius
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return cost, 0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume


def _spring(wire, coil, turns):
    shear = (4 * coil**2 - wire * coil) / (12_566 * (coil * wire**3 - wire**4))
    return (
        (turns + 2) * coil * wire**2,
        1 - coil**3 * turns / (71_785 * wire**4),
        shear + 1 / (5108 * wire**2) - 1,
        1 - 140.45 * wire / (coil**2 * turns),
        (coil + wire) / 1.5 - 1,
    )


def _hartmann6_in_a_ball(*columns):
    """Letham et al. (2019)."""
    points = np.column_stack(columns)
    return SIMULATORS["hartmann6"](points), np.linalg.norm(points, axis=1) - 1


def _branin_currin(u, v):
    points = np.column_stack([u, v])
    return SIMULATORS["branin"](points), SIMULATORS["currin"](points)


def _branin_currin_in_a_disc(u, v):
    return *_branin_currin(u, v), 225 * ((u - 0.5) ** 2 + (v - 0.5) ** 2) - 50


def _zdt3(first, *others):
    """Zitzler, Deb and Thiele (2000). Its front has five pieces."""
    distance = 1 + 9 * np.mean(others, axis=0)
    share = first / distance
    return first, distance * (1 - np.sqrt(share) - share * np.sin(10 * np.pi * first))


def _dtlz2(objectives: int, *columns):
    """Deb, Thiele, Laumanns and Zitzler (2002). Its front is a part of the unit sphere."""
    radius = 1 + sum((column - 0.5) ** 2 for column in columns[objectives - 1 :])
    values = []
    for column in columns[: objectives - 1]:
        values.append(radius * np.sin(np.pi * column / 2))
        radius = radius * np.cos(np.pi * column / 2)
    return [radius, *reversed(values)]


def dtlz2(objectives: int) -> Callable[..., list[FloatArray]]:
    return partial(_dtlz2, objectives)


def _vehicle(a, b, c, d, e):
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    shock = 6.5856 + 1.15 * a - 1.0427 * b + 0.9738 * c + 0.8364 * d
    shock += -0.3695 * a * d + 0.0861 * a * e + 0.3628 * b * d
    shock += -0.1106 * a**2 - 0.3437 * c**2 + 0.1764 * d**2
    intrusion = -0.0551 + 0.0181 * a + 0.1024 * b + 0.0421 * c - 0.0073 * a * b + 0.024 * b * c
    intrusion += -0.0118 * b * d - 0.0204 * c * d - 0.008 * c * e - 0.0241 * b**2 + 0.0109 * d**2
    return mass, shock, intrusion


def _binh_korn(x, y):
    """Binh and Korn (1997)."""
    near, far = 4 * x**2 + 4 * y**2, (x - 5) ** 2 + (y - 5) ** 2
    return near, far, (x - 5) ** 2 + y**2 - 25, 7.7 - (x - 8) ** 2 - (y + 3) ** 2


_UNIT = (0.0, 1.0)

WITH_LIMITS = {
    "g24": Problem(_g24, [(0, 3), (0, 4)], 10, 30, -5.50801327159536),
    "gramacy": Problem(_gramacy, [_UNIT] * 2, 10, 30, 0.5997880520),
    "spring": Problem(_spring, [(0.05, 2), (0.25, 1.3), (2, 15)], 12, 40, 0.012665232788),
    "welded_beam": Problem(
        _welded_beam, [(0.125, 2), (0.1, 10), (0.1, 10), (0.1, 2)], 16, 48, 1.724852308597
    ),
    "pressure_vessel": Problem(
        _pressure_vessel, [(0.0625, 6.1875)] * 2 + [(10, 200)] * 2, 16, 48, 5885.3327736
    ),
    "hartmann6_in_a_ball": Problem(_hartmann6_in_a_ball, [_UNIT] * 6, 20, 60, -3.32236801),
}

WITH_FRONTS = {
    "branin_currin": Problem(_branin_currin, [_UNIT] * 2, 10, 42, reference=(18, 6)),
    "branin_currin_in_a_disc": Problem(
        _branin_currin_in_a_disc, [_UNIT] * 2, 10, 42, reference=(80, 12)
    ),
    "binh_korn": Problem(_binh_korn, [(0, 5), (0, 3)], 10, 30, reference=(140, 55)),
    "zdt3": Problem(_zdt3, [_UNIT] * 4, 12, 44, reference=(1.1, 1.1)),
    "dtlz2": Problem(dtlz2(3), [_UNIT] * 5, 16, 44, reference=(1.1, 1.1, 1.1)),
    "vehicle": Problem(_vehicle, [(1, 3)] * 5, 12, 36, reference=(1864.72, 11.82, 0.2904)),
}
