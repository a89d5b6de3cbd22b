"""The keys of an `optimize` job."""

from typing import Annotated, Any, ClassVar, Self, cast, get_args

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA, MAX_MATRIX_POINTS, NEED_ORDER
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.optimal import prediction
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import OPTIMISED, SamplingPlan, SearchPlan
from compexp_dist.designs.region import Region
from compexp_dist.designs.sequences import MAX_POINTS, Method
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.optimize.effort import default_iterations, default_starts
from compexp_dist.settings.constraints import Constraints
from compexp_dist.settings.design_sources import StoreKeys
from compexp_dist.settings.factors import Factors, MixtureKeys, space_of
from compexp_dist.settings.schema import Count, Positive, Settings, Theta, one_of, sentence
from compexp_dist.settings.tables import Existing, RunKeys
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category

_MOST_STARTS = 1_000_000
_CRITERIA = (prediction.NAME, *OPTIMISED)
_NEED_ORDER = (*NEED_ORDER, "entropy")
_OF_EFFORT = ("starts", "iterations", "budget", "start")
_OF_SEARCH = ("criterion", "latin", "theta", "constructions", *_OF_EFFORT)


def with_default_criterion(keys: Json) -> Json:
    """The keys of the default design. Constructions are maximin designs, so they ask for that."""
    if keys.get("criterion") or keys.get("method") or keys.get("constructions") is True:
        return keys
    return keys | {"criterion": prediction.NAME}


class Start(RunKeys, StoreKeys):
    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        if isinstance(keys, str):
            return {"store" if keys.rstrip("/").endswith(".zarr") else "file": keys}
        return cls.with_data(keys)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if sum(source is not None for source in (self.file, self.store, self.data)) != 1:
            raise sentence("give exactly one of file, store")
        return self


class OptimizeSettings(Settings):
    """The defaults of `criterion`, `latin`, `iterations` and `starts` depend on the other keys."""

    points: Annotated[Count, Field(le=MAX_POINTS)]
    factors: Factors
    mixture: MixtureKeys | None = None
    method: Annotated[str, one_of(get_args(Method))] | None = None
    criterion: Annotated[str, one_of(_CRITERIA, "one that can be optimised")] = "mindist"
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
    def _completed(self) -> Self:
        given_keys, filled = self.model_fields_set, vars(self)
        self._check_method()
        if self.constraints and self.latin and "latin" in given_keys:
            raise sentence("a Latin design spans every range, so constraints need latin = false")
        if self.budget and "starts" in given_keys:
            raise sentence("budget chooses the number of starts, so give only one of the two")
        if self.constructions == self.constructs_by_default:
            filled["constructions"] = None  # The default, which stores leave out.
        filled["latin"] = self.latin and not self.constraints
        try:
            space = space_of(self.factors, self.mixture)
            if self.criterion in _NEED_ORDER:
                space.refuse(
                    lambda factor: isinstance(factor, Category),
                    f'criterion = "{self.criterion}"',
                    "use mindist, maxpro or centered_l2",
                )
        except InputError as error:
            raise sentence(str(error)) from error
        if self.method or self.criterion == prediction.NAME:
            return self  # The effort of `prediction` hangs on the existing runs: see `beside`.
        if self._is_tested(space) and "criterion" not in given_keys:
            filled["criterion"] = "maxpro"  # mindist would drive most points to the region's edge.
        self._fill_effort(space, 0)
        return self

    def _check_method(self) -> None:
        if not self.method:
            if self.points > MAX_MATRIX_POINTS and self.criterion != prediction.NAME:
                raise sentence(
                    f"points = {self.points} must be at most {MAX_MATRIX_POINTS} for a design "
                    'that is optimised; for more, give method = "sobol"'
                )
            return
        for key in _OF_SEARCH:
            if key in self.model_fields_set:
                raise sentence(
                    f'method = "{self.method}" draws a design with no search, so leave out {key}'
                )

    def dumped(self) -> dict[str, Any]:
        keys = super().dumped()
        if self.method:
            keys = {key: value for key, value in keys.items() if key not in _OF_SEARCH}
        return keys

    def _is_tested(self, space: Space) -> bool:
        """Whether each move needs a test of the region that is not compiled."""
        return not space.is_box and bool(self.constraints or self.mixture)

    def _fill_effort(self, space: Space, existing: int) -> None:
        """Fill in `iterations` and `starts`, for a design that adds to so many runs."""
        given_keys, filled = self.model_fields_set, vars(self)
        has_region = self._is_tested(space)
        if self.criterion == prediction.NAME:
            has_region = bool(self.constraints or self.mixture)
        region = Region(Domain(space)) if has_region else None
        fixed = np.empty((existing, len(space)))
        problem = Problem(self.criterion, self.points, fixed, self.latin, self.theta, space, region)
        if "iterations" not in given_keys:
            filled["iterations"] = default_iterations(problem)
        if self.budget:
            plan = self.planned(problem)
            starts = self.budget / (plan.seconds + plan.construction_seconds)
            if starts > _MOST_STARTS:
                raise sentence(
                    f"budget would buy over {_MOST_STARTS:,} starts; lower it, or raise iterations"
                )
            filled["starts"], filled["budget"] = max(int(starts), 1), None
        elif not given_keys & {"starts", "budget"}:
            filled["starts"] = default_starts(problem, self.iterations)

    @property
    def most_existing(self) -> int:
        is_optimised = not self.method and self.criterion != prediction.NAME
        return MAX_MATRIX_POINTS - self.points if is_optimised else MAX_POINTS

    def beside(self, existing: int) -> Self:
        """These keys for a design that adds to so many runs. `prediction` gives way to a cheaper
        design where there are too many in all."""
        if self.method or self.criterion != prediction.NAME:
            return self
        total = self.points + existing
        effort_keys = [key for key in _OF_EFFORT if key in self.model_fields_set]
        is_few = self.points <= prediction.MOST_POINTS
        if total <= prediction.MOST_POINTS:
            settings = self.model_copy()
        elif total <= MAX_MATRIX_POINTS and (is_few or effort_keys):
            settings = self.model_copy(update={"criterion": "maxpro"})
        elif effort_keys:
            raise InputError(
                f"{total:,} runs are more than the {MAX_MATRIX_POINTS:,} that a search can take, "
                f"so leave out {effort_keys[0]}"
            )
        else:
            is_latin = self.latin and "latin" in self.model_fields_set
            return self.model_copy(update={"method": "latin" if is_latin else "sobol"})
        settings._fill_effort(space_of(self.factors, self.mixture), existing)
        return settings

    def planned(self, problem: Problem) -> SearchPlan | SamplingPlan:
        if self.method:
            return SamplingPlan(problem, problem.sampler(cast(Method, self.method)))
        return SearchPlan(
            problem,
            self.iterations,
            may_pack=True,
            is_given_start=self.start is not None,
            may_construct=(
                self.constructs_by_default if self.constructions is None else self.constructions
            ),
        )


class FittingDesignSettings(OptimizeSettings):
    """Of a design that a model will be fitted to.

    A construction's runs lie on a few planes, between which the model learns nothing.
    """

    constructs_by_default = False
