"""One start of the search for an optimal design: the phases that its problem calls for.

A *check* is a moment at which a phase hands over its design, and the criterion is computed. The
start's result is the best design of all its checks.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.criteria.discrepancy import DISCREPANCIES
from compexp_dist.designs.optimal import (
    annealing,
    balance,
    descent,
    pairs,
    polish,
    prediction,
    spacing,
)
from compexp_dist.designs.optimal.objective import merits, value
from compexp_dist.designs.optimal.packing.plan import Packing, is_packing
from compexp_dist.designs.optimal.phases import Annealing, Descent, Exchange, Polish
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.strata import first_design
from compexp_dist.designs.sequences import Sampler
from compexp_dist.ndarrays import FloatArray

OPTIMISED = (*pairs.KINDS, "minimax", "entropy", "imse", *spacing.KINDS)
_PACKED_CRITERIA = ("mindist", "phi_p", *spacing.KINDS)

# A *prelude* is an annealing that spreads the points, before another criterion is optimised.
_ANNEALING_CHECKS = 12
_PRELUDE_CHECKS = 2
_SPACING_CHECKS = 15

# What the iterations of a start buy in each phase.
_PRELUDE_SHARE = 0.1
_PACKING_SHARE = 0.4  # This is for a packing that follows an annealing.
_MOVES_FOR_AN_EXCHANGE_BATCH = 1000
_MOVES_FOR_A_POLISH_STEP = 3000
_POLISH_STEP_LIMITS = (25, 400)

# The same for `prediction`.
MOVES_FOR_A_DESCENT = 5  # A step of the descent goes with so many moves for each coordinate.
DESCENT_STEP_LIMITS = (10, 2000)
_TIMES_FEWER_IN_A_REGION = 8
_LEAST_BALANCING_MOVES = 100_000

Phase = Annealing | Packing | Polish | Exchange | Descent


class StartResult(NamedTuple):
    design: FloatArray  # The free points.
    progress: FloatArray  # The best value so far at each check. The last is the design's.
    imbalance: float  # How uneven the design's categories are, which counts before its value.


class SearchPlan(NamedTuple):
    """How one start spends its effort."""

    problem: Problem
    iterations: int
    may_pack: bool = False  # A store whose layout does not say so resumes without.
    is_given_start: bool = False
    may_construct: bool = True

    def run(
        self,
        random: np.random.Generator,
        origin: FloatArray | None = None,
        constructed: FloatArray | None = None,
    ) -> StartResult:
        """Search from the free points `origin`, or else from random ones.

        The first design is a candidate too. A packing also starts from the design `constructed`.
        """
        problem = self.problem
        design = self._first_design(random, origin)
        designs = [design]
        values = [value(problem, design)]
        for phase in self._phases():
            if isinstance(phase, Packing):
                checked = list(phase.designs(design, random, constructed))
            else:
                checked = list(phase.designs(design, random))
            designs += checked
            values += [value(problem, candidate) for candidate in checked]
            if isinstance(phase, Packing):  # It has had two origins, so its last may be poor.
                design = designs[int(merits(problem, designs, np.array(values)).argmax())]
            else:
                design = designs[-1]
        return _best_of(problem, designs, np.array(values))

    def _first_design(self, random: np.random.Generator, origin: FloatArray | None) -> FloatArray:
        problem = self.problem
        balancing_moves = self.iterations
        if problem.criterion == prediction.NAME:
            balancing_moves = max(4 * self.iterations, _LEAST_BALANCING_MOVES)
        if origin is None and self._begins_at_sobol:
            origin = problem.sampler("sobol").draw(random)
        return problem.with_existing(first_design(problem, random, origin, balancing_moves))

    def _phases(self) -> Iterator[Phase]:
        problem, name = self.problem, self.problem.criterion
        if name == prediction.NAME:
            yield from self._prediction_phases()
        elif not problem.has_no_choice:
            yield from self._spreading_phases()
            if not self._is_only_packed and problem.total >= CRITERIA[name].least_points:
                yield from self._refining_phases()

    def _spreading_phases(self) -> Iterator[Phase]:
        problem, name, packing = self.problem, self.problem.criterion, self.packing
        has_pairs = problem.total > 1
        if name in pairs.KINDS:
            if not self._is_only_packed and (has_pairs or name in DISCREPANCIES):
                yield Annealing(problem, self.iterations, _ANNEALING_CHECKS, self.is_given_start)
        elif has_pairs and not packing:
            moves = 1 + int(_PRELUDE_SHARE * self.iterations)
            yield Annealing(problem, moves, _PRELUDE_CHECKS, self.is_given_start)
        if packing:
            yield packing

    def _refining_phases(self) -> Iterator[Phase]:
        problem, name = self.problem, self.problem.criterion
        if name in spacing.KINDS:
            moves = spacing.moves_for(name, problem.total, self.iterations // 2)
            for is_warm in (True, False):  # First near the maximin design, and then further off.
                yield Annealing(problem, moves, _SPACING_CHECKS, is_warm, is_of_spacing=True)
            return
        if not problem.only_swaps:
            steps = self.iterations // _MOVES_FOR_A_POLISH_STEP // polish.round_count(problem)
            yield Polish(problem, int(np.clip(steps, *_POLISH_STEP_LIMITS)))
        has_no_gradient = problem.stratified.any() or problem.space.predicates
        if has_no_gradient and name not in pairs.KINDS and problem.total > 2:
            yield Exchange(problem, 1 + self.iterations // _MOVES_FOR_AN_EXCHANGE_BATCH)

    def _prediction_phases(self) -> Iterator[Phase]:
        """MaxPro's annealing comes first, unless the descent begins at Sobol points.

        It settles the factors whose values repeat, and finds the gaps between existing runs.
        """
        problem = self.problem
        if not self._begins_at_sobol and problem.total > 1 and not problem.has_no_choice:
            moves = self.iterations
            if problem.region:
                moves //= _TIMES_FEWER_IN_A_REGION
            yield Annealing(problem, 1 + moves, checks=1, is_warm=self.is_given_start)
        if descent.is_movable(problem).any():
            steps = self.iterations // (MOVES_FOR_A_DESCENT * problem.points * problem.factors)
            yield Descent(problem, int(np.clip(steps, *DESCENT_STEP_LIMITS)))

    @property
    def _begins_at_sobol(self) -> bool:
        problem = self.problem
        is_plain = not problem.fixed_runs and not problem.space.levels.any()
        return problem.criterion == prediction.NAME and is_plain

    @property
    def packing(self) -> Packing | None:
        """The phase that packs spheres, if the start has one."""
        if not self._is_packed:
            return None
        iterations = self.iterations
        follows_annealing = self.problem.criterion in pairs.KINDS and not self._is_only_packed
        if follows_annealing:
            iterations = int(_PACKING_SHARE * iterations)
        return Packing(self.problem, iterations, self.is_given_start, self.may_construct)

    @property
    def _is_packed(self) -> bool:
        problem = self.problem
        return self.may_pack and problem.criterion in _PACKED_CRITERIA and is_packing(problem)

    @property
    def _is_only_packed(self) -> bool:
        """Whether a packing is the only phase.

        Free points that are fewer than the cube's corners need annealing to choose among those.
        """
        problem = self.problem
        if not self._is_packed or problem.criterion != "mindist":
            return False
        return problem.only_swaps or problem.total > 2**problem.factors

    @property
    def checks(self) -> int:
        """The number of designs that are measured, with the first one."""
        return 1 + sum(phase.checks for phase in self._phases())

    @property
    def is_all_kernel(self) -> bool:
        """Whether the start spends its time in kernels, which release the interpreter's lock."""
        is_compiled = all(isinstance(phase, Annealing | Packing) for phase in self._phases())
        return is_compiled and not self.problem.region

    @property
    def memory(self) -> float:
        """The modelled bytes that one start needs."""
        problem, name, points = self.problem, self.problem.criterion, self.problem.total
        if name == prediction.NAME:
            return prediction.memory(problem)
        bytes_per_pair = 100.0 if CRITERIA[name].needs_matrix else 24.0
        memory = bytes_per_pair * points**2 + 600 * points * problem.factors
        if name == "minimax" and any(isinstance(phase, Exchange) for phase in self._phases()):
            probes = max(5000, 12 * points)
            memory += 16.0 * points * probes
        return memory

    @property
    def seconds(self) -> float:
        """The modelled time of one start."""
        points, factors = self.problem.total, self.problem.factors
        if self._is_only_packed or self._begins_at_sobol:
            refreshing = 0.0
        else:
            refreshing = annealing.STAGES * (1e-4 + points**2 * (3e-9 + 4e-10 * factors))
        searching = sum(phase.seconds for phase in self._phases())
        if self.problem.criterion == prediction.NAME:
            checking = self.checks * prediction.gradient_seconds(self.problem)
        else:
            checking = self.checks * CRITERIA[self.problem.criterion].seconds(points, factors)
        return refreshing + searching + checking

    @property
    def construction_seconds(self) -> float:
        """The time of the search that comes before a start, and is no part of its `seconds`."""
        packing = self.packing
        return packing.construction_seconds if packing and packing.has_construction else 0.0


def _best_of(problem: Problem, designs: list[FloatArray], values: FloatArray) -> StartResult:
    """The result of a start with these checks. If no value is defined, the last design is kept."""
    scores = merits(problem, designs, values)
    best_so_far = [int(scores[: check + 1].argmax()) for check in range(len(values))]
    best = designs[best_so_far[-1]] if np.isfinite(scores).any() else designs[-1]
    return StartResult(
        best[problem.fixed_runs :], values[best_so_far], balance.imbalance(problem, best)
    )


class SamplingPlan(NamedTuple):
    """The plan of a plain design, which is drawn and has no criterion."""

    problem: Problem
    sampler: Sampler
    packing: None = None
    checks: int = 1
    is_all_kernel: bool = False
    construction_seconds: float = 0.0

    @property
    def memory(self) -> float:
        return 64.0 * self.problem.total * self.problem.factors

    @property
    def seconds(self) -> float:
        return 1e-3 + 1e-7 * self.problem.total * self.problem.factors

    def run(
        self,
        random: np.random.Generator,
        origin: FloatArray | None = None,
        constructed: FloatArray | None = None,
    ) -> StartResult:
        return StartResult(self.sampler.draw(random), np.array([np.nan]), 0.0)
