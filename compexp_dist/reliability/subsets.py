"""Subset simulation (Au and Beck 2001), with the adaptive moves of Papaioannou et al. (2015).

A population of normals is cut down to its tenth of greatest excess, and is spread again over all
that has as much. That is repeated until it lies where the excess is positive.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray

Excess = Callable[[FloatArray], FloatArray]  # Of each row of normals.

# A distribution ends at a probability of 1e-12 in each tail, so a lesser one would be wrong.
LEAST_PROBABILITY = 1e-11
_KEPT_SHARE = 0.1
_MOVES, _RECORDED_MOVES = 5, 4
_WANTED_ACCEPTANCE = 0.4
_MISSED_COUNT = 3  # A sample with no hit would hardly be expected to have had more.


class Subset(NamedTuple):
    normals: FloatArray  # They fail, or else come as near to it as any.
    probability: float  # Of a failure, roughly. It is a bound if none was found.
    has_failures: bool


class _Population:
    def __init__(self, excess: Excess, shape: tuple[int, int], random: np.random.Generator) -> None:
        self._excess = excess
        self._random = random
        self._step = 0.7
        self.normals = random.standard_normal(shape)
        self.values = excess(self.normals)

    def keep_above(self, level: float) -> None:
        rows = np.resize(np.flatnonzero(self.values > level), len(self.values))
        self.normals, self.values = self.normals[rows], self.values[rows]

    def move(self, level: float) -> FloatArray:
        """One step of each chain. It keeps the normal law, so only the level can refuse it."""
        noise = self._random.standard_normal(self.normals.shape)
        trials = math.sqrt(1 - self._step**2) * self.normals + self._step * noise
        values = self._excess(trials)
        is_accepted = values > level
        self.normals = np.where(is_accepted[:, None], trials, self.normals)
        self.values = np.where(is_accepted, values, self.values)
        self._step = min(self._step * math.exp(is_accepted.mean() - _WANTED_ACCEPTANCE), 1.0)
        return self.normals


def subset_simulation(
    excess: Excess, chains: int, dimensions: int, random: np.random.Generator
) -> Subset:
    population = _Population(excess, (chains, dimensions), random)
    probability, level = 1.0, -math.inf
    while level < 0 and probability > LEAST_PROBABILITY:
        next_level = min(float(np.quantile(population.values, 1 - _KEPT_SHARE)), 0.0)
        share = float(np.mean(population.values > next_level))
        if not share:  # The excess has a plateau at its top.
            probability *= _MISSED_COUNT / chains
            break
        probability, level = probability * share, next_level
        population.keep_above(level)
        for _ in range(_MOVES):
            population.move(level)
    normals = np.vstack([population.move(level) for _ in range(_RECORDED_MOVES)])
    return Subset(normals, max(probability, LEAST_PROBABILITY), has_failures=level == 0)
