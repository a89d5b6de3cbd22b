"""The proposals of one sweep. All are of one move, and each leaves the model's law invariant.

A proposal comes with an allowance: the rise in U up to which it is accepted. That is an
exponential draw, plus the log of the Hastings ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, outline
from compexp_dist.compiled.random import fill_exponential, fill_uniform, uniform
from compexp_dist.designs.domain import (
    DomainArrays,
    fill_places,
    is_allowed,
    log_density_ratio,
    truncated_normal,
)
from compexp_dist.designs.region import Region
from compexp_dist.designs.strauss import gaps
from compexp_dist.designs.strauss.gaps import Gaps, gaps_for
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

# The paper's new place from lambda; one coordinate from lambda; a short step; one along one axis.
MOVES = ("uniform", "coordinate", "local", "local_coordinate")
JUMP, COORDINATE, LOCAL, LOCAL_COORDINATE = range(4)


class Proposals(NamedTuple):
    point: IntArray  # (offer,): the row of the design
    factor: IntArray  # (offer,): the coordinate that changes, or the number of factors for all
    places: FloatArray  # (offer, factor)
    allowance: FloatArray  # (offer,): -inf for a place that is not allowed
    log_weight: FloatArray  # (offer,): from the domain's Python code
    chance: FloatArray  # (2, offer): scratch
    step: FloatArray  # (factor,): scratch
    gaps: Gaps
    scale: FloatArray  # (factor,): the width of the domain along each axis
    shape: FloatArray  # (factor, factor): what local steps follow instead, if it is restricted


def proposals_for(model: Model) -> Proposals:
    points, factors, domain = model.points, model.factors, model.domain
    scale, shape = np.ones(factors), np.empty((0, 0))
    if domain.is_restricted:
        shape = Region(domain).shape
        scale = np.linalg.norm(shape, axis=1)
    elif domain.sd:
        sd, outside = np.array(domain.sd), np.abs(np.subtract(domain.mean, 0.5)) - 0.5
        scale = np.minimum(3 * sd / (1 + outside.clip(0) / sd), 1)
    return Proposals(
        np.empty(points, np.uint32),
        np.empty(points, np.uint32),
        np.empty((points, factors)),
        np.empty(points),
        np.zeros(points),
        np.empty((2, points)),
        np.empty(factors),
        gaps_for(model),
        scale,
        shape,
    )


@inline
def propose(
    domain: DomainArrays,
    design: FloatArray,
    random: Array,
    move: int,
    size: float,
    in_turn: bool,
    proposals: Proposals,
) -> None:
    """One offer to each free point `in_turn`, or as in the paper to points drawn at random.

    In turn, no proposal depends on the fate of another, so all can be made before any is decided.
    Only those that `are_aimed` wait for `aim`.
    """
    (count, factors), fixed = proposals.places.shape, len(design) - len(proposals.places)
    fill_exponential(random, proposals.allowance)
    if not in_turn:
        fill_uniform(random, proposals.chance[0])
    for i in range(count):
        proposals.point[i] = fixed + (i if in_turn else int(proposals.chance[0, i] * count))
        proposals.factor[i] = factors
    if are_aimed(proposals, move):
        _along_one_axis(design, random, proposals)
        return
    if move == JUMP:
        fill_places(domain, random, proposals.places)
    elif move == LOCAL:
        _steps(domain, design[fixed:], random, size, proposals)
    else:
        _along_axes(
            domain, design[fixed:], random, size if move == LOCAL_COORDINATE else 0.0, proposals
        )
    for i in range(count if domain.limits.size else 0):
        if not is_allowed(domain, proposals.places, i):
            proposals.allowance[i] = -np.inf


@inline
def are_aimed(proposals: Proposals, move: int) -> bool:
    return move == COORDINATE and len(proposals.gaps.margins) > 0


@inline
def _along_one_axis(design: FloatArray, random: Array, proposals: Proposals) -> None:
    factor = int(uniform(random) * design.shape[1])
    for i in range(len(proposals.factor)):
        proposals.factor[i] = factor
    fill_uniform(random, proposals.chance[0])
    simd.copy(design[len(design) - len(proposals.places) :], proposals.places)
    gaps.find(proposals.gaps, design, factor)


@inline
def aim(proposals: Proposals, i: int) -> None:
    """Complete an offer. `gaps.lay` must follow, once it is decided."""
    places, k = proposals.places, proposals.factor[i]
    places[i, k], log_ratio = gaps.lift(proposals.gaps, k, places[i, k], proposals.chance[0, i])
    proposals.allowance[i] += log_ratio


@inline
def _reflected(x: float) -> float:
    """For a step of at most 1. Reflection keeps a step along an axis symmetric."""
    return 1 - abs(1 - abs(x))


@outline
def _along_axes(
    domain: DomainArrays, free: FloatArray, random: Array, size: float, proposals: Proposals
) -> None:
    """A step of up to `size`, or a fresh coordinate if that is 0."""
    fill_uniform(random, proposals.chance)
    simd.copy(free, proposals.places)
    for i in range(len(free)):
        k = proposals.factor[i] = np.uint32(proposals.chance[0, i] * free.shape[1])
        new = proposals.chance[1, i]
        if size:
            new = _reflected(free[i, k] + min(size * proposals.scale[k], 1.0) * (2 * new - 1))
            if domain.mean.size:
                proposals.allowance[i] += log_density_ratio(domain, int(k), new, free[i, k])
        elif domain.mean.size:
            new = truncated_normal(random, domain.mean[k], domain.sd[k])
        proposals.places[i, k] = new


@outline
def _steps(
    domain: DomainArrays, free: FloatArray, random: Array, size: float, proposals: Proposals
) -> None:
    places, factors = proposals.places, free.shape[1]
    fill_uniform(random, places)
    for i in range(len(free)):
        for k in range(factors):
            proposals.step[k] = 2 * places[i, k] - 1
        for k in range(factors):
            if proposals.shape.size:
                new = free[i, k]
                for j in range(factors):
                    new += size * proposals.shape[k, j] * proposals.step[j]
                if not 0 <= new <= 1:  # Reflection would make a slanted step asymmetric.
                    proposals.allowance[i] = -math.inf
            else:
                new = _reflected(
                    free[i, k] + min(size * proposals.scale[k], 1.0) * proposals.step[k]
                )
            if domain.mean.size:
                proposals.allowance[i] += log_density_ratio(domain, k, new, free[i, k])
            places[i, k] = new
