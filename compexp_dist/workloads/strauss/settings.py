"""The keys of a `strauss` job."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from compexp_dist.criteria.catalogue import CRITERIA, DEFAULT_THETA, MAX_ENTROPY_POINTS
from compexp_dist.workloads.schema import (
    Count,
    Factors,
    Listed,
    Positive,
    Settings,
    Theta,
    Whole,
    one_of,
    sentence,
)

MAX_POINTS, MAX_COORDINATES, MAX_CHAINS, MAX_SWEEPS = 1_000_000, 10_000_000, 100_000, 10**12
TRACES = ("pairs", "energy", *CRITERIA)


def _check_gamma(gamma: float) -> float:
    if not 0 < gamma <= 1:
        raise ValueError("must be in (0, 1]; try 0.1, or less for a stronger repulsion")
    return gamma


Gamma = Annotated[float, AfterValidator(_check_gamma)]
Alpha = Annotated[float, Field(ge=0, le=100)]
Trace = Annotated[str, one_of(TRACES)]


class StraussSettings(Settings):
    points: Annotated[Count, Field(le=MAX_POINTS)]
    factors: Factors
    radius: Positive
    gamma: Gamma = 0.1
    alpha: Alpha = 0.0
    moves: Annotated[str, one_of(["auto", "uniform"])] = "auto"
    chains: Annotated[Count, Field(le=MAX_CHAINS)] = 4
    burn_in: Annotated[Whole, Field(ge=0, le=MAX_SWEEPS)] = 1000
    sweeps: Annotated[Count, Field(le=MAX_SWEEPS)] = 10_000
    thin: Count = 1
    checkpoint: Count | None = None
    criteria: Annotated[list[Trace], Field(min_length=1), Listed] | None = None
    theta: Theta = DEFAULT_THETA

    @property
    def dimension(self) -> int:
        return self.factors if isinstance(self.factors, int) else len(self.factors)

    @property
    def draws(self) -> int:
        return self.sweeps // self.thin

    @property
    def traces(self) -> tuple[str, ...]:
        default = ("pairs", "energy", "mindist")[: 3 if self.points > 1 else 2]
        return tuple(dict.fromkeys(self.criteria or default))

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (size := self.points * self.dimension) > MAX_COORDINATES:
            raise sentence(
                f"points times factors is {size:,}, and the limit is {MAX_COORDINATES:,}"
            )
        if self.thin > self.sweeps:
            raise sentence(
                f"thin = {self.thin} would record nothing in {self.sweeps} sweeps; lower it"
            )
        for name in self.traces:
            if name in CRITERIA and self.points < (least := CRITERIA[name].least_points):
                raise sentence(f"criteria: {name} needs at least {least} points; leave it out")
        if "entropy" in self.traces and self.points > MAX_ENTROPY_POINTS:
            raise sentence(
                f"criteria: entropy takes at most {MAX_ENTROPY_POINTS:,} points; leave it out"
            )
        return self
