"""Algorithms 1 and 2 of Franco et al.: Metropolis-Hastings, one point at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.designs.domain import DomainArrays, scatter
from compexp_dist.designs.region import Region
from compexp_dist.designs.strauss import gaps, tempering
from compexp_dist.designs.strauss.energy import (
    Index,
    empty_index,
    energy,
    fill,
    searching,
    try_move,
)
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.moves import (
    JUMP,
    MOVES,
    Proposals,
    aim,
    are_aimed,
    proposals_for,
    propose,
)
from compexp_dist.designs.strauss.pattern import Field, empty_field
from compexp_dist.designs.strauss.tuning import SIZE, learn, pick, untuned
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_BATCH_BYTES = 1 << 20
_SPREADING_SWEEPS = 200


class State(NamedTuple):
    """All that a chain is, between sweeps."""

    design: FloatArray  # The free points.
    random: Array
    tuning: FloatArray
    visits: FloatArray = np.empty(0)  # Empty unless the chain is tempered.

    def tempered(self) -> "State":
        return self._replace(visits=np.zeros(tempering.VISITS))


class Draws(NamedTuple):
    """Consecutive recorded states of a chain."""

    designs: FloatArray  # (draw, point, factor), the existing points first
    pairs: FloatArray
    energy: FloatArray
    suspects: Array  # (draw, point): a mask that includes the closest pair


class _Parts(NamedTuple):
    domain: DomainArrays
    proposals: Proposals
    random: Array
    tuning: FloatArray
    visits: FloatArray
    most_relief: float
    log_weight: FloatArray  # (point,): from the domain's Python code
    counts: IntArray  # (2, move): proposed, accepted
    auto: bool
    is_isotropic: bool


def first_state(model: Model, random: Array) -> State:
    """Independent points from lambda, or nearly so where the domain is restricted."""
    random, design = random.copy(), np.empty((model.points, model.factors))
    scatter(model.domain.arrays, random, design)
    if not model.domain.is_restricted:
        return State(design, random, untuned(model))
    places = Region(model.domain).places
    design = places[np.random.default_rng(random).integers(len(places), size=model.points)]
    # Sweeps with no repulsion part the points that drew the same place.
    free = Model(model.points, model.domain, (Potential((0,), (1.0,), 1e-12, 1.0, 0.0),))
    chain = Chain(free, State(design, random, untuned(model)), auto=True)
    chain.advance(_SPREADING_SWEEPS, tune=True)
    return chain.state._replace(tuning=untuned(model))


class Chain:
    """A chain in memory, with all moves if `auto`, or else with the paper's alone.

    `unroll` compiles the sampler for this number of factors. That takes seconds, once on each
    machine, and changes the speed but no number. Nor does the choice of an empty `index`.
    """

    def __init__(
        self,
        model: Model,
        state: State,
        auto: bool,
        unroll: bool = False,
        index: Index | None = None,
    ) -> None:
        self._fixed = len(model.existing)
        self._weigh = model.domain.log_weight if model.domain.needs_python else None
        self._index = index or empty_index(model, unroll)
        self._field = empty_field(model, state.design, unroll)
        fill(self._index, self._field, self._fixed)
        self._parts = _Parts(
            model.domain.arrays,
            proposals_for(model),
            state.random.copy(),
            state.tuning.copy(),
            state.visits.copy(),
            tempering.most_relief(model) if state.visits.size else 0.0,
            np.zeros(model.total),
            np.zeros((2, len(MOVES)), np.int64),
            auto,
            len(set(model.potentials[0].weights)) == 1,
        )
        if self._weigh:
            self._parts.log_weight[self._fixed :] = self._weigh(state.design)

    @property
    def state(self) -> State:
        parts = self._parts
        return State(self._field.design[self._fixed :], parts.random, parts.tuning, parts.visits)

    @property
    def counts(self) -> IntArray:
        """The proposals and the acceptances of each move: (2, move)."""
        return self._parts.counts

    def advance(self, sweeps: int, tune: bool = False) -> None:
        """Run without recording. With `tune`, the chain's law is not yet the model's."""
        self._fill(self._buffers(1), sweeps, tune)

    def draws(self, count: int, thin: int = 1) -> Iterator[Draws]:
        """Record `count` states, `thin` sweeps apart. Each batch overwrites the one before."""
        size = max(1, min(count, _BATCH_BYTES // self._field.design.nbytes))
        buffers = self._buffers(size)
        for done in range(0, count, size):
            batch = Draws(*(buffer[: count - done] for buffer in buffers))
            self._fill(batch, thin, False)
            yield batch

    def _buffers(self, size: int) -> Draws:
        shape = (size, *self._field.design.shape)
        return Draws(np.empty(shape), np.empty(size), np.empty(size), np.empty(shape[:2], np.bool_))

    def _fill(self, batch: Draws, thin: int, tune: bool) -> None:
        index, field, parts = self._index, self._field, self._parts
        if self._weigh is None:
            _run(index, field, parts, -1, thin, tune, batch)
            return
        proposals = parts.proposals
        for draw in range(len(batch.energy)):
            one, left = Draws(*(buffer[draw : draw + 1] for buffer in batch)), thin
            while left:
                move = _propose_alone(field.design, parts)
                if (allowed := proposals.allowance > -np.inf).any():
                    proposals.log_weight[allowed] = self._weigh(proposals.places[allowed])
                left -= _run(index, field, parts, move, 1, tune, one)


@kernel
def _propose_alone(design: FloatArray, parts: _Parts) -> int:
    return _propose(design, parts)


@inline
def _propose(design: FloatArray, parts: _Parts) -> int:
    move = pick(parts.tuning, uniform(parts.random)) if parts.auto else JUMP
    size = parts.tuning[move, SIZE]
    propose(parts.domain, design, parts.random, move, size, parts.auto, parts.proposals)
    return move


@kernel
def _run(
    index: Index, field: Field, parts: _Parts, proposed: int, thin: int, tune: bool, out: Draws
) -> bool:
    """`proposed` is the move whose proposals are made, or -1. False if its sweep does not count."""
    return _record(index, field, parts, proposed, thin, tune and parts.auto, out)


@outline
def _record(
    index: Index, field: Field, parts: _Parts, proposed: int, thin: int, tune: bool, out: Draws
) -> bool:
    for draw in range(len(out.energy)):
        left = thin
        while left:
            move = _propose(field.design, parts) if proposed < 0 else proposed
            relief = 0.0
            if parts.most_relief:
                relief = tempering.relief_of(parts.visits, parts.most_relief, tune)
            _decide(index, field, parts, move, relief, tune)
            has_close_pair = field.terms[0].pairs > 0
            if parts.most_relief and tune:
                tempering.visit(parts.visits, has_close_pair, relief)
            if not (relief and has_close_pair) or uniform(parts.random) < math.exp(-relief):
                left -= 1
            elif proposed >= 0:
                return False
        simd.copy(field.design, out.designs[draw])
        out.pairs[draw], out.energy[draw] = field.terms[0].pairs, energy(field)
        # The closest pair has the highest potential, unless the metric is stretched.
        everyone = field.terms[0].total == 0 or not parts.is_isotropic
        for point in range(len(field.design)):
            out.suspects[draw, point] = everyone | (field.share[0, point] > 0)
    return True


@inline
def _decide(
    index: Index, field: Field, parts: _Parts, move: int, relief: float, tune: bool
) -> None:
    proposals, (count, factors) = parts.proposals, parts.proposals.places.shape
    accepted, stirred, travelled = 0, 0.0, 0.0
    level, searched = (energy(field), searching(field)) if tune else (0.0, 0)
    is_aimed = not len(field.is_plain) and are_aimed(proposals, move)
    for number in range(count):
        i: Any = np.uint32(number)
        point, factor, distance = proposals.point[i], proposals.factor[i], 0.0
        if is_aimed:
            aim(proposals, i)
        allowance = proposals.allowance[i] + (proposals.log_weight[i] - parts.log_weight[point])
        if relief:
            allowance = tempering.relieved(allowance, energy(field), relief)
        for k in range(factors if tune else 0):
            distance += (proposals.places[i, k] - field.design[point, k]) ** 2
        if allowance > -np.inf and try_move(
            index, field, point, factor, proposals.places, i, allowance
        ):
            accepted += 1
            parts.log_weight[point] = proposals.log_weight[i]
            if tune:
                stirred, level = stirred + (energy(field) - level) ** 2, energy(field)
                travelled += distance
        if is_aimed:
            gaps.lay(proposals.gaps, factor, field.design[point, factor])
    parts.counts[0, move] += count
    parts.counts[1, move] += accepted
    if tune:
        cost = 4 + (searching(field) - searched) / count
        learn(parts.tuning, move, accepted / count, stirred, travelled, cost)
