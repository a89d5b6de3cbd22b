"""A design with the sums of its potentials.

They are summed in fixed point. Integer sums are exact, so the running totals never drift and do
not depend on the order of the points in an index: a chain restarted from its design and random
state alone continues bit for bit.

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

_TERM = np.dtype(
    [
        ("radius", np.float64),
        ("alpha", np.float64),
        ("one", np.int64),  # 1.0 in fixed point
        ("price", np.float64),  # beta / one
        ("width", np.int64),  # its axes
        ("total", np.int64),  # the sum of the potential over pairs
        ("pairs", np.int64),  # the pairs within the radius
        ("listed", np.int64),  # the neighbours of the place that was last measured
        ("proposed", np.int64),  # the sum of the potential over them
        ("searches", np.int64),
    ],
    align=True,
)
_AXIS = np.dtype(
    [
        ("factor", np.uint32),
        ("weight", np.float64),
        ("stretch", np.float64),  # the square root of the weight over the potential's greatest
    ],
    align=True,
)


class Field(NamedTuple):
    unrolled: Constant  # The factors, if the loops of the first potential are to be unrolled.
    is_plain: Constant  # 1 if they are, and that potential is unweighted and the only one.
    design: FloatArray  # (point, factor)
    terms: Array  # (potential,)
    axes: Array  # (potential, axis)
    touched: IntArray  # (factor + 1, potential): a count, then the potentials but the first that a
    # move of that factor changes, cheapest first. The last row is for a move of every factor.
    share: IntArray  # (potential, point): the sum of the potential over the point's neighbours


def empty_field(model: Model, design: FloatArray, unroll: bool) -> Field:
    """The model's existing points and then those of `design`, with nothing summed yet."""
    design = np.vstack([np.reshape(model.existing, (-1, model.factors)), design])
    count, potentials = len(design), model.potentials
    one = 1 << min(52, 62 - (count * count // 2).bit_length())
    terms = np.zeros(len(potentials), _TERM)
    axes = np.zeros((len(potentials), max(len(p.axes) for p in potentials)), _AXIS)
    for t, p in enumerate(potentials):
        width, heaviest = len(p.axes), max(p.weights)
        terms[t] = (p.radius, p.alpha, one, p.beta / one, width, 0, 0, 0, 0, 0)
        own = axes[t, :width]
        own["factor"], own["weight"] = p.axes, p.weights
        own["stretch"] = np.sqrt(own["weight"] / heaviest)
    touched = np.zeros((model.factors + 1, len(potentials)), np.uint32)
    for t in sorted(range(1, len(potentials)), key=lambda t: len(potentials[t].axes)):
        for factor in (*potentials[t].axes, model.factors):
            touched[factor, 0] += 1
            touched[factor, touched[factor, 0]] = t
    is_plain = unroll and len(potentials) == 1 and set(potentials[0].weights) == {1}
    return Field(
        constant(model.factors * unroll),
        constant(is_plain),
        np.array(design, np.float64, order="C"),
        terms,
        axes,
        touched,
        np.zeros((len(potentials), count), np.int64),
    )


@inline
def width_of(field: Field, t: int) -> int:
    return len(field.unrolled) if len(field.unrolled) and t == 0 else int(field.terms[t].width)


@inline
def factor_of(field: Field, t: int, k: int) -> int:
    return k if len(field.unrolled) and t == 0 else int(field.axes[t, k].factor)


@inline
def stretched(field: Field, t: int, places: FloatArray, row: int, k: int) -> float:
    """A coordinate in which distances are Euclidean. It lies within 1/2 of 0."""
    stretch = 1.0 if len(field.is_plain) else field.axes[t, k].stretch
    return float((places[row, factor_of(field, t, k)] - 0.5) * stretch)


@inline
def pair_value(field: Field, t: int, places: FloatArray, row: int, other: int) -> int:
    """The potential between places[row] and a point, or -1 beyond the radius."""
    term, squared = field.terms[t], 0.0
    for k in range(width_of(field, t)):
        factor = factor_of(field, t, k)
        gap = places[row, factor] - field.design[other, factor]
        squared += gap * gap * (1.0 if len(field.is_plain) else field.axes[t, k].weight)
    if squared > term.radius * term.radius:
        return -1
    overlap = max(1 - math.sqrt(squared) / term.radius, 0.0)
    if term.alpha == 0.5:
        overlap = math.sqrt(overlap)
    elif term.alpha != 1:
        overlap = math.pow(overlap, term.alpha)
    return int(overlap * term.one + 0.5)
