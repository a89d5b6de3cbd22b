"""The keys of an `optimize` job."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar, Self, cast, get_args

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA, MAX_MATRIX_POINTS, NEED_ORDER
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.linear_models.information import MODEL_CRITERIA
from compexp_dist.designs.linear_models.search import ModelPlan
from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import OPTIMISED, SamplingPlan, SearchPlan
from compexp_dist.designs.region import Region
from compexp_dist.designs.sequences import MAX_POINTS, Method
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.optimize.effort import (
    default_iterations,
    default_model_starts,
    default_starts,
    default_sweeps,
)
from compexp_dist.settings.constraints import Constraints
from compexp_dist.settings.design_sources import StoreKeys
from compexp_dist.settings.factors import Correlations, Factors, MixtureKeys, space_of
from compexp_dist.settings.schema import Count, Positive, Settings, Theta, one_of, sentence
from compexp_dist.settings.tables import Existing, RunKeys
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category

Plan = SearchPlan | SamplingPlan | ModelPlan

_MOST_STARTS = 1_000_000
_CRITERIA = (prediction.NAME, *OPTIMISED, *MODEL_CRITERIA)
# The criteria that cannot be optimised over categories, whose levels have no order.
_NEED_ORDER = (*NEED_ORDER, "entropy")
_EFFORT_KEYS = ("starts", "iterations", "budget", "start")
_SEARCH_KEYS = ("criterion", "latin", "theta", "constructions", "model", *_EFFORT_KEYS)


def with_default_criterion(keys: Json) -> Json:
    """The keys of the default design. Constructions are maximin designs, so they ask for that."""
    if keys.get("criterion") or keys.get("method") or keys.get("constructions") is True:
        return keys
    return keys | {"criterion": MODEL_CRITERIA[0] if keys.get("model") else prediction.NAME}


class Start(RunKeys, StoreKeys):
    """The design that a search starts from: a table of runs, or another job's store."""

    @model_validator(mode="before")
    @classmethod
    def _expand_path(cls, keys: object) -> object:
        if isinstance(keys, str):
            is_store = keys.rstrip("/").endswith(".zarr")
            return {"store": keys} if is_store else {"file": keys}
        return cls.with_data(keys)

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.store, self.data)) != 1:
            raise sentence("give exactly one of file, store")
        return self


class OptimizeSettings(Settings):
    """The defaults of `criterion`, `latin`, `iterations` and `starts` depend on the other keys."""

    points: Annotated[Count, Field(le=MAX_POINTS)]
    factors: Factors
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None
    method: Annotated[str, one_of(get_args(Method))] | None = None
    criterion: Annotated[str, one_of(_CRITERIA, "one that can be optimised")] = "mindist"
    model: str | list[str] | None = None
    latin: bool = True
    theta: Theta = DEFAULT_THETA
    starts: Annotated[Count, Field(le=_MOST_STARTS)] = 1
    iterations: Annotated[Count, Field(le=10**12)] = 1
    budget: Positive | None = None
    constructions: bool | None = None
    start: Start | None = None
    existing: Existing | None = None
    constraints: Constraints = Field([])

    constructs_by_default: ClassVar[bool] = True

    @model_validator(mode="after")
    def _check_and_fill_defaults(self) -> Self:
        self._check_search_keys()
        space = self._checked_space()
        if self.constructions == self.constructs_by_default:
            self._fill(constructions=None)  # The default, which stores leave out.
        if self.constraints:
            self._fill(latin=False)
        if self.criterion in MODEL_CRITERIA:
            self._fill_for_model(space)
            return self
        if self.method or self.criterion == prediction.NAME:
            return self  # The effort of `prediction` hangs on the existing runs: see `adding_to`.
        if self._needs_slow_region_test(space) and "criterion" not in self.model_fields_set:
            self._fill(criterion="maxpro")  # mindist would drive most points to the region's edge.
        self._fill_effort(space, existing_runs=0)
        return self

    def _fill(self, **values: object) -> None:
        """Set keys of the frozen model, without counting them among those that the job gave."""
        vars(self).update(values)

    def _check_search_keys(self) -> None:
        given_keys = self.model_fields_set
        if self.method:
            if search_keys := [key for key in _SEARCH_KEYS if key in given_keys]:
                raise sentence(
                    f'method = "{self.method}" draws a design with no search, '
                    f"so leave out {search_keys[0]}"
                )
        elif self.points > MAX_MATRIX_POINTS and self.criterion != prediction.NAME:
            raise sentence(
                f"points = {self.points} must be at most {MAX_MATRIX_POINTS} for a design "
                'that is optimised; for more, give method = "sobol"'
            )
        if self.criterion in MODEL_CRITERIA:
            self._check_model_keys()
        elif self.model is not None:
            raise sentence('model needs criterion = "d_optimal" or "i_optimal"; add one')
        if self.constraints and self.latin and "latin" in given_keys:
            raise sentence("a Latin design spans every range, so constraints need latin = false")
        if self.budget and "starts" in given_keys:
            raise sentence("budget chooses the number of starts, so give only one of the two")

    def _check_model_keys(self) -> None:
        criterion = f'criterion = "{self.criterion}"'
        if self.model is None:
            raise sentence(
                f'{criterion} needs a model: "linear", "interactions", "quadratic", '
                'or a list of terms such as ["a", "b", "a:b"]'
            )
        if self.latin and "latin" in self.model_fields_set:
            raise sentence(f"{criterion} gives a free design, so leave out latin")
        for key in ("start", "correlations"):
            if getattr(self, key):
                raise sentence(f"{criterion} cannot take {key}; leave it out")

    def _fill_for_model(self, space: Space) -> None:
        self._fill(latin=False)
        problem = Problem(
            self.criterion, self.points, np.empty((0, len(space))), False, self.theta, space
        )
        try:
            plan = ModelPlan(problem, self.model or "", self.iterations)
            if "iterations" not in self.model_fields_set:
                self._fill(iterations=default_sweeps(plan))
        except InputError as error:
            raise sentence(str(error)) from error
        seconds = replace(plan, sweeps=self.iterations).seconds
        if self.budget:
            self._fill(starts=int(np.clip(self.budget / seconds, 1, _MOST_STARTS)), budget=None)
        elif "starts" not in self.model_fields_set:
            self._fill(starts=default_model_starts(seconds))

    def _checked_space(self) -> Space:
        """The space that is searched, if the criterion can be measured in it."""
        try:
            space = space_of(self.factors, self.mixture, self.correlations)
            if self.criterion in _NEED_ORDER:
                space.refuse(
                    lambda factor: isinstance(factor, Category),
                    f'criterion = "{self.criterion}"',
                    "use mindist, maxpro or centered_l2",
                )
        except InputError as error:
            raise sentence(str(error)) from error
        return space.with_copula(None)

    def dumped(self) -> dict[str, Any]:
        keys = super().dumped()
        if self.method:
            keys = {key: value for key, value in keys.items() if key not in _SEARCH_KEYS}
        return keys

    def _needs_slow_region_test(self, space: Space) -> bool:
        """Whether each move needs a test of the region that is not compiled."""
        return not space.is_box and bool(self.constraints or self.mixture)

    def _fill_effort(self, space: Space, existing_runs: int) -> None:
        """Fill in `iterations` and `starts`, for a design that adds to so many runs."""
        if self.criterion == prediction.NAME:
            has_region = bool(self.constraints or self.mixture)
        else:
            has_region = self._needs_slow_region_test(space)
        region = Region(Domain(space)) if has_region else None
        existing = np.empty((existing_runs, len(space)))  # Only their number bears on the cost.
        problem = Problem(
            self.criterion, self.points, existing, self.latin, self.theta, space, region
        )
        if "iterations" not in self.model_fields_set:
            self._fill(iterations=default_iterations(problem))
        if self.budget:
            plan = self.plan_for(problem)
            starts = self.budget / (plan.seconds + plan.construction_seconds)
            if starts > _MOST_STARTS:
                raise sentence(
                    f"budget would buy over {_MOST_STARTS:,} starts; lower it, or raise iterations"
                )
            self._fill(starts=max(int(starts), 1), budget=None)
        elif self.model_fields_set.isdisjoint({"starts", "budget"}):
            self._fill(starts=default_starts(problem, self.iterations))

    @property
    def most_existing(self) -> int:
        """How many existing runs the design may add to."""
        if self.method or self.criterion == prediction.NAME:
            return MAX_POINTS
        return MAX_MATRIX_POINTS - self.points

    def adding_to(self, existing_runs: int) -> Self:
        """The settings for a design that adds to so many runs.

        `prediction` gives way to a cheaper design where there are too many runs in all.
        """
        if self.method or self.criterion != prediction.NAME:
            return self
        total = self.points + existing_runs
        effort_keys = [key for key in _EFFORT_KEYS if key in self.model_fields_set]
        adds_few = self.points <= prediction.MOST_POINTS
        if total <= prediction.MOST_POINTS:
            settings = self.model_copy()
        elif total <= MAX_MATRIX_POINTS and (adds_few or effort_keys):
            settings = self.model_copy(update={"criterion": "maxpro"})
        elif effort_keys:
            raise InputError(
                f"{total:,} runs are more than the {MAX_MATRIX_POINTS:,} that a search can take, "
                f"so leave out {effort_keys[0]}"
            )
        else:
            asks_for_latin = self.latin and "latin" in self.model_fields_set
            return self.model_copy(update={"method": "latin" if asks_for_latin else "sobol"})
        settings._fill_effort(space_of(self.factors, self.mixture), existing_runs)
        return settings

    def plan_for(self, problem: Problem) -> Plan:
        """How one start makes its design: by a search, or by plain sampling."""
        if self.model is not None:
            return ModelPlan(problem, self.model, self.iterations)
        if self.method:
            return SamplingPlan(problem, problem.sampler(cast(Method, self.method)))
        may_construct = self.constructions
        if may_construct is None:
            may_construct = self.constructs_by_default
        return SearchPlan(
            problem,
            self.iterations,
            may_pack=True,
            is_given_start=self.start is not None,
            may_construct=may_construct,
        )


class FittingDesignSettings(OptimizeSettings):
    """The keys of a design that a model will be fitted to.

    A construction's runs lie on a few planes, between which the model learns nothing.
    """

    constructs_by_default = False
