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
    """The model with one more potential for each factor, on the distance in that factor alone."""
    margins = [Potential((axis,), (1.0,), radius, gamma, alpha) for axis in range(model.factors)]
    return replace(model, potentials=(*model.potentials, *margins))


def pairs_and_energy(model: Model, designs):
    """Each design's number of pairs within the first potential's radius, and its energy.

    `designs` is (..., point, factor), with the existing points first. A pair of two existing points
    does not count. A pair at a distance r within a potential's radius adds
    -log(gamma) (1 - r / radius)^alpha to the energy.
    """
    earlier, later = np.triu_indices(model.total, 1)
    has_new_point = later >= len(model.existing)
    gaps = designs[..., earlier[has_new_point], :] - designs[..., later[has_new_point], :]

    close_pairs = []
    energy = 0.0
    for potential in model.potentials:
        r = np.sqrt((gaps[..., potential.axes] ** 2 * potential.weights).sum(axis=-1))
        is_close = r <= potential.radius
        strengths = np.where(is_close, np.abs(1 - r / potential.radius) ** potential.alpha, 0)
        close_pairs.append(is_close.sum(axis=-1))
        energy -= np.log(potential.gamma) * strengths.sum(axis=-1)
    return close_pairs[0], energy


def started(model, auto, seed=1, index=None, tempered=False):
    """A chain of the model at its first state, before any burn-in."""
    state = first_state(model, stream(seed, 0))
    if tempered:
        state = state.tempered()
    return Chain(model, state, auto, index)


def recorded(chain, count, thin=1):
    """The designs, the pairs and the energies of a chain's next `count` draws."""
    batches = []
    for batch in chain.draws(count, thin):
        batches.append([part.copy() for part in batch[:3]])  # The chain reuses its buffers.
    return [np.concatenate(parts) for parts in zip(*batches, strict=True)]
