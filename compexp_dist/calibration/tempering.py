"""Finding every mode: particles that go from the prior to the posterior by small powers of the
likelihood, as in sequential Monte Carlo (Del Moral, Doucet and Jasra 2006).

They only shape the chains' proposals, and so may adapt freely.
"""

import itertools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import softmax

from compexp_dist.calibration.mixture import Mixture
from compexp_dist.calibration.moves import (
    EXTRA_UNIFORMS,
    POSTERIOR,
    LogLikelihood,
    Moves,
    Particles,
    Powers,
    step_lengths,
)
from compexp_dist.errors import RunError
from compexp_dist.ndarrays import FloatArray, IntArray

_EFFECTIVE_SHARE = 0.4  # Of the particles, after each rise of the power.
_MOST_RISES = 300
_MOST_ROUNDS, _MOST_FINAL_ROUNDS = 6, 20
_ENOUGH_TRAVEL = 0.6  # The mean, over the particles, of the squared lengths of accepted moves.
_DRIFT_SCORE = 3.0  # A mean drifts if it moves by so many of its standard errors.
_TARGET_ACCEPTANCE, _LEAST_LENGTH, _MOST_LENGTH = 0.3, 0.01, 0.7
_RARE_JUMPS, _STEPS_FOR_RARE_JUMPS = 0.1, 3
_LEAST_DISTINCT = 4
_FLAT_SHARE, _FLATNESS, _FALLS = 0.25, 3.0, 5
_MOST_JUMPS, _MOST_STEPS, _JUMPS_TO_ACCEPT = 8, 12, 1.2
_FREQUENT_JUMPS, _PERIOD_OF_RARE_STEPS = 0.5, 6  # A step costs a call of its own.


class Tuning(NamedTuple):
    """What a chain does between two draws."""

    jumps: int
    steps: int
    length: float
    period: int = 1  # The steps are taken only once in so many draws.


def particle_count(coordinates: int) -> int:
    return int(np.clip(48 * coordinates, 384, 2048))


@dataclass
class _Population:
    log_likelihood: LogLikelihood
    particles: Particles
    random: np.random.Generator
    length: float = _MOST_LENGTH  # Of a step.
    jump_rate: float = 0.0  # In the last round.

    def settle(self, powers: Powers, most_rounds: int) -> None:
        """Move the particles until they have left their starts, and no longer drift."""
        travel = 0.0
        for _ in range(most_rounds):
            before = self.particles
            travel += self.move(powers)
            if travel >= _ENOUGH_TRAVEL and not _has_drifted(before, self.particles):
                return

    def flatten(self, last_power: float) -> None:
        """Take particles of the posterior to a lower power of it, in a few falls."""
        for before, power in itertools.pairwise(np.geomspace(1, last_power, _FALLS + 1).tolist()):
            log_densities = self.particles.log_densities(POSTERIOR)
            rows = _resampled((power - before) * log_densities, self.random)
            self.particles = self.particles.only(rows)
            self.move(Powers(power, power))

    def move(self, powers: Powers) -> float:
        """One round, in which each half moves by a mixture of the other. Returns their travel.

        A mixture of a particle's own half would draw it away from wherever the others are few.
        """
        distinct, copy_of = np.unique(self.particles.normal, axis=0, return_inverse=True)
        if len(distinct) < _LEAST_DISTINCT:
            copy_of = np.arange(len(copy_of))
        is_first = self.random.permutation(copy_of.max() + 1)[copy_of.ravel()] % 2 == 0
        travels, jump_rates = [], []
        for is_moved in (is_first, ~is_first):
            mixture = Mixture.fitted(self.particles.normal[~is_moved]).defended()
            moves = Moves(self.log_likelihood, mixture, powers)
            half, travel = self._moved(moves, self.particles.only(is_moved))
            self.particles = self.particles.with_rows(is_moved, half)
            travels.append(travel)
            jump_rates.append(self.jump_rate)
        self.jump_rate = float(np.mean(jump_rates))
        return float(np.mean(travels))

    def _moved(self, moves: Moves, particles: Particles) -> tuple[Particles, float]:
        shape = (len(particles.normal), EXTRA_UNIFORMS + particles.normal.shape[1])
        uniform = self.random.random(shape)
        particles, is_accepted = moves.decided(particles, moves.jumps(uniform), uniform)
        travel = self.jump_rate = float(is_accepted.mean())
        for _ in range(_STEPS_FOR_RARE_JUMPS if self.jump_rate < _RARE_JUMPS else 1):
            uniform = self.random.random(shape)
            proposed = moves.steps(particles, self.length, uniform)
            particles, is_accepted = moves.decided(particles, proposed, uniform)
            lengths = step_lengths(self.length, uniform)
            travel += float(np.mean(is_accepted * lengths**2))
            if (is_whole := lengths == self.length).any():
                surplus = is_accepted[is_whole].mean() - _TARGET_ACCEPTANCE
                self.length = min(max(self.length * math.exp(surplus), _LEAST_LENGTH), _MOST_LENGTH)
        return particles, travel


def _has_drifted(before: Particles, after: Particles) -> bool:
    """Moves that keep the particles' law change the mean of nothing, but by chance."""
    changes = np.column_stack(after) - np.column_stack(before)
    return bool(
        (np.square(changes.sum(axis=0)) > _DRIFT_SCORE**2 * np.square(changes).sum(axis=0)).any()
    )


def tempered(
    log_likelihood: LogLikelihood, coordinates: int, random: np.random.Generator
) -> Particles:
    normal = random.normal(size=(particle_count(coordinates), coordinates))
    population = _Population(log_likelihood, Particles(normal, log_likelihood(normal)), random)
    if not np.isfinite(population.particles.log_likelihoods).any():
        raise RunError("next to none of the prior meets the constraints; narrow the unknowns")

    power, rises = 0.0, 0
    while power < 1:
        particles, most, rises = population.particles, 1 - power, rises + 1
        rise = _rise(particles.log_likelihoods, most) if rises < _MOST_RISES else most
        power = 1.0 if rise == most else power + rise
        population.particles = particles.only(_resampled(rise * particles.log_likelihoods, random))
        population.settle(Powers(likelihood=power), _MOST_ROUNDS)
    return population.particles


def _rise(log_likelihoods: FloatArray, most: float) -> float:
    """The rise of the power that leaves the wanted share of the particles effective."""
    possible = log_likelihoods[np.isfinite(log_likelihoods)]

    def surplus(log_rise: float) -> float:
        weights = softmax(np.exp(log_rise) * possible)
        return float(1 / np.square(weights).sum() - _EFFECTIVE_SHARE * len(possible))

    if surplus(np.log(most)) >= 0:
        return most
    return float(np.exp(brentq(surplus, -np.log(np.ptp(possible)) - 5, np.log(most), xtol=0.01)))


def _resampled(log_weights: FloatArray, random: np.random.Generator) -> IntArray:
    count = len(log_weights)
    totals = softmax(log_weights).cumsum()
    levels = totals[-1] * (np.arange(count) + random.random()) / count
    return np.asarray(totals.searchsorted(levels, "right"))


def tuned(
    log_likelihood: LogLikelihood, pooled: Particles, random: np.random.Generator
) -> tuple[Mixture, Tuning]:
    """The chains' proposals, from the particles of several populations, which may differ in modes.

    Jumps between those even out their shares. Some proposals then follow a root of the posterior,
    which reaches further along its ridges and into its lesser modes.
    """
    population = _Population(log_likelihood, pooled, random)
    population.settle(POSTERIOR, _MOST_FINAL_ROUNDS)
    settled = population.particles.normal
    population.move(POSTERIOR)
    mixture = Mixture.fitted(np.vstack([settled, population.particles.normal]))
    jump_rate, length = population.jump_rate, population.length

    population.flatten(1 / (1 + _FLATNESS / math.sqrt(settled.shape[1])))
    mixture = mixture.with_share_of(
        Mixture.fitted(population.particles.normal).defended(), _FLAT_SHARE
    )

    jumps = min(math.ceil(_JUMPS_TO_ACCEPT / max(jump_rate, 1e-3)), _MOST_JUMPS)
    lacking_travel = max(_ENOUGH_TRAVEL - jumps * jump_rate, 0)
    steps = np.clip(math.ceil(lacking_travel / (_TARGET_ACCEPTANCE * length**2)), 1, _MOST_STEPS)
    period = _PERIOD_OF_RARE_STEPS if jump_rate > _FREQUENT_JUMPS else 1
    return mixture, Tuning(jumps, int(steps), length, period)
