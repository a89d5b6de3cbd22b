"""The keys of an `optimize` job."""

from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA, MAX_MATRIX_POINTS
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import OPTIMISED, Plan
from compexp_dist.settings.constraints import Constraints
from compexp_dist.settings.design_sources import StoreKeys
from compexp_dist.settings.schema import Count, Factors, Settings, Theta, one_of, sentence
from compexp_dist.settings.tables import Existing, FileKeys

_MOVES_FOR_A_COORDINATE, _MOVES = 4000, (100_000, 20_000_000)
_SECONDS, _MOST_START_SECONDS, _STARTS = 3.0, 20.0, (4, 32)


class Start(FileKeys, StoreKeys):
    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        if isinstance(keys, str):
            return {"store" if keys.rstrip("/").endswith(".zarr") else "file": keys}
        return keys

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.store is None):
            raise sentence("give exactly one of file, store")
        return self


class OptimizeSettings(Settings):
    """The defaults of `latin`, `iterations` and `starts` depend on the other keys."""

    points: Annotated[Count, Field(le=MAX_MATRIX_POINTS)]
    factors: Factors
    criterion: Annotated[str, one_of(OPTIMISED, "one that can be optimised")] = "mindist"
    latin: bool = True
    theta: Theta = DEFAULT_THETA
    starts: Annotated[Count, Field(le=1_000_000)] = 1
    iterations: Annotated[Count, Field(le=10**12)] = 1
    start: Start | None = None
    existing: Existing | None = None
    constraints: Constraints = Field([])

    @model_validator(mode="after")
    def _completed(self) -> Self:
        given, filled = self.model_fields_set, vars(self)
        if self.constraints and self.latin and "latin" in given:
            raise sentence("a Latin design spans every range, so constraints need latin = false")
        filled["latin"] = self.latin and not self.constraints
        factors = self.factors if isinstance(self.factors, int) else len(self.factors)
        problem = Problem(
            self.criterion, self.points, np.empty((0, factors)), self.latin, self.theta
        )
        if "iterations" not in given:
            moves = int(np.clip(_MOVES_FOR_A_COORDINATE * self.points * factors, *_MOVES))
            while Plan(problem, moves).seconds > _MOST_START_SECONDS and moves > 10 * _MOVES[0]:
                moves //= 2
            filled["iterations"] = moves
        if "starts" not in given:
            filled["starts"] = int(
                np.clip(_SECONDS / Plan(problem, self.iterations).seconds, *_STARTS)
            )
        return self
