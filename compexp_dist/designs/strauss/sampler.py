"""A Markov chain of Strauss designs, and the state from which it starts or resumes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.domain import scatter
from compexp_dist.designs.region import Region
from compexp_dist.designs.strauss import tempering
from compexp_dist.designs.strauss.draws import Draws
from compexp_dist.designs.strauss.energy import Index, add_points, empty_index
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.moves import MOVES, proposals_for
from compexp_dist.designs.strauss.pattern import empty_pattern
from compexp_dist.designs.strauss.screen.arrays import Screen
from compexp_dist.designs.strauss.sweeps import (
    NOT_PROPOSED,
    ChainArrays,
    propose_sweep,
    run_sweeps,
)
from compexp_dist.designs.strauss.tuning import initial_tuning
from compexp_dist.ndarrays import Array, FloatArray, IntArray

_BATCH_BYTES = 1 << 20
_SPARSE_BATCH_BYTES = 1 << 23  # If most of its designs are never written.
_SPREADING_SWEEPS = 200
_NO_REPULSION = Potential(axes=(0,), weights=(1.0,), radius=1e-12, gamma=1.0, alpha=0.0)


class State(NamedTuple):
    """All that a chain needs to continue, between sweeps. A store keeps it under these names."""

    design: FloatArray  # The free points.
    random: Array  # The generator's state.
    tuning: FloatArray
    visits: FloatArray = np.empty(0)  # Empty unless the chain is tempered.

    def tempered(self) -> "State":
        """This state as the start of a tempered chain."""
        return self._replace(visits=np.zeros(tempering.VISITS))


def first_state(model: Model, random: Array) -> State:
    """A state of independent points from lambda, or nearly so where the domain is restricted."""
    random = random.copy()
    design = np.empty((model.points, model.factors))
    scatter(model.domain.arrays, random, design)
    if not model.domain.is_restricted:
        return State(design, random, initial_tuning(model))
    # Draw from a sample of the domain. Sweeps without repulsion then part the points that coincide.
    sample = Region(model.domain).places
    design = sample[np.random.default_rng(random).integers(len(sample), size=model.points)]
    independent = Model(model.points, model.domain, (_NO_REPULSION,))
    chain = Chain(independent, State(design, random, initial_tuning(model)), auto=True)
    chain.advance(_SPREADING_SWEEPS, tune=True)
    return chain.state._replace(tuning=initial_tuning(model))


class Chain:
    """A chain in memory, with all moves if `auto`, or else with the paper's alone.

    The choice of an empty `index` changes the speed, and no number.
    """

    def __init__(self, model: Model, state: State, auto: bool, index: Index | None = None) -> None:
        self._domain = model.domain
        self._needs_python = model.domain.needs_python
        self._fixed = len(model.existing)
        self._index = index = index or empty_index(model, state.design, in_turn=auto)
        self._pattern = empty_pattern(model, state.design)
        filed = index.adjacency if isinstance(index, Screen) else index
        add_points(filed, self._pattern, self._fixed)
        self._arrays = ChainArrays(
            domain=model.domain.arrays,
            proposals=proposals_for(model),
            random=state.random.copy(),
            tuning=state.tuning.copy(),
            visits=state.visits.copy(),
            max_discount=tempering.greatest_discount(model) if state.visits.size else 0.0,
            log_weight=np.zeros(model.total),
            counts=np.zeros((2, len(MOVES)), np.int64),
            auto=auto,
            is_isotropic=len(set(model.potentials[0].weights)) == 1,
        )
        if self._needs_python:
            self._arrays.log_weight[self._fixed :] = model.domain.log_weight(state.design)

    @property
    def state(self) -> State:
        """The chain's own arrays, which change as it runs on."""
        free_points = self._pattern.design[self._fixed :]
        return State(free_points, self._arrays.random, self._arrays.tuning, self._arrays.visits)

    @property
    def counts(self) -> IntArray:
        """The proposals and the acceptances of each move: (2, move)."""
        return self._arrays.counts

    def advance(self, sweeps: int, tune: bool = False) -> None:
        """Run without recording. With `tune`, the chain's law is not yet the model's."""
        discarded = Draws.empty(1, self._pattern.design, keeps_all=False)
        self._fill(discarded, thin=sweeps, tune=tune)

    def draws(self, count: int, thin: int = 1, keeps_all: bool = True) -> Iterator[Draws]:
        """Record `count` states, `thin` sweeps apart. Each batch overwrites the one before."""
        batch_bytes = _BATCH_BYTES if keeps_all else _SPARSE_BATCH_BYTES
        batch_size = max(1, min(count, batch_bytes // self._pattern.design.nbytes))
        buffer = Draws.empty(batch_size, self._pattern.design, keeps_all)
        for done in range(0, count, batch_size):
            batch = buffer.view(0, count - done)
            self._fill(batch, thin, tune=False)
            yield batch

    def _fill(self, batch: Draws, thin: int, tune: bool) -> None:
        if not self._needs_python:
            run_sweeps(self._index, self._pattern, self._arrays, NOT_PROPOSED, thin, tune, batch)
            return
        for draw in range(len(batch.energy)):
            out = batch.view(draw, draw + 1)
            sweeps_left = thin
            while sweeps_left:
                if self._sweep_through_python(tune, out):
                    sweeps_left -= 1

    def _sweep_through_python(self, tune: bool, out: Draws) -> bool:
        """Run a sweep whose proposals the domain's Python code weighs. Returns if it counts."""
        move = propose_sweep(self._pattern.design, self._arrays)
        proposals = self._arrays.proposals
        is_allowed = proposals.allowance > -np.inf
        if is_allowed.any():
            locations = proposals.locations[is_allowed]
            proposals.log_weight[is_allowed] = self._domain.log_weight(locations)
        return run_sweeps(self._index, self._pattern, self._arrays, move, 1, tune, out)
