"""The keys of a `strauss` job."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from compexp_dist.criteria.catalogue import CRITERIA, DEFAULT_THETA, MAX_MATRIX_POINTS
from compexp_dist.errors import InputError
from compexp_dist.settings.constraints import Constraints
from compexp_dist.settings.factors import Correlations, Factors, MixtureKeys
from compexp_dist.settings.functions import Reference
from compexp_dist.settings.schema import (
    Count,
    Keys,
    Listed,
    OrWord,
    Positive,
    Settings,
    Theta,
    Whole,
    one_of,
    sentence,
)
from compexp_dist.settings.tables import Existing

MAX_POINTS = 1_000_000
MAX_COORDINATES = 10_000_000
MAX_CHAINS = 100_000
MAX_SWEEPS = 10**12
TRACES = ("pairs", "energy", *CRITERIA)


def _check_gamma(gamma: float) -> float:
    if not 0 < gamma <= 1:
        raise ValueError("must be in (0, 1]; try 0.1, or less for a stronger repulsion")
    return gamma


def _table_from_switch(value: object) -> object:
    """`true` stands for a table of defaults, and `false` for no table."""
    if isinstance(value, bool):
        return {} if value else None
    return value


Gamma = Annotated[float, AfterValidator(_check_gamma)]
Alpha = Annotated[float, Field(ge=0, le=100)]
Radius = Annotated[float, Field(gt=0, le=1e9)]
Trace = Annotated[str, one_of(TRACES)]
Sweeps = Annotated[Whole, Field(ge=0, le=MAX_SWEEPS)]
Switch = BeforeValidator(_table_from_switch)


class Margins(Keys):
    """Repulsion along each factor alone. A list has one entry, or one for each factor."""

    radius: Annotated[list[Radius], Listed] | None = None
    gamma: Annotated[list[Gamma], Listed] = Field([0.01])
    alpha: Annotated[list[Alpha], Listed] = Field([0.0])


class PairMargins(Margins):
    """Repulsion in the plane of two factors. A list has one entry, or one for each pair."""

    factors: list[Annotated[list[str], Field(min_length=2, max_length=2)]] | None = None


class Intensity(Keys):
    """How likely each point of the space is before repulsion: a Gaussian, or a user's density."""

    kind: Literal["gaussian", "function"]
    mean: Annotated[list[float], Listed] | None = None
    sd: Annotated[list[Positive], Listed] | None = None
    function: Reference | None = None

    @model_validator(mode="before")
    @classmethod
    def _kind_from_keys(cls, keys: object) -> object:
        if isinstance(keys, str):
            keys = {"function": keys}
        if isinstance(keys, dict):
            return {"kind": "function" if "function" in keys else "gaussian"} | keys
        return keys

    @model_validator(mode="after")
    def _check_keys_match_kind(self) -> Self:
        needed = ["mean", "sd"] if self.kind == "gaussian" else ["function"]
        if self.model_fields_set != {"kind", *needed}:
            raise sentence(f'kind = "{self.kind}" takes {" and ".join(needed)}, and nothing else')
        return self


class Precision(Keys):
    """Stop the chains once the mean of `criterion` is known to within `half_width`."""

    criterion: Trace = "mindist"
    half_width: Positive
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95


class Pilot(Keys):
    """The short chains that try each radius, under radius = "auto"."""

    criterion: Annotated[str, one_of(tuple(CRITERIA), "a design criterion")] = "mindist"
    chains: Annotated[Count, Field(le=1000)] = 2
    burn_in: Sweeps = 500
    sweeps: Annotated[Whole, Field(ge=20, le=1_000_000)] = 1000


class StraussSettings(Settings):
    points: Annotated[Count, Field(le=MAX_POINTS)]
    factors: Factors
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None
    radius: Annotated[float | Literal["auto"], OrWord("auto", Radius)] = "auto"
    gamma: Gamma = 0.1
    alpha: Alpha = 0.0
    weights: Annotated[list[Annotated[float, Field(ge=1e-12, le=1e12)]], Listed] | None = None
    margins: Annotated[Margins | None, Switch] = None
    pair_margins: Annotated[PairMargins | None, Switch] = None
    intensity: Intensity | None = None
    constraints: Constraints = Field([])
    existing: Existing | None = None
    pilot: Pilot | None = None
    moves: Annotated[str, one_of(["auto", "uniform"])] = "auto"
    chains: Annotated[Count, Field(le=MAX_CHAINS)] = 4
    burn_in: Sweeps = 1000
    sweeps: Annotated[Count, Field(le=MAX_SWEEPS)] = 10_000
    thin: Count = 1
    checkpoint: Count | None = None
    precision: Precision | None = None
    criteria: Annotated[list[Trace], Field(min_length=1), Listed] | None = None
    theta: Theta = DEFAULT_THETA

    @property
    def dimension(self) -> int:
        return self.factors if isinstance(self.factors, int) else len(self.factors)

    @property
    def draws(self) -> int:
        """How many draws each chain records."""
        return self.sweeps // self.thin

    @property
    def has_pairs(self) -> bool:
        """Whether a design has two points or more, counting the existing ones."""
        return self.points > 1 or self.existing is not None

    @property
    def traces(self) -> tuple[str, ...]:
        """The names of what each draw records: `criteria`, and the one that `precision` is of."""
        default = ["pairs", "energy", "mindist"] if self.has_pairs else ["pairs", "energy"]
        names = list(self.criteria or default)
        if self.precision:
            names.append(self.precision.criterion)
        return tuple(dict.fromkeys(names))

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        coordinates = self.points * self.dimension
        if coordinates > MAX_COORDINATES:
            raise sentence(
                f"points times factors is {coordinates:,}, and the limit is {MAX_COORDINATES:,}"
            )
        if self.pilot and self.radius != "auto":
            raise sentence('pilot chooses the radius, so it needs radius = "auto"; leave one out')
        if self.thin > self.sweeps:
            raise sentence(
                f"thin = {self.thin} would record nothing in {self.sweeps} sweeps; lower it"
            )
        return self

    def check_criteria(self, total_points: int) -> None:
        """Refuse a criterion that cannot be measured on so many points, new and existing."""
        names = list(self.traces)
        if self.pilot:
            names.append(self.pilot.criterion)
        for name in names:
            if name not in CRITERIA:
                continue
            criterion = CRITERIA[name]
            if total_points < criterion.least_points:
                raise InputError(
                    f"criteria: {name} needs at least {criterion.least_points} points; leave it out"
                )
            if criterion.needs_matrix and total_points > MAX_MATRIX_POINTS:
                raise InputError(
                    f"criteria: {name} takes at most {MAX_MATRIX_POINTS:,} points; leave it out"
                )
