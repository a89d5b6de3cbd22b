"""Metropolis moves that leave a mixture q as it is, for a target of prior times likelihood.

A *jump* is an independent draw from q, and takes a chain between modes. A *step* stays near, within
one component (Cotter, Roberts, Stuart and White 2013). Both are reversible for q, so each is
accepted by the ratio of the *weights*, target over q.

A move takes a row of uniform numbers: for its component, its decision, its length and each
coordinate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from compexp_dist.calibration.mixture import Mixture
from compexp_dist.ndarrays import Array, FloatArray

LogLikelihood = Callable[[FloatArray], FloatArray]

EXTRA_UNIFORMS = 3
_SHORT_STEPS, _SHORTEST_SHARE = 0.3, 0.003  # How many steps are shortened, and at most to what.
_LEAST_UNIFORM = 2.0**-54


class Powers(NamedTuple):
    """The target is the product of these powers."""

    prior: float = 1.0
    likelihood: float = 1.0


POSTERIOR = Powers()


class Particles(NamedTuple):
    normal: FloatArray
    log_likelihoods: FloatArray

    def only(self, rows: Array | slice) -> "Particles":
        return Particles(self.normal[rows], self.log_likelihoods[rows])

    def log_densities(self, powers: Powers) -> FloatArray:
        log_prior = -np.square(self.normal).sum(axis=1) / 2
        return np.asarray(powers.prior * log_prior + powers.likelihood * self.log_likelihoods)

    def with_rows(self, rows: Array, others: "Particles") -> "Particles":
        normal, log_likelihoods = self.normal.copy(), self.log_likelihoods.copy()
        normal[rows], log_likelihoods[rows] = others
        return Particles(normal, log_likelihoods)

    def replaced(self, is_replaced: Array, others: "Particles") -> "Particles":
        return self.with_rows(is_replaced, others.only(is_replaced))


@dataclass(frozen=True, eq=False)
class Moves:
    log_likelihood: LogLikelihood
    mixture: Mixture
    powers: Powers = POSTERIOR

    def evaluated(self, normal: FloatArray) -> Particles:
        return Particles(normal, self.log_likelihood(normal))

    def log_weights(self, particles: Particles) -> FloatArray:
        log_target = particles.log_densities(self.powers)
        return log_target - self.mixture.log_density(particles.normal)

    def jumps(self, uniform: FloatArray) -> Particles:
        """Proposals that do not depend on where a chain is, so that many can be made at once."""
        chances = np.broadcast_to(self.mixture.weights, (len(uniform), len(self.mixture.weights)))
        means, offsets = self._component_draws(chances, uniform)
        return self.evaluated(means + offsets)

    def steps(self, current: Particles, length: float, uniform: FloatArray) -> Particles:
        """Proposals near the current points. A length of 1 forgets those, but for the component."""
        chances = softmax(self.mixture.log_terms(current.normal), axis=1)
        means, offsets = self._component_draws(chances, uniform)
        lengths = step_lengths(length, uniform)[:, None]
        kept = np.sqrt(1 - lengths**2) * (current.normal - means)
        return self.evaluated(means + kept + lengths * offsets)

    def _component_draws(
        self, chances: FloatArray, uniform: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """The mean of a component that is drawn by these chances, and a deviation from it."""
        components = (chances.cumsum(axis=1)[:, :-1] <= uniform[:, :1]).sum(axis=1)
        normal = ndtri(uniform[:, EXTRA_UNIFORMS:].clip(_LEAST_UNIFORM))
        offsets = (self.mixture.roots[components] * normal[:, None]).sum(axis=2)
        return self.mixture.means[components], offsets

    def decided(
        self, current: Particles, proposed: Particles, uniform: FloatArray
    ) -> tuple[Particles, Array]:
        """The next points, and whether each is the proposed one."""
        is_accepted = accepts(self.log_weights(current), self.log_weights(proposed), uniform)
        return current.replaced(is_accepted, proposed), is_accepted


def step_lengths(length: float, uniform: FloatArray) -> FloatArray:
    """Some steps are far shorter, for a point in a narrow place that no component has."""
    return np.asarray(length * _SHORTEST_SHARE ** (1 - uniform[:, 2] / _SHORT_STEPS).clip(0))


def accepts(
    log_weights: FloatArray, proposed_log_weights: FloatArray, uniform: FloatArray
) -> Array:
    return np.asarray(log_weights + np.log1p(-uniform[:, 1]) < proposed_log_weights)
