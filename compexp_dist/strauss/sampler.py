"""Algorithm 1 of Franco et al.: Metropolis-Hastings, one point at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.compiled.jit import kernel, outline
from compexp_dist.compiled.random import fill_uniform
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.strauss.energy import Field, energy, field_of, try_move
from compexp_dist.strauss.model import Model

_BATCH_BYTES = 1 << 22


class Draws(NamedTuple):
    """Consecutive recorded states of a chain."""

    designs: FloatArray  # (draw, point, factor)
    pairs: FloatArray
    energy: FloatArray


class Chain:
    """A chain in memory. `design` and `random` are its whole state.

    `unroll` compiles the sampler for this number of factors. That takes seconds, once on each
    machine, and changes the speed but no number.
    """

    def __init__(
        self, model: Model, design: FloatArray, random: Array, unroll: bool = False
    ) -> None:
        self.random = random.copy()
        self.accepted = 0
        self._field = field_of(model, design, unroll)
        self._places = np.empty((model.points, model.factors))
        self._chance = np.empty((model.points, 2))

    @classmethod
    def start(cls, model: Model, random: Array, unroll: bool = False) -> "Chain":
        """A chain that starts from independent uniform points."""
        random, design = random.copy(), np.empty((model.points, model.factors))
        _scatter(random, design)
        return cls(model, design, random, unroll)

    @property
    def design(self) -> FloatArray:
        return self._field.design

    def advance(self, sweeps: int) -> None:
        """Run without recording."""
        for _ in self.draws(1, sweeps):
            pass

    def draws(self, count: int, thin: int = 1) -> Iterator[Draws]:
        """Record `count` states, `thin` sweeps apart. Each batch overwrites the one before."""
        size = max(1, min(count, _BATCH_BYTES // self.design.nbytes))
        buffers = np.empty((size, *self.design.shape)), np.empty(size), np.empty(size)
        for done in range(0, count, size):
            batch = Draws(*(buffer[: count - done] for buffer in buffers))
            self.accepted += _run(self._field, self.random, self._places, self._chance, thin, batch)
            yield batch


@kernel
def _scatter(random: Array, design: FloatArray) -> None:
    fill_uniform(random, design)


@kernel
def _run(
    field: Field, random: Array, places: FloatArray, chance: FloatArray, thin: int, out: Draws
) -> int:
    return _record(field, random, places, chance, thin, out)


@outline
def _record(
    field: Field, random: Array, places: FloatArray, chance: FloatArray, thin: int, out: Draws
) -> int:
    points, factors = places.shape
    accepted = 0
    for draw in range(len(out.energy)):
        for _ in range(thin):
            fill_uniform(random, places)
            fill_uniform(random, chance)
            for step in range(points):
                # Accepting with probability exp(-rise) is allowing an exponential rise.
                chance[step, 1] = -math.log(1 - chance[step, 1])
            for step in range(points):
                point: Any = np.uint32(chance[step, 0] * points)
                accepted += try_move(field, point, factors, places, step, chance[step, 1])
        snapshot = out.designs[draw]
        for i in range(snapshot.size):
            snapshot.flat[i] = field.design.flat[i]
        out.pairs[draw], out.energy[draw] = field.terms[0].pairs, energy(field)
    return accepted
