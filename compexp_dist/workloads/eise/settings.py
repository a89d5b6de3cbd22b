"""The keys of an `eise` job."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from compexp_dist.kriging.trend import TrendName
from compexp_dist.workloads.families import Levels, Strength
from compexp_dist.workloads.schema import (
    Count,
    Factors,
    Keys,
    Listed,
    Settings,
    Theta,
    Whole,
    sentence,
)
from compexp_dist.workloads.surface import Function

_FORMS = {
    "generator": {"levels"},
    "runs": {"levels", "strength"},
    "file": {"delimiter", "decimal"},
}
Matrix = Annotated[list[Annotated[list[Whole], Field(min_length=1)]], Field(min_length=1)]


class DesignKeys(Keys):
    name: str | None = None
    levels: Levels | None = None
    generator: Matrix | None = None
    runs: Count | None = None
    strength: Strength | None = None
    file: str | None = None
    delimiter: str | None = None
    decimal: str | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        given = self.model_fields_set - {"name"}
        if len(forms := [form for form in _FORMS if form in given]) != 1:
            raise sentence(f"give exactly one of {', '.join(_FORMS)}")
        for key in sorted(given - {forms[0]} - _FORMS[forms[0]]):
            raise sentence(f"{key} does not go with {forms[0]}; leave it out")
        if "levels" in _FORMS[forms[0]] and self.levels is None:
            raise sentence(f"{forms[0]} needs levels; add it")
        return self


class EiseSettings(Settings):
    function: Function
    factors: Factors | None = None
    trend: TrendName = "constant"
    frequencies: Matrix | None = None
    theta: Annotated[list[Theta], Field(min_length=1, max_length=1000), Listed] = Field([5.0])
    grid: Annotated[Whole, Field(ge=2)] = 10
    designs: Annotated[list[DesignKeys], Field(min_length=1)]

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.frequencies and self.trend != "trigonometric":
            raise sentence('frequencies needs trend = "trigonometric"; set it, or leave them out')
        return self
