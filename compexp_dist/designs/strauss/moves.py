"""The proposals of one sweep. All are of one move, and each leaves the model's law invariant.

A proposal comes with an *allowance*: the rise in U up to which it is accepted. That is an
exponential draw, plus the log of the Hastings ratio.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, outline
from compexp_dist.compiled.random import fill_exponential, fill_uniform, uniform
from compexp_dist.designs.domain import (
    Domain,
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

MOVES = (
    "uniform",  # The paper's move: a new location from lambda.
    "coordinate",  # One new coordinate from lambda.
    "local",  # A short step.
    "local_coordinate",  # A short step along one axis.
)
UNIFORM, COORDINATE, LOCAL, LOCAL_COORDINATE = range(len(MOVES))


class Proposals(NamedTuple):
    """The arrays that each sweep fills. A sweep has as many proposals as there are free points."""

    point: IntArray  # (proposal,): the row of the design that would move
    factor: IntArray  # (proposal,): the coordinate that changes, or the number of factors for all
    locations: FloatArray  # (proposal, factor)
    allowance: FloatArray  # (proposal,): -inf for a location that is not allowed
    log_weight: FloatArray  # (proposal,): from the domain's Python code
    # What making them needs:
    uniforms: FloatArray  # (2, proposal): scratch, for random numbers
    step: FloatArray  # (factor,): scratch
    gaps: Gaps
    scale: FloatArray  # (factor,): the width of the domain along each axis
    shape: FloatArray  # (factor, factor): what local steps follow in a restricted domain, or empty


def proposals_for(model: Model) -> Proposals:
    scale, shape = _scale_and_shape(model.domain)
    return Proposals(
        point=np.empty(model.points, np.uint32),
        factor=np.empty(model.points, np.uint32),
        locations=np.empty((model.points, model.factors)),
        allowance=np.empty(model.points),
        log_weight=np.zeros(model.points),
        uniforms=np.empty((2, model.points)),
        step=np.empty(model.factors),
        gaps=gaps_for(model),
        scale=scale,
        shape=shape,
    )


def _scale_and_shape(domain: Domain) -> tuple[FloatArray, FloatArray]:
    if domain.is_restricted:
        shape = Region(domain).shape
        return np.linalg.norm(shape, axis=1), shape
    no_shape = np.empty((0, 0))
    if not domain.sd:
        return np.ones(domain.factors), no_shape
    # A Gaussian whose mean is outside the cube leaves only a tail within it, which is narrower.
    sd = np.array(domain.sd)
    outside = (np.abs(np.subtract(domain.mean, 0.5)) - 0.5).clip(0)
    return np.minimum(3 * sd / (1 + outside / sd), 1), no_shape


@inline
def propose(
    domain: DomainArrays,
    design: FloatArray,
    random: Array,
    move: int,
    step_size: float,
    in_turn: bool,
    proposals: Proposals,
) -> None:
    """Fill `proposals`: one for each free point `in_turn`, or as in the paper for random points.

    No proposal depends on the fate of another, so all can be made before any is decided. The
    exception is a move that `aims_at_gaps`, each of whose proposals `aim` must complete.
    """
    count, factors = proposals.locations.shape
    fixed_runs = len(design) - count
    fill_exponential(random, proposals.allowance)
    if not in_turn:
        fill_uniform(random, proposals.uniforms[0])
    for i in range(count):
        proposals.point[i] = fixed_runs + (i if in_turn else int(proposals.uniforms[0, i] * count))
        proposals.factor[i] = factors
    if aims_at_gaps(proposals, move):
        _prepare_to_aim(design, fixed_runs, random, proposals)
        return
    if move == UNIFORM:
        fill_places(domain, random, proposals.locations)
    elif move == LOCAL:
        _propose_steps(domain, design[fixed_runs:], random, step_size, proposals)
    else:
        size_or_zero = step_size if move == LOCAL_COORDINATE else 0.0
        _propose_coordinates(domain, design[fixed_runs:], random, size_or_zero, proposals)
    if domain.limits.size:
        for i in range(count):
            if not is_allowed(domain, proposals.locations, i):
                proposals.allowance[i] = -np.inf


@inline
def aims_at_gaps(proposals: Proposals, move: int) -> bool:
    return move == COORDINATE and len(proposals.gaps.margins) > 0


@inline
def _prepare_to_aim(
    design: FloatArray, fixed_runs: int, random: Array, proposals: Proposals
) -> None:
    """Choose one factor for the whole sweep, find its gaps, and draw the numbers for `aim`."""
    factor = int(uniform(random) * design.shape[1])
    for i in range(len(proposals.factor)):
        proposals.factor[i] = factor
    fill_uniform(random, proposals.uniforms[0])
    simd.copy(design[fixed_runs:], proposals.locations)
    gaps.count_cover(proposals.gaps, design, factor)


@inline
def aim(proposals: Proposals, i: int) -> None:
    """Complete proposal i from the gaps as they are now. `gaps.add_point` must follow its fate."""
    factor = proposals.factor[i]
    old = proposals.locations[i, factor]
    gaps.remove_point(proposals.gaps, factor, old)
    new, log_ratio = gaps.draw_coordinate(proposals.gaps, factor, old, proposals.uniforms[0, i])
    proposals.locations[i, factor] = new
    proposals.allowance[i] += log_ratio


@outline
def _propose_coordinates(
    domain: DomainArrays, free: FloatArray, random: Array, step_size: float, proposals: Proposals
) -> None:
    """Change one random coordinate of each free point.

    It takes a step of up to `step_size`, or is drawn afresh from lambda if that is 0.
    """
    fill_uniform(random, proposals.uniforms)
    simd.copy(free, proposals.locations)
    for i in range(len(free)):
        factor = np.uint32(proposals.uniforms[0, i] * free.shape[1])
        proposals.factor[i] = factor
        if step_size:
            old = free[i, factor]
            reach = min(step_size * proposals.scale[factor], 1.0)
            new = _reflect(old + reach * (2 * proposals.uniforms[1, i] - 1))
            if domain.mean.size:
                proposals.allowance[i] += log_density_ratio(domain, int(factor), new, old)
        elif domain.mean.size:
            new = truncated_normal(random, domain.mean[factor], domain.sd[factor])
        else:
            new = proposals.uniforms[1, i]
        proposals.locations[i, factor] = new


@outline
def _propose_steps(
    domain: DomainArrays, free: FloatArray, random: Array, step_size: float, proposals: Proposals
) -> None:
    """Move each free point by a step that is uniform in a box, which `shape` may slant."""
    factors = free.shape[1]
    fill_uniform(random, proposals.locations)  # Each row holds its random numbers until its turn.
    if not (proposals.shape.size or domain.mean.size):  # The same, in a loop that is vectorised.
        reach = min(step_size, 1.0)
        for at in range(free.size):
            step = 2 * proposals.locations.flat[at] - 1
            proposals.locations.flat[at] = _reflect(free.flat[at] + reach * step)
        return
    for i in range(len(free)):
        for factor in range(factors):
            proposals.step[factor] = 2 * proposals.locations[i, factor] - 1
        for factor in range(factors):
            old = free[i, factor]
            if proposals.shape.size:
                new = old
                for axis in range(factors):
                    new += step_size * proposals.shape[factor, axis] * proposals.step[axis]
                if not 0 <= new <= 1:  # Reflection would make a slanted step asymmetric.
                    proposals.allowance[i] = -math.inf
            else:
                reach = min(step_size * proposals.scale[factor], 1.0)
                new = _reflect(old + reach * proposals.step[factor])
            if domain.mean.size:
                proposals.allowance[i] += log_density_ratio(domain, factor, new, old)
            proposals.locations[i, factor] = new


@inline
def _reflect(coordinate: float) -> float:
    """Mirror a coordinate from [-1, 2] into [0, 1], which keeps a step along an axis symmetric."""
    return 1 - abs(1 - abs(coordinate))
