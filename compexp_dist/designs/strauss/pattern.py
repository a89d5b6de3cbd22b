"""A point pattern: a design, with the running sums of its potentials.

The *value* of a pair under a potential is (1 - r/radius)^alpha, and two points are *neighbours* if
r <= radius. Values are summed in fixed point. Integer sums are exact, so the running totals never
drift and do not depend on the order of the points in an index: a chain restarted from its design
and random state alone continues bit for bit.

An index measures distances in float32, but only to sort points into "surely near", "surely far"
and "in doubt", with a margin that bounds its rounding. Every decision is that of float64.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.cpu import Constant, constant
from compexp_dist.compiled.jit import inline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

MAIN = 0  # The number of the main potential.
_BEYOND_RADIUS = -1

# A potential's parameters and running sums.
_TERM = np.dtype(
    [
        ("radius", np.float64),
        ("alpha", np.float64),
        ("fixed_one", np.int64),  # 1.0 in fixed point
        ("to_energy", np.float64),  # beta / fixed_one, which turns a sum of values into energy
        ("dimension", np.int64),  # the number of its axes
        ("pair_sum", np.int64),  # the sum of the values of all pairs
        ("pairs", np.int64),  # the number of pairs within the radius
        ("measured_pairs", np.int64),  # the neighbours of the location that was last measured
        ("measured_sum", np.int64),  # the sum of its values with them
        ("searches", np.int64),  # a count of searches for neighbours, which is the cost of moves
    ],
    align=True,
)
# One axis of a potential.
_AXIS = np.dtype(
    [
        ("factor", np.uint32),
        ("weight", np.float64),
        ("stretch", np.float64),  # the square root of the weight over the potential's greatest
    ],
    align=True,
)


class Pattern(NamedTuple):
    plain_flag: Constant  # 1 or 0, and known at compile time: see `is_plain`.
    design: FloatArray  # (point, factor)
    terms: Array  # (potential,) of _TERM
    axes: Array  # (potential, axis) of _AXIS
    affected: IntArray  # (factor + 1, potential): see `_affected_margins`
    point_sums: IntArray  # (potential, point): the sum of the point's values with its neighbours


def empty_pattern(model: Model, design: FloatArray) -> Pattern:
    """The model's existing points and then those of `design`, with nothing summed yet."""
    design = np.vstack([np.reshape(model.existing, (-1, model.factors)), design])
    return Pattern(
        plain_flag=constant(int(model.is_plain)),
        design=np.array(design, np.float64, order="C"),
        terms=_empty_terms(model, len(design)),
        axes=_axes(model),
        affected=_affected_margins(model),
        point_sums=np.zeros((len(model.potentials), len(design)), np.int64),
    )


def _empty_terms(model: Model, points: int) -> Array:
    # As many bits as a double has, or fewer if the sum over all pairs could overflow an int64.
    most_pairs = points * points // 2
    fixed_one = 1 << min(52, 62 - most_pairs.bit_length())
    terms = np.zeros(len(model.potentials), _TERM)
    for term, potential in zip(terms, model.potentials, strict=True):
        term["radius"] = potential.radius
        term["alpha"] = potential.alpha
        term["fixed_one"] = fixed_one
        term["to_energy"] = potential.beta / fixed_one
        term["dimension"] = len(potential.axes)
    return terms


def _axes(model: Model) -> Array:
    most_axes = max(len(potential.axes) for potential in model.potentials)
    axes = np.zeros((len(model.potentials), most_axes), _AXIS)
    for row, potential in zip(axes, model.potentials, strict=True):
        used = row[: len(potential.axes)]
        used["factor"] = potential.axes
        used["weight"] = potential.weights
        used["stretch"] = np.sqrt(used["weight"] / max(potential.weights))
    return axes


def _affected_margins(model: Model) -> IntArray:
    """A row for each factor: how many margins a move of it changes, then those, cheapest first.

    The last row is for a move of all factors at once.
    """
    potentials = model.potentials
    margins = sorted(range(1, len(potentials)), key=lambda number: len(potentials[number].axes))
    affected = np.zeros((model.factors + 1, len(potentials)), np.uint32)
    for margin in margins:
        for factor in (*potentials[margin].axes, model.factors):
            affected[factor, 0] += 1
            affected[factor, affected[factor, 0]] = margin
    return affected


@inline
def is_plain(pattern: Pattern) -> bool:
    """Whether the kernel is compiled for a lone, unweighted potential."""
    return len(pattern.plain_flag) > 0


@inline
def dimension_of(pattern: Pattern, potential: int) -> int:
    """The number of a potential's axes."""
    if is_plain(pattern):
        return int(pattern.design.shape[1])
    return int(pattern.terms[potential].dimension)


@inline
def factor_of(pattern: Pattern, potential: int, axis: int) -> int:
    """The factor that is this axis of a potential."""
    if is_plain(pattern):
        return axis
    return int(pattern.axes[potential, axis].factor)


@inline
def stretched(
    pattern: Pattern, potential: int, locations: FloatArray, row: int, axis: int
) -> float:
    """A coordinate of locations[row], scaled so that the potential's distance is Euclidean.

    It is centred too, and lies within 1/2 of 0.
    """
    stretch = 1.0 if is_plain(pattern) else pattern.axes[potential, axis].stretch
    return float((locations[row, factor_of(pattern, potential, axis)] - 0.5) * stretch)


@inline
def squared_distance(
    pattern: Pattern,
    potential: int,
    locations: FloatArray,
    row: int,
    others: FloatArray,
    other: int,
) -> float:
    """From locations[row] to others[other], as a potential measures it."""
    squared = 0.0
    for axis in range(dimension_of(pattern, potential)):
        factor = factor_of(pattern, potential, axis)
        gap = locations[row, factor] - others[other, factor]
        weight = 1.0 if is_plain(pattern) else pattern.axes[potential, axis].weight
        squared += gap * gap * weight
    return squared


@inline
def overlap_power(overlap: float, alpha: float) -> float:
    if alpha == 0.5:
        return math.sqrt(overlap)
    return overlap if alpha == 1 else math.pow(overlap, alpha)


@inline
def pair_value(
    pattern: Pattern, potential: int, locations: FloatArray, row: int, other: int
) -> int:
    """The fixed-point value of locations[row] with a point. It is negative beyond the radius."""
    term = pattern.terms[potential]
    squared = squared_distance(pattern, potential, locations, row, pattern.design, other)
    if squared > term.radius * term.radius:
        return _BEYOND_RADIUS
    overlap = max(1 - math.sqrt(squared) / term.radius, 0.0)
    return int(overlap_power(overlap, term.alpha) * term.fixed_one + 0.5)
