"""The proposals of one sweep. All are of one move, and each leaves the model's law invariant.

A proposal comes with an allowance: the rise in U up to which it is accepted. That is an
exponential draw, plus the log of the Hastings ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, outline
from compexp_dist.compiled.random import fill_exponential, fill_uniform
from compexp_dist.designs.domain import (
    Ground,
    fill_places,
    is_allowed,
    log_density_ratio,
    truncated_normal,
)
from compexp_dist.designs.region import region_of
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import Array, FloatArray, IntArray

# The paper's new place from lambda; one coordinate from lambda; a short step; one along one axis.
MOVES = ("uniform", "coordinate", "local", "local_coordinate")
JUMP, COORDINATE, LOCAL, LOCAL_COORDINATE = range(4)


class Offers(NamedTuple):
    point: IntArray  # (offer,): the row of the design
    factor: IntArray  # (offer,): the coordinate that changes, or the number of factors for all
    places: FloatArray  # (offer, factor)
    allowance: FloatArray  # (offer,): -inf for a place that is not allowed
    log_weight: FloatArray  # (offer,): from the domain's Python code
    chance: FloatArray  # (2, offer): scratch
    step: FloatArray  # (factor,): scratch
    scale: FloatArray  # (factor,): the width of the domain along each axis
    shape: FloatArray  # (factor, factor): what local steps follow instead, if it is restricted


def offers_for(model: Model) -> Offers:
    points, factors, domain = model.points, model.factors, model.domain
    scale, shape = np.ones(factors), np.empty((0, 0))
    if domain.is_restricted:
        shape = region_of(domain).shape
        scale = np.linalg.norm(shape, axis=1)
    elif domain.sd:
        sd, outside = np.array(domain.sd), np.abs(np.subtract(domain.mean, 0.5)) - 0.5
        scale = np.minimum(3 * sd / (1 + outside.clip(0) / sd), 1)
    return Offers(
        np.empty(points, np.uint32),
        np.empty(points, np.uint32),
        np.empty((points, factors)),
        np.empty(points),
        np.zeros(points),
        np.empty((2, points)),
        np.empty(factors),
        scale,
        shape,
    )


@outline
def propose(
    ground: Ground,
    design: FloatArray,
    random: Array,
    move: int,
    size: float,
    in_turn: bool,
    offers: Offers,
) -> None:
    """One offer to each free point `in_turn`, or as in the paper to points drawn at random.

    In turn, no offer depends on the fate of another, so all can be made before any is decided.
    """
    (count, factors), fixed = offers.places.shape, len(design) - len(offers.places)
    fill_exponential(random, offers.allowance)
    if not in_turn:
        fill_uniform(random, offers.chance[0])
    for i in range(count):
        offers.point[i] = fixed + (i if in_turn else int(offers.chance[0, i] * count))
        offers.factor[i] = factors
    if move == JUMP:
        fill_places(ground, random, offers.places)
    elif move == LOCAL:
        _steps(ground, design[fixed:], random, size, offers)
    else:
        _along_axes(
            ground, design[fixed:], random, size if move == LOCAL_COORDINATE else 0.0, offers
        )
    for i in range(count if ground.limits.size else 0):
        if not is_allowed(ground, offers.places, i):
            offers.allowance[i] = -np.inf


@inline
def _reflected(x: float) -> float:
    """For a step of at most 1. Reflection keeps a step along an axis symmetric."""
    return 1 - abs(1 - abs(x))


@outline
def _along_axes(
    ground: Ground, free: FloatArray, random: Array, size: float, offers: Offers
) -> None:
    """A step of up to `size`, or a fresh coordinate if that is 0."""
    fill_uniform(random, offers.chance)
    simd.copy(free, offers.places)
    for i in range(len(free)):
        k = offers.factor[i] = np.uint32(offers.chance[0, i] * free.shape[1])
        new = offers.chance[1, i]
        if size:
            new = _reflected(free[i, k] + min(size * offers.scale[k], 1.0) * (2 * new - 1))
            if ground.mean.size:
                offers.allowance[i] += log_density_ratio(ground, int(k), new, free[i, k])
        elif ground.mean.size:
            new = truncated_normal(random, ground.mean[k], ground.sd[k])
        offers.places[i, k] = new


@outline
def _steps(ground: Ground, free: FloatArray, random: Array, size: float, offers: Offers) -> None:
    places, factors = offers.places, free.shape[1]
    fill_uniform(random, places)
    for i in range(len(free)):
        for k in range(factors):
            offers.step[k] = 2 * places[i, k] - 1
        for k in range(factors):
            if offers.shape.size:
                new = free[i, k]
                for j in range(factors):
                    new += size * offers.shape[k, j] * offers.step[j]
                if not 0 <= new <= 1:  # Reflection would make a slanted step asymmetric.
                    offers.allowance[i] = -math.inf
            else:
                new = _reflected(free[i, k] + min(size * offers.scale[k], 1.0) * offers.step[k])
            if ground.mean.size:
                offers.allowance[i] += log_density_ratio(ground, k, new, free[i, k])
            places[i, k] = new
