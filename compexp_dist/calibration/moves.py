"""Metropolis moves that leave a mixture q as it is, for a target of prior times likelihood.

A *jump* is an independent draw from q, and takes a chain between modes. A *step* stays near, within
one component (Cotter, Roberts, Stuart and White 2013). Both are reversible for q, so each is
accepted by the ratio of the *weights*, target over q.

A move takes a row of uniform numbers: for the component, for the decision, and for each coordinate.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri, softmax

from compexp_dist.calibration.mixture import Mixture
from compexp_dist.ndarrays import Array, FloatArray

LogLikelihood = Callable[[FloatArray], FloatArray]

EXTRA_UNIFORMS = 2
_LEAST_UNIFORM = 2.0**-54


class Particles(NamedTuple):
    normal: FloatArray
    log_likelihoods: FloatArray

    def only(self, rows: Array | slice) -> "Particles":
        return Particles(self.normal[rows], self.log_likelihoods[rows])

    def replaced(self, is_replaced: Array, others: "Particles") -> "Particles":
        return Particles(
            np.where(is_replaced[:, None], others.normal, self.normal),
            np.where(is_replaced, others.log_likelihoods, self.log_likelihoods),
        )


@dataclass(frozen=True, eq=False)
class Moves:
    log_likelihood: LogLikelihood
    mixture: Mixture
    power: float = 1.0  # Of the likelihood in the target.

    def evaluated(self, normal: FloatArray) -> Particles:
        return Particles(normal, self.log_likelihood(normal))

    def log_weights(self, particles: Particles) -> FloatArray:
        log_prior = -np.square(particles.normal).sum(axis=1) / 2
        log_target = log_prior + self.power * particles.log_likelihoods
        return np.asarray(log_target - self.mixture.log_density(particles.normal))

    def jumps(self, uniform: FloatArray) -> Particles:
        """Proposals that do not depend on where a chain is, so that many can be made at once."""
        chances = np.broadcast_to(self.mixture.weights, (len(uniform), len(self.mixture.weights)))
        means, offsets = self._component_draws(chances, uniform)
        return self.evaluated(means + offsets)

    def steps(self, current: Particles, length: float, uniform: FloatArray) -> Particles:
        """Proposals near the current points. A length of 1 forgets those, but for the component."""
        chances = softmax(self.mixture.log_terms(current.normal), axis=1)
        means, offsets = self._component_draws(chances, uniform)
        kept = np.sqrt(1 - length**2) * (current.normal - means)
        return self.evaluated(means + kept + length * offsets)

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


def accepts(
    log_weights: FloatArray, proposed_log_weights: FloatArray, uniform: FloatArray
) -> Array:
    return np.asarray(log_weights + np.log1p(-uniform[:, 1]) < proposed_log_weights)
