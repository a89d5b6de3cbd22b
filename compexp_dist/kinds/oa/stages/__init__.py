"""An `oa` case: which method finds its arrays, and the stages that it needs."""

import logging
import math
from functools import cached_property
from typing import Self

from compexp_dist.blocks import duration
from compexp_dist.designs.orthogonal import regular
from compexp_dist.designs.orthogonal.candidates import Candidates
from compexp_dist.designs.orthogonal.feasibility import has_array, settled
from compexp_dist.designs.orthogonal.general.size import Size
from compexp_dist.designs.orthogonal.general.tree import MAX_RUNS
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.engine.stage import Stage
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.eise.stages.moments import moment_layout, moment_stages
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.kinds.oa.stages.general import BudgetedSearch, ClassEnumeration, NamedArrayMethod
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration, MinimumAberrationSearch, scored
from compexp_dist.kinds.oa.stages.method import SearchMethod
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.settings.general_arrays import (
    is_beyond_linear,
    named_array,
    size_of,
    warn_of_unused_values,
    why_none,
)
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.problem import EiseProblem

log = logging.getLogger("compexp")

MAX_KEPT_SCORES = 2_000_000
_METHODS: dict[str | None, type[SearchMethod]] = {
    None: LinearEnumeration,
    "regular": MinimumAberrationSearch,
}
_METHODS |= {"all": ClassEnumeration, "budget": BudgetedSearch, "named": NamedArrayMethod}
_FEW_CLASSES, _FEW_FACTORS = 100_000, 16
_LONGEST_UNASKED_SECONDS, _UNASKED_BUDGET, _LONGEST_SECONDS = 600.0, 20.0, 3e9


class OaCase(Case[ArraySettings]):
    """`inputs` has its `strength`, and its `method` unless that visits every linear array."""

    kind, schema = "oa", ArraySettings

    @property
    def is_random(self) -> bool:
        return self.inputs.get("method") == "budget"

    @classmethod
    def resolve(cls, settings: ArraySettings, folder: JobFolder) -> Self:
        s = settings
        if s.array:
            found = named_array(s.array, s.levels, s.space, s.strength)
            strength = min(2 if s.strength == "max" else s.strength, len(s.space))
            return cls(s, {"method": "named", "strength": strength} | found)
        is_open = not (s.family or s.only_for_linear)
        is_general = s.family == "all" or bool(s.budget)
        is_general |= (
            is_open and not is_general and is_beyond_linear(s.level_counts, s.runs or 0, s.strength)
        )
        candidates = None if is_general else s.candidates(1)
        _check_factors(s)
        if is_open and candidates and s.strength != "max":
            _check_strength(s, s.strength)
        inputs = _function_digests(s, folder)
        if candidates:
            return cls(s, inputs | _linear(s, candidates), folder.functions)
        strength = size_of(s.level_counts, s.runs or 0, s.strength).strength
        return cls(
            s, inputs | {"method": "all", "strength": strength}, folder.functions
        )._in_reach()

    def resumed(self, settings: ArraySettings, folder: JobFolder) -> Self:
        """The store has settled the method and the strength."""
        if settings != self.settings or settings.array:
            return self.resolve(settings, folder)
        _check_factors(settings)
        inputs = self.inputs | _function_digests(settings, folder)
        return type(self)(settings, inputs, folder.functions)

    def _in_reach(self) -> Self:
        """Itself, or else a search within a budget."""
        s = self.settings
        if (s.runs or 0) > MAX_RUNS:
            raise InputError(
                f"runs = {s.runs:,} is above the limit of {MAX_RUNS} for a search of all arrays; "
                'use fewer, a size that has linear arrays, or array = "smallest"'
            )
        try:
            seconds = self.method.seconds()
        except TooHardError:
            seconds = math.inf
        if seconds <= (s.budget or (_LONGEST_SECONDS if s.family else _LONGEST_UNASKED_SECONDS)):
            return self
        cost = f"would take about {duration(seconds)}" if seconds < math.inf else "is out of reach"
        if s.family and not s.budget:
            raise InputError(
                f"a search of all these arrays {cost}; give it a budget in CPU seconds, such as "
                "budget = 60, for the best that it can find"
            )
        if not s.budget:
            log.warning(
                "a search of all these arrays %s, so this is the best of %g CPU seconds; "
                'budget sets that, and family = "all" asks for them all',
                *(cost, _UNASKED_BUDGET),
            )
        limited = {"method": "budget", "budget": s.budget or _UNASKED_BUDGET}
        return type(self)(s, self.inputs | limited, self.functions)

    @property
    def space(self) -> Space:
        return self.settings.space

    @cached_property
    def method(self) -> SearchMethod:
        s, problem = self.settings, None
        if s.rank_by == "eise":
            simulator = Simulator(name := s.function or "", self.space, self.functions.get(name))
            problem = EiseProblem(simulator, s.trend_for(len(self.space)), tuple(s.theta), s.grid)
        return _METHODS[self.inputs.get("method")](s, self.inputs, problem)

    @property
    def _summing_seconds(self) -> float:
        problem = self.method.problem
        return problem.moment_seconds(self.method.cells(problem)) if problem else 0.0

    def seconds(self) -> float:
        return self.method.seconds() + self._summing_seconds

    def measured_seconds(self) -> float:
        return self.method.measured_seconds() + self._summing_seconds

    def lay_out(self, shard_seconds: float) -> Json:
        layout = self.method.lay_out(shard_seconds)
        if problem := self.method.problem:
            layout |= moment_layout(problem, self.method.cells(problem), shard_seconds)
        return layout

    def stages(self, layout: Json) -> list[Stage]:
        sums = moment_stages(problem, layout) if (problem := self.method.problem) else None
        return [*(sums or ()), self.method.stage(layout, sums and sums[1])]

    def size(self) -> dict[str, int]:
        return self.method.size()


def _check_factors(settings: ArraySettings) -> None:
    settings.check_reach()
    warn_of_unused_values(settings.space, settings.level_counts, "raise levels, or leave it out")


def _function_digests(settings: ArraySettings, folder: JobFolder) -> Json:
    if settings.rank_by != "eise":
        return {}
    return resolve_function(settings.function or "", len(settings.space), folder)


def _check_strength(s: ArraySettings, strength: int) -> None:
    """Arrays that are not linear have been looked for too, so the error can speak of them all."""
    is_small = (s.runs or 0) <= MAX_RUNS and strength <= len(s.space)
    if is_small and has_array(s.candidates(strength)) is False:
        size = Size.of(s.runs or 0, s.level_counts, strength)
        raise InputError(f"strength = {strength}: {why_none(size)}")


def _linear(s: ArraySettings, candidates: Candidates) -> Json:
    least = 2 if s.strength == "max" else s.strength
    is_plain = s.rank_by == "aberration" and not s.only_for_linear and least > 1
    if is_plain and _has_many_fractions(candidates) and has_array(s.candidates(least)) is not False:
        return {"method": "regular", "strength": least}
    candidates = settled(candidates, s.strength)
    if s.keep_scores and (count := scored(candidates)) > MAX_KEPT_SCORES:
        raise InputError(
            f"keep_scores would keep about {count:,.0f} rows, and the limit is {MAX_KEPT_SCORES:,}"
        )
    return {"strength": candidates.strength}


def _has_many_fractions(candidates: Candidates) -> bool:
    """Else to visit them all is as quick, and counts them too."""
    (q, rank, factors, _), *others = candidates.spec.parts
    if others or regular.points_in(q, rank) > regular.MAX_POINTS or len(factors) <= rank:
        return False
    bases = math.prod(q**rank - q**i for i in range(rank))
    classes = math.comb(q**rank - 1, len(factors)) // bases
    return len(factors) > _FEW_FACTORS or classes > _FEW_CLASSES
