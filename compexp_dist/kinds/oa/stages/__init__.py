"""An `oa` case: the method that finds its arrays, and the stages that it needs."""

import math
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.engine.stage import Stage
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.eise.stages.moments import moment_layout, moment_stages
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.kinds.oa.stages import selection
from compexp_dist.kinds.oa.stages.general import BudgetedSearch, ClassEnumeration, NamedArrayMethod
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration, MinimumAberrationSearch
from compexp_dist.kinds.oa.stages.method import SearchMethod
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.settings.general_arrays import searches_all_arrays, warn_of_unused_values
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.problem import EiseProblem

# By the `method` in a case's inputs.
_METHODS: dict[str | None, type[SearchMethod]] = {
    None: LinearEnumeration,
    "regular": MinimumAberrationSearch,
    "all": ClassEnumeration,
    "budget": BudgetedSearch,
    "named": NamedArrayMethod,
}


class OaCase(Case[ArraySettings]):
    """A search of one size of array, or a named array.

    Its `inputs` hold the `strength` to search at, and the `method` unless the search visits every
    linear array. A search by EISE first sums the function over the grid, as an `eise` job does.
    """

    kind = "oa"
    schema = ArraySettings

    @property
    def is_random(self) -> bool:
        return self.inputs.get("method") == "budget"

    @classmethod
    def resolve(cls, settings: ArraySettings, folder: JobFolder) -> Self:
        settings.check_follow_up(settings.space)
        if settings.array:
            inputs = selection.named_array_inputs(settings, settings.array)
            if settings.is_followed_up:  # What it refuses is refused before there is a store.
                settings.follow_up(np.array(inputs["array"]), settings.space).summary()
            return cls(settings, inputs)
        if settings.is_followed_up:
            settings.check_search_size(settings.runs or 0, settings.level_counts)
        if searches_all_arrays(
            settings.level_counts,
            settings.runs or 0,
            settings.strength,
            family=settings.requested_family,
            needs_linear=settings.linear_only_key is not None,
        ):
            return cls._resolve_general_search(settings, folder)
        return cls._resolve_linear_search(settings, folder)

    @classmethod
    def _resolve_linear_search(cls, settings: ArraySettings, folder: JobFolder) -> Self:
        candidates = settings.candidates(strength=1)
        _check_search(settings)
        selection.check_strength_exists(settings)
        digests = _function_digests(settings, folder)
        inputs = digests | selection.linear_search_inputs(settings, candidates)
        return cls(settings, inputs, folder.functions)

    @classmethod
    def _resolve_general_search(cls, settings: ArraySettings, folder: JobFolder) -> Self:
        """Visit every class if that is quick enough, and otherwise search within a budget."""
        _check_search(settings)
        inputs = _function_digests(settings, folder) | selection.general_search_inputs(settings)
        exhaustive = cls(settings, inputs, folder.functions)
        try:
            seconds = exhaustive.method.seconds()
        except TooHardError:
            seconds = math.inf
        budget = selection.fallback_budget(settings, seconds)
        if budget is None:
            return exhaustive
        return cls(settings, inputs | {"method": "budget", "budget": budget}, folder.functions)

    def resumed(self, settings: ArraySettings, folder: JobFolder) -> Self:
        """Keep the method, the strength or the named array that the store has settled."""
        if settings.array and type(self)(settings).identity() == self.identity():
            return type(self)(settings, self.inputs)
        if settings != self.settings:
            return self.resolve(settings, folder)
        _check_search(settings)
        inputs = self.inputs | _function_digests(settings, folder)
        return type(self)(settings, inputs, folder.functions)

    @property
    def space(self) -> Space:
        return self.settings.space

    @cached_property
    def method(self) -> SearchMethod:
        method_type = _METHODS[self.inputs.get("method")]
        return method_type(self.settings, self.inputs, self._eise_problem())

    def _eise_problem(self) -> EiseProblem | None:
        settings = self.settings
        if settings.rank_by != "eise":
            return None
        name = settings.function or ""
        simulator = Simulator(name, self.space, self.functions.get(name))
        trend = settings.trend_for(len(self.space))
        return EiseProblem(simulator, trend, tuple(settings.theta), settings.grid)

    @property
    def _moment_seconds(self) -> float:
        problem = self.method.problem
        return problem.moment_seconds(self.method.summed_levels(problem)) if problem else 0.0

    def seconds(self) -> float:
        return self.method.seconds() + self._moment_seconds

    def measured_seconds(self) -> float:
        return self.method.measured_seconds() + self._moment_seconds

    def lay_out(self, shard_seconds: float) -> Json:
        layout = self.method.lay_out(shard_seconds)
        if problem := self.method.problem:
            layout |= moment_layout(problem, self.method.summed_levels(problem), shard_seconds)
        return layout

    def stages(self, layout: Json) -> list[Stage]:
        if self.method.problem is None:
            return [self.method.stage(layout, total=None)]
        moments, total = moment_stages(self.method.problem, layout)
        return [moments, total, self.method.stage(layout, total)]

    def size(self) -> dict[str, int]:
        return self.method.size()


def _check_search(settings: ArraySettings) -> None:
    settings.check_search()
    warn_of_unused_values(settings.space, settings.level_counts, "raise levels, or leave it out")


def _function_digests(settings: ArraySettings, folder: JobFolder) -> Json:
    if settings.rank_by != "eise":
        return {}
    return resolve_function(settings.function or "", len(settings.space), folder)
