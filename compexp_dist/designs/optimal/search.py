"""One start of the search for an optimal design: the phases that its problem calls for."""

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
_PACKED = ("mindist", "phi_p", *spacing.KINDS)
_ANNEALING_CHECKS, _PRELUDE_CHECKS, _SPACING_CHECKS = 12, 2, 15
_PRELUDE = 0.1  # Of the moves, for the spreading that comes before another criterion.
_SHARED = 0.4  # Of the iterations, for a packing that follows an annealing.
_MOVES_FOR_A_BATCH, _MOVES_FOR_A_STEP = 1000, 3000
_STEPS = (25, 400)
# For `prediction`. A step of its descent goes with so many moves for each coordinate.
MOVES_FOR_A_DESCENT, DESCENT_STEP_LIMITS = 5, (10, 2000)
_FEWER_IN_A_REGION, _BALANCING_MOVES = 8, 100_000

Phase = Annealing | Packing | Polish | Exchange | Descent


class StartResult(NamedTuple):
    design: FloatArray  # The free points.
    progress: FloatArray  # The best value so far at each check. The last is the design's.
    imbalance: float  # Of the design's categories, which counts before its value.


class SearchPlan(NamedTuple):
    """How one start spends its effort."""

    problem: Problem
    iterations: int
    may_pack: bool = False  # A store whose layout does not say so resumes without.
    is_given_start: bool = False
    may_construct: bool = True

    @property
    def _is_packed(self) -> bool:
        return self.may_pack and self.problem.criterion in _PACKED and is_packing(self.problem)

    @property
    def packing(self) -> Packing | None:
        problem = self.problem
        if not self._is_packed:
            return None
        share = 1 if self._is_only_packed or problem.criterion in spacing.KINDS else _SHARED
        return Packing(
            problem, int(share * self.iterations), self.is_given_start, self.may_construct
        )

    @property
    def _is_only_packed(self) -> bool:
        """Free points that are fewer than the cube's corners need annealing to choose them."""
        problem = self.problem
        is_plain = self._is_packed and problem.criterion == "mindist"
        return is_plain and (problem.only_swaps or problem.total > 2**problem.factors)

    def _phases(self) -> Iterator[Phase]:
        problem, name, packing = self.problem, self.problem.criterion, self.packing
        if name == prediction.NAME:
            yield from self._prediction_phases()
            return
        if problem.only_swaps and min(problem.points, problem.factors) == 1:
            return  # A Latin design of one factor or one point has no choice.
        if packing and self._is_only_packed:
            yield packing
            return
        if name in pairs.KINDS:
            if problem.total > 1 or name in DISCREPANCIES:
                yield Annealing(problem, self.iterations, _ANNEALING_CHECKS, self.is_given_start)
        elif problem.total > 1 and not packing:
            moves = 1 + int(_PRELUDE * self.iterations)
            yield Annealing(problem, moves, _PRELUDE_CHECKS, self.is_given_start)
        if packing:
            yield packing
        if problem.total >= CRITERIA[name].least_points:
            yield from self._last_phases()

    @property
    def _begins_at_sobol(self) -> bool:
        problem = self.problem
        is_plain = not problem.fixed and not problem.space.levels.any()
        return problem.criterion == prediction.NAME and is_plain

    def _prediction_phases(self) -> Iterator[Phase]:
        """MaxPro's annealing settles the factors whose values repeat, and finds the gaps between
        existing runs. Without either, the descent begins at Sobol points."""
        problem = self.problem
        has_no_choice = problem.only_swaps and min(problem.points, problem.factors) == 1
        if not self._begins_at_sobol and problem.total > 1 and not has_no_choice:
            moves = 1 + self.iterations // (_FEWER_IN_A_REGION if problem.region else 1)
            yield Annealing(problem, moves, 1, self.is_given_start)
        if descent.is_movable(problem).any():
            steps = self.iterations // (MOVES_FOR_A_DESCENT * problem.points * problem.factors)
            yield Descent(problem, int(np.clip(steps, *DESCENT_STEP_LIMITS)))

    def _last_phases(self) -> Iterator[Phase]:
        problem, name = self.problem, self.problem.criterion
        if name in spacing.KINDS:
            moves = spacing.moves_for(name, problem.total, self.iterations // 2)
            for is_warm in (True, False):  # First near the maximin design, and then further off.
                yield Annealing(problem, moves, _SPACING_CHECKS, is_warm, is_of_spacing=True)
            return
        if not problem.only_swaps:
            steps = self.iterations // _MOVES_FOR_A_STEP // polish.phases(problem)
            yield Polish(problem, int(np.clip(steps, *_STEPS)))
        has_no_gradient = problem.stratified.any() or problem.space.predicates
        if has_no_gradient and name not in pairs.KINDS and problem.total > 2:
            yield Exchange(problem, 1 + self.iterations // _MOVES_FOR_A_BATCH)

    @property
    def checks(self) -> int:
        return 1 + sum(phase.checks for phase in self._phases())

    @property
    def is_all_kernel(self) -> bool:
        is_compiled = all(isinstance(phase, Annealing | Packing) for phase in self._phases())
        return is_compiled and not self.problem.region

    @property
    def memory(self) -> float:
        problem, name, n = self.problem, self.problem.criterion, self.problem.total
        is_exchanged = any(isinstance(phase, Exchange) for phase in self._phases())
        probes = 16.0 * n * max(5000, 12 * n) * (name == "minimax" and is_exchanged)
        if name == prediction.NAME:
            return prediction.memory(problem)
        return (
            (100 if CRITERIA[name].needs_matrix else 24) * n**2 + 600 * n * problem.factors + probes
        )

    @property
    def seconds(self) -> float:
        n, d = self.problem.total, self.problem.factors
        refreshing = annealing.STAGES * (1e-4 + n**2 * (3e-9 + 4e-10 * d))
        if self.problem.criterion == prediction.NAME:
            checking = self.checks * prediction.gradient_seconds(self.problem)
        else:
            checking = self.checks * CRITERIA[self.problem.criterion].seconds(n, d)
        searching = sum(phase.seconds for phase in self._phases())
        is_annealed = not self._is_only_packed and not self._begins_at_sobol
        return refreshing * is_annealed + searching + checking

    @property
    def construction_seconds(self) -> float:
        """Of the search that comes before a start, and is no part of its `seconds`."""
        packing = self.packing
        return packing.construction_seconds if packing and packing.has_construction else 0.0

    def run(
        self,
        random: np.random.Generator,
        origin: FloatArray | None = None,
        constructed: FloatArray | None = None,
    ) -> StartResult:
        """From the free points `origin`, or else at random. The first design is a candidate too."""
        problem, moves = self.problem, self.iterations
        if problem.criterion == prediction.NAME:
            moves = max(4 * moves, _BALANCING_MOVES)
        if origin is None and self._begins_at_sobol:
            origin = problem.sampler("sobol").draw(random)
        designs = [design := problem.with_existing(first_design(problem, random, origin, moves))]
        values = [value(problem, design)]
        for phase in self._phases():
            if isinstance(phase, Packing):
                designs += phase.designs(design, random, constructed)
            else:
                designs += phase.designs(design, random)
            values += [value(problem, found) for found in designs[len(values) :]]
            design = designs[-1]
            if isinstance(phase, Packing):  # It has had two origins.
                design = designs[int(merits(problem, designs, np.array(values)).argmax())]
        scores = merits(problem, designs, np.array(values))
        records = [int(scores[: i + 1].argmax()) for i in range(len(values))]
        best = designs[records[-1] if np.isfinite(scores).any() else -1]
        progress = np.array(values)[records]
        return StartResult(best[problem.fixed :], progress, balance.imbalance(problem, best))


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
