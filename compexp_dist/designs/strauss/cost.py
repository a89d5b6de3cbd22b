"""How long the sampler takes, roughly. It decides the size of shards, and no result."""

import bisect
import math
from dataclasses import replace

from compexp_dist.designs.strauss.cells import cheapest_grid
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.screen.arrays import BLOCK, suits

_PYTHON_SECONDS = 1e-4  # What a sweep adds if it must call the domain's Python code.
# A typical radius is one of these powers of the ratio, from about 1e-13 to 1e9.
_RADIUS_RATIO = 1.02
_RADIUS_POWERS = range(-1500, 1100)


def expected_neighbours(potential: Potential, points: int) -> float:
    """About how many of so many uniform points lie within the radius of a random location.

    It is the lesser of two approximations. A normal law suits a large radius or many axes, and the
    volume of a ball suits a radius that seldom reaches the cube's faces.
    """
    dimension = len(potential.axes)
    # On each axis, the squared gap has a mean of 1/6, and a variance of 1.4 times that squared.
    mean_squared_distance = sum(potential.weights) / 6
    ratio = min(potential.radius, 1e9) ** 2 / mean_squared_distance
    # The cube root of a squared distance over its mean is nearly normal (Wilson and Hilferty 1931).
    variance = 1.4 / (9 * dimension)
    by_normal = math.erfc(-(ratio ** (1 / 3) - 1 + variance) / math.sqrt(2 * variance)) / 2
    if dimension > 20:
        return points * by_normal
    by_ball = (math.pi * ratio * dimension / 6) ** (dimension / 2) / math.gamma(dimension / 2 + 1)
    return points * min(by_normal, by_ball)


def sweep_seconds(model: Model) -> float:
    if suits(model):  # The paper's move alone has no screen, and takes half as long again.
        (main,) = model.potentials
        neighbour_ns = 12 + 1.5 * model.factors if main.alpha else 3
        blocks = model.total / BLOCK + 1
        screened_ns = 17 + 2 * model.factors + blocks * (1 + 0.5 * model.factors)
        screened_ns += expected_neighbours(main, model.total) * neighbour_ns
        return model.points * screened_ns * 1e-9
    proposal_ns = 25 + 3.0 * model.factors
    for potential in model.potentials:
        dimension = len(potential.axes)
        block_ns = 4 + 1.6 * dimension
        neighbour_ns = 20 + 3 * dimension if potential.alpha else 3
        proposal_ns += cheapest_grid(potential, model.total).blocks_per_search * block_ns
        proposal_ns += expected_neighbours(potential, model.total) * neighbour_ns
    seconds = model.points * proposal_ns * 1e-9
    if model.domain.needs_python:
        seconds += _PYTHON_SECONDS
    return seconds


def typical_radius(model: Model) -> float:
    """A main radius within which a random location has about two neighbours."""

    def neighbours_at(power: int) -> float:
        potential = replace(model.potentials[0], radius=_RADIUS_RATIO**power)
        return expected_neighbours(potential, model.total)

    wanted = min(2.0, model.total / 2)
    position = bisect.bisect(_RADIUS_POWERS[:-1], wanted, key=neighbours_at)
    return _RADIUS_RATIO ** _RADIUS_POWERS[position]
