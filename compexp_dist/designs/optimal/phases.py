"""The phases of a start, and what each costs. A phase yields its design at each of its checks."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.discrepancy import DISCREPANCIES
from compexp_dist.designs.optimal import (
    annealing,
    descent,
    exchange,
    pairs,
    polish,
    prediction,
    spacing,
)
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray

_TEST_SECONDS = 2e-4  # More for each sweep, where the region is not all in a kernel.


class Annealing(NamedTuple):
    problem: Problem
    moves: int
    checks: int
    is_warm: bool = False
    is_of_spacing: bool = False

    @property
    def seconds(self) -> float:
        problem, name = self.problem, self.problem.criterion
        n, d = problem.total, problem.factors
        move = 5e-8 + (1.2e-9 + 1.5e-12 * n) * n + 4e-9 * d * (name in DISCREPANCIES)
        if problem.region:
            move += (1e-4 + _TEST_SECONDS * (not problem.space.is_box)) / (problem.points * d)
        if repeated := np.count_nonzero(problem.space.levels):
            move += 2e-8 + 4e-9 * repeated
        if self.is_of_spacing:
            move += spacing.move_seconds(name, n)
        return float(self.moves * move)

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        problem, every = self.problem, annealing.STAGES // self.checks
        is_for_prediction = problem.criterion == prediction.NAME
        kind = pairs.KINDS.get("maxpro" if is_for_prediction else problem.criterion, pairs.DISTANCE)
        stages = annealing.annealed(
            problem, kind, design, self.moves, random, self.is_warm, self.is_of_spacing
        )
        return itertools.islice(stages, every - 1, None, every)


class Polish(NamedTuple):
    problem: Problem
    steps: int

    @property
    def checks(self) -> int:
        return polish.phases(self.problem)

    @property
    def seconds(self) -> float:
        n, d = self.problem.total, self.problem.factors
        step = {
            "minimax": 4e-4 + max(3000, 12 * n) * (1e-9 * n + 3e-8 * d),
            "entropy": 2e-4 + 1.5e-8 * n**2 + 1.2e-10 * n**3,
            "imse": 3e-4 + 5e-8 * n**2 * d + 2e-10 * n**3,
            "mindist": 1.5e-4 + 1.5e-8 * n * d * min(n, 16 + 6 * d),
        }.get(self.problem.criterion.replace("phi_p", "mindist"), 2e-4 + 3e-9 * n**2 * d)
        return self.steps * self.checks * step

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        return polish.polished(self.problem, design, self.steps)


class Descent(NamedTuple):
    problem: Problem
    steps: int
    checks: int = 1

    @property
    def seconds(self) -> float:
        return self.steps * prediction.gradient_seconds(self.problem)

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        yield descent.descended(self.problem, design, self.steps)


class Exchange(NamedTuple):
    problem: Problem
    batches: int
    checks: int = exchange.STAGES

    @property
    def seconds(self) -> float:
        n = self.problem.total
        batch = {
            "minimax": 1e-3 + 4e-6 * n,
            "entropy": 3e-4 + 2e-8 * n**2 + 6e-11 * n**3,
            "imse": 6e-4 + 6e-8 * n**2 + 1e-10 * n**3,
        }
        return self.batches * batch[self.problem.criterion]

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        return exchange.exchanged(self.problem, design, self.batches, random)
