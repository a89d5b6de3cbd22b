"""The phases of a start. Each yields its design at each of its checks.

A phase's `seconds` is a model of its time, in which n counts the points and d the factors.
"""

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

_PYTHON_TEST_SECONDS = 2e-4  # A sweep takes this much longer if the region is not all in a kernel.


class Annealing(NamedTuple):
    """Simulated annealing of a sum over pairs, or of a criterion of spacing."""

    problem: Problem
    moves: int
    checks: int
    is_warm: bool = False  # Whether its first design is good already.
    is_of_spacing: bool = False

    @property
    def seconds(self) -> float:
        problem, name = self.problem, self.problem.criterion
        n, d = problem.total, problem.factors
        per_move = 5e-8 + (1.2e-9 + 1.5e-12 * n) * n
        if name in DISCREPANCIES:
            per_move += 4e-9 * d
        if problem.region:
            per_sweep = 1e-4 if problem.space.is_box else 1e-4 + _PYTHON_TEST_SECONDS
            per_move += per_sweep / (problem.points * d)
        if discrete_factors := np.count_nonzero(problem.space.levels):
            per_move += 2e-8 + 4e-9 * discrete_factors
        if self.is_of_spacing:
            per_move += spacing.move_seconds(name, n)
        return float(self.moves * per_move)

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        if self.problem.criterion == prediction.NAME:
            kind = pairs.MAXPRO
        else:
            kind = pairs.KINDS.get(self.problem.criterion, pairs.DISTANCE)
        stages = annealing.annealed(
            self.problem, kind, design, self.moves, random, self.is_warm, self.is_of_spacing
        )
        stages_per_check = annealing.STAGES // self.checks
        return itertools.islice(stages, stages_per_check - 1, None, stages_per_check)


class Polish(NamedTuple):
    """L-BFGS-B on the factors that are not stratified, in rounds of so many steps."""

    problem: Problem
    steps: int

    @property
    def checks(self) -> int:
        return polish.round_count(self.problem)

    @property
    def seconds(self) -> float:
        n, d = self.problem.total, self.problem.factors
        match self.problem.criterion:
            case "minimax":
                per_step = 4e-4 + max(3000, 12 * n) * (1e-9 * n + 3e-8 * d)
            case "entropy":
                per_step = 2e-4 + 1.5e-8 * n**2 + 1.2e-10 * n**3
            case "imse":
                per_step = 3e-4 + 5e-8 * n**2 * d + 2e-10 * n**3
            case "mindist" | "phi_p":
                per_step = 1.5e-4 + 1.5e-8 * n * d * min(n, 16 + 6 * d)
            case _:
                per_step = 2e-4 + 3e-9 * n**2 * d
        return self.steps * self.checks * per_step

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        return polish.polished(self.problem, design, self.steps)


class Descent(NamedTuple):
    """Gradient descent of the criterion `prediction`."""

    problem: Problem
    steps: int
    checks: int = 1

    @property
    def seconds(self) -> float:
        return self.steps * prediction.gradient_seconds(self.problem)

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        yield descent.descended(self.problem, design, self.steps)


class Exchange(NamedTuple):
    """Annealing of minimax, entropy or IMSE, in batches of moves."""

    problem: Problem
    batches: int
    checks: int = exchange.STAGES

    @property
    def seconds(self) -> float:
        n = self.problem.total
        per_batch = {
            "minimax": 1e-3 + 4e-6 * n,
            "entropy": 3e-4 + 2e-8 * n**2 + 6e-11 * n**3,
            "imse": 6e-4 + 6e-8 * n**2 + 1e-10 * n**3,
        }
        return self.batches * per_batch[self.problem.criterion]

    def designs(self, design: FloatArray, random: np.random.Generator) -> Iterator[FloatArray]:
        return exchange.exchanged(self.problem, design, self.batches, random)
