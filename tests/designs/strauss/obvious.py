"""The model's definition, pair by pair."""

from dataclasses import replace

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.strauss.model import Model, Potential
from compexp_dist.designs.strauss.sampler import Chain, first_state
from compexp_dist.space import Space


def plain(points, factors, radius, gamma, alpha=0.0):
    """The model with one potential, on the Euclidean distance."""
    potential = Potential(tuple(range(factors)), (1.0,) * factors, radius, gamma, alpha)
    return Model(points, Domain(Space.cube(factors)), (potential,))


def with_margins(model, radius, gamma=0.01, alpha=0.0):
    margins = (Potential((k,), (1.0,), radius, gamma, alpha) for k in range(model.factors))
    return replace(model, potentials=(*model.potentials, *margins))


def pairs_and_energy(model: Model, designs):
    """Of (..., point, factor) designs whose existing points come first."""
    i, j = np.triu_indices(model.total, 1)
    i, j = i[j >= len(model.existing)], j[j >= len(model.existing)]
    gaps, near, energy = designs[..., i, :] - designs[..., j, :], [], 0.0
    for p in model.potentials:
        r = np.sqrt((gaps[..., p.axes] ** 2 * p.weights).sum(axis=-1))
        near.append((r <= p.radius).sum(axis=-1))
        energy -= np.log(p.gamma) * ((r <= p.radius) * np.abs(1 - r / p.radius) ** p.alpha).sum(
            axis=-1
        )
    return near[0], energy


def started(model, auto, seed=1, unroll=False, index=None, tempered=False):
    state = first_state(model, stream(seed, 0))
    return Chain(model, state.tempered() if tempered else state, auto, unroll, index)


def recorded(chain, count, thin=1):
    """Designs, pairs and energy."""
    batches = [[part.copy() for part in batch[:3]] for batch in chain.draws(count, thin)]
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]
