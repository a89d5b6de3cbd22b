"""The keys of an `optimize` job."""

from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA, MAX_MATRIX_POINTS, NEED_ORDER
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import OPTIMISED, Plan
from compexp_dist.designs.region import Region
from compexp_dist.errors import InputError
from compexp_dist.settings.constraints import Constraints
from compexp_dist.settings.design_sources import StoreKeys
from compexp_dist.settings.factors import Factors, MixtureKeys, space_of
from compexp_dist.settings.schema import Count, Positive, Settings, Theta, one_of, sentence
from compexp_dist.settings.tables import Existing, RunKeys
from compexp_dist.space.discrete import Category

_MOVES_FOR_A_COORDINATE, _MOVES = 4000, (100_000, 20_000_000)
_SECONDS, _MOST_START_SECONDS, _STARTS, _MOST_STARTS = 3.0, 20.0, (4, 32), 1_000_000
# For other factors than ranges. Tests of the region make each of their moves dearer.
_SECONDS_IF_TYPED, _FEWER_IN_A_REGION = 0.6, 8
_NEED_ORDER = (*NEED_ORDER, "entropy")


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

    points: Annotated[Count, Field(le=MAX_MATRIX_POINTS)]
    factors: Factors
    mixture: MixtureKeys | None = None
    criterion: Annotated[str, one_of(OPTIMISED, "one that can be optimised")] = "mindist"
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
        given, filled = self.model_fields_set, vars(self)
        if self.constraints and self.latin and "latin" in given:
            raise sentence("a Latin design spans every range, so constraints need latin = false")
        if self.budget and "starts" in given:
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
        is_tested = not space.is_box and bool(self.constraints or self.mixture)
        if is_tested and "criterion" not in given:
            filled["criterion"] = "maxpro"  # mindist would drive most points to the region's edge.
        region, existing = Region(Domain(space)) if is_tested else None, np.empty((0, len(space)))
        problem = Problem(
            self.criterion, self.points, existing, self.latin, self.theta, space, region
        )
        # A store answers a job only if these defaults are its own, so they leave packings aside.
        if "iterations" not in given:
            moves = int(np.clip(_MOVES_FOR_A_COORDINATE * self.points * len(space), *_MOVES))
            moves //= _FEWER_IN_A_REGION if is_tested else 1
            while Plan(problem, moves).seconds > _MOST_START_SECONDS and moves > 10 * _MOVES[0]:
                moves //= 2
            filled["iterations"] = moves
        if self.budget:
            plan = self.planned(problem)
            starts = self.budget / (plan.seconds + plan.construction_seconds)
            if starts > _MOST_STARTS:
                raise sentence(
                    f"budget would buy over {_MOST_STARTS:,} starts; lower it, or raise iterations"
                )
            filled["starts"], filled["budget"] = max(int(starts), 1), None
        elif "starts" not in given:
            seconds = _SECONDS if space.is_box else _SECONDS_IF_TYPED
            filled["starts"] = int(
                np.clip(seconds / Plan(problem, self.iterations).seconds, *_STARTS)
            )
        return self

    def planned(self, problem: Problem) -> Plan:
        return Plan(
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
