"""Simulated annealing of a sum over pairs, or of the spacing. The moves' kernels are in `moves`.

A *heat* is the temperature over the energy for each free coordinate, so one schedule of heats suits
every size. The test of a region may be Python code, so moves that need it are made in *sweeps*,
which propose a move for each point and test them all at once.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.optimal import balance, moves, pairs, spacing
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray, IntArray


class _Schedule(NamedTuple):
    first_heat: float
    last_heat: float
    swap_share: float  # Among the moves of a factor that is not stratified.


STAGES = 60
_SCHEDULES = {pairs.DISTANCE: _Schedule(2.0, 0.07, 0.0), pairs.MAXPRO: _Schedule(5.0, 0.1, 0.8)}
_DISCREPANCY_SCHEDULE = _Schedule(0.5, 0.02, 0.8)
_SPACING_SCHEDULE = _Schedule(1.5, 0.02, 0.0)
_SQUARINGS = (3, 3, 4, 5, 6)  # So the distances' power rises from 16 to 128.
_FIRST_STEP = 0.3
_TARGET_ACCEPTANCE = 0.3  # The step of the shifts is tuned towards it.
_UNTESTED_SPEEDUP = 4  # A move that needs no test of the region is so much cheaper.


def annealed(
    problem: Problem,
    kind: int,
    design: FloatArray,
    move_count: int,
    random: np.random.Generator,
    is_warm: bool,
    is_of_spacing: bool = False,
) -> Iterator[FloatArray]:
    """Yield the design after each stage. A warm one is good already, and is not melted."""
    schedule = _SPACING_SCHEDULE if is_of_spacing else _SCHEDULES.get(kind, _DISCREPANCY_SCHEDULE)
    first_heat = schedule.first_heat
    if is_warm:
        first_heat = (schedule.first_heat * schedule.last_heat) ** 0.5
    annealer = _Annealer(problem, kind, design, schedule.swap_share, is_of_spacing, random)
    for stage, heat in enumerate(np.geomspace(first_heat, schedule.last_heat, STAGES)):
        squarings = _SQUARINGS[stage * len(_SQUARINGS) // STAGES]
        yield annealer.run_stage(math.ceil(move_count / STAGES), heat, squarings)


class _Annealer:
    """A design that is being annealed, with all that its moves keep up to date."""

    def __init__(
        self,
        problem: Problem,
        kind: int,
        design: FloatArray,
        swap_share: float,
        is_of_spacing: bool,
        random: np.random.Generator,
    ) -> None:
        self.problem = problem
        self.pairs = pairs.pairs_of(kind, design, problem.fixed_runs, problem.space)
        self.spacing = spacing.spacing_of(problem.criterion, self.pairs) if is_of_spacing else None
        self.tables = balance.tables_of(problem, design)
        self.move_set = _move_set(problem, swap_share)
        self.random = random
        self.kernel_random = random.integers(2**63, size=4).astype(np.uint64)
        self.step = _FIRST_STEP

    def run_stage(self, move_count: int, heat: float, squarings: int) -> FloatArray:
        """Make about so many moves at one temperature, tune the step, and return the design."""
        problem, region = self.problem, self.problem.region
        coordinates = problem.points * problem.factors
        temperature = heat * self._refresh(squarings) / coordinates
        if region is None:
            acceptance = self._move_freely(move_count, temperature)
        else:
            self._move_unrestricted_factors(region, move_count, temperature, squarings)
            sweeps = math.ceil(move_count / coordinates)
            self._sweep_swaps(region, sweeps, temperature)
            acceptance = self._sweep_points(region, sweeps, temperature)
        self.step = min(self.step * np.exp(2 * (acceptance - _TARGET_ACCEPTANCE)), 1.0)
        return pairs.design_of(self.pairs)

    def _refresh(self, squarings: int) -> float:
        """Compute the energies anew. Returns the one that the temperature is a share of."""
        if self.spacing is None:
            return pairs.refresh(self.pairs, squarings)
        pairs.refresh(self.pairs, 0)
        return spacing.refresh(self.spacing, self.pairs, squarings - 1)

    def _move_freely(self, move_count: int, temperature: float) -> float:
        """Make moves with no test of the region. Returns the share of the shifts accepted."""
        return moves.random_moves(
            self.pairs,
            self.spacing,
            self.tables,
            self.move_set,
            self.kernel_random,
            move_count,
            self.step,
            temperature,
        )

    def _move_unrestricted_factors(
        self, region: Region, move_count: int, temperature: float, squarings: int
    ) -> None:
        """Swap the values of factors that the region seems not to heed, and undo it if it does."""
        problem = self.problem
        if not len(self.move_set.factors):
            return
        before = pairs.design_of(self.pairs)
        share = _UNTESTED_SPEEDUP * len(self.move_set.factors) / problem.factors
        self._move_freely(int(move_count * share), temperature)
        if not region.allowed(pairs.design_of(self.pairs)[problem.fixed_runs :]).all():
            self.pairs.columns[:, : problem.total] = before.T
            self.tables = balance.tables_of(problem, before)
            self._refresh(squarings)

    def _sweep_swaps(self, region: Region, sweeps: int, temperature: float) -> None:
        """Pair off the points, and offer each pair a swap that the region allows."""
        problem, random, columns = self.problem, self.random, self.pairs.columns
        eligible = np.flatnonzero(problem.stratified & problem.restricted)
        half = problem.points // 2
        if not len(eligible) or not half:
            return
        for _ in range(sweeps):
            ends = problem.fixed_runs + random.permutation(problem.points)[: 2 * half].reshape(
                2, half
            )
            factors = random.choice(eligible, half)
            swapped = columns.T[ends]  # (end, pair, factor)
            swapped[:, np.arange(half), factors] = columns[factors, ends[::-1]]
            is_allowed = region.allowed(np.vstack(list(swapped))).reshape(2, half).all(axis=0)
            swaps = np.column_stack([*ends, factors])[is_allowed]
            log_chances = -random.standard_exponential(len(swaps))
            moves.propose_swaps(
                self.pairs, self.spacing, self.tables, swaps, temperature, log_chances
            )

    def _sweep_points(self, region: Region, sweeps: int, temperature: float) -> float:
        """Offer each free point a new position in the region. Returns the share accepted."""
        if self.problem.only_swaps:
            return 0.0
        indices = np.arange(self.problem.fixed_runs, self.problem.total)
        step_shape = region.shape
        accepted = 0
        for _ in range(sweeps):
            proposals = self._proposals(region, step_shape, self.pairs.columns.T[indices])
            is_allowed = region.allowed(proposals)
            allowances = temperature * self.random.standard_exponential(is_allowed.sum())
            accepted += moves.propose_points(
                self.pairs, self.spacing, indices[is_allowed], proposals[is_allowed], allowances
            )
        return accepted / (sweeps * len(indices))

    def _proposals(self, region: Region, step_shape: FloatArray, points: FloatArray) -> FloatArray:
        """The points after a normal step or a jump, in the factors that are not stratified."""
        problem, space, random = self.problem, self.problem.space, self.random
        steps = random.standard_normal(points.shape) @ step_shape.T
        stepped = points + self.step / problem.factors**0.5 * steps
        proposals = stepped.clip(0, 1)
        if space.mixture:
            proposals[:, space.parts] = space.mixture.snapped(stepped[:, space.parts])
        is_jump = random.random(len(points)) < moves.JUMP_SHARE
        proposals[is_jump] = random.choice(region.places, is_jump.sum())
        np.copyto(proposals, points, where=problem.stratified)
        return np.asarray(proposals)


def _move_set(problem: Problem, swap_share: float) -> moves.MoveSet:
    space, stratified = problem.space, problem.stratified
    factors: IntArray = np.arange(problem.factors)
    if problem.region:
        factors = np.flatnonzero(stratified & ~problem.restricted)
    if min(problem.points, problem.factors) == 1:
        swap_share = 0.0  # Swaps would change nothing.
    # A swap may reach across two values' worth of ranks, and among categories across all ranks.
    values = np.where(space.categories, 2, np.maximum(space.levels, 1))
    ties = np.where(space.levels > 0, 2 * problem.points / values, 0.0)
    return moves.MoveSet(factors, np.where(stratified, 1.0, swap_share), ties)
