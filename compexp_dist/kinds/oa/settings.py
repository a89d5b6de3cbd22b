"""The keys of an `oa` job."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from compexp_dist.criteria.catalogue import DEFAULT_THETA
from compexp_dist.settings.arrays import Levels, Strength
from compexp_dist.settings.functions import Function
from compexp_dist.settings.schema import Count, Factors, Settings, Thetas, Whole, one_of, sentence
from compexp_dist.settings.trends import TrendKeys

RANKINGS = ("entropy", "mindist", "eise", "imse", "aberration")


class ArraySettings(Settings, TrendKeys):
    levels: Levels
    runs: Count
    factors: Factors | None = None
    strength: Strength = "max"
    rank_by: Annotated[str, one_of(RANKINGS)] = "entropy"
    theta: Thetas = Field([DEFAULT_THETA])
    keep: Annotated[Count, Field(le=10_000)] = 10
    keep_scores: bool = False
    cosets: bool = False
    function: Function | None = None
    symmetric: bool | None = None
    grid: Annotated[Whole, Field(ge=2)] = 10

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.factors is None and len(self.levels) == 1:
            raise sentence("factors is missing; add it")
        if self.rank_by == "eise" and self.function is None:
            raise sentence(
                'rank_by = "eise" needs a function to predict; add one, '
                'such as function = "jourdan"'
            )
        return self
