"""The keys of a `calibrate` job."""

import math
import re
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from compexp_dist.settings.factors import Correlations, FactorKeys, NumberOrLabel
from compexp_dist.settings.schema import Count, Keys, Listed, Positive, Settings, Whole, sentence
from compexp_dist.settings.tables import Existing

MAX_CHAINS, MAX_DRAWS = 100_000, 10**9
_MOST_DRAWS_BY_DEFAULT = 5000
_DEFAULT_SD_SHARE = 0.05
_PERCENTAGE = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?\s*%")


def share_in(noise: float | str | None) -> float | None:
    """The share of the value that an sd such as "1%" is."""
    if isinstance(noise, str) and _PERCENTAGE.fullmatch(noise):
        return float(noise.removesuffix("%")) / 100
    return None


def _check_noise(noise: object) -> float | str:
    if isinstance(noise, str) and share_in(noise) != 0:
        return noise
    if isinstance(noise, int | float) and not isinstance(noise, bool) and 0 < noise < math.inf:
        return float(noise)
    raise ValueError('must be an sd above 0, a share such as "1%", or the name of a column of sds')


class Precision(Keys):
    """Stop once each posterior mean is known to a share of its sd, or one to a `half_width`."""

    criterion: str | None = None
    half_width: Positive | None = None
    sd_share: Positive | None = None
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95

    @model_validator(mode="after")
    def _check_one_goal(self) -> Self:
        if (self.half_width is None) == (self.sd_share is None):
            raise sentence("give either half_width or sd_share")
        return self


class CalibrateSettings(Settings):
    model: str
    measurements: Existing
    unknowns: Annotated[list[str], Field(min_length=1), Listed] | None = None
    fix: dict[str, NumberOrLabel] = Field({})
    factors: dict[str, FactorKeys] = Field({})
    correlations: Correlations | None = None
    noise: dict[str, Annotated[Any, AfterValidator(_check_noise)]] = Field({})
    discrepancy: bool = False

    chains: Annotated[Count, Field(le=MAX_CHAINS)] = 32
    burn_in: Annotated[Whole, Field(ge=0, le=MAX_DRAWS)] = 30
    draws: Annotated[Count, Field(le=MAX_DRAWS)] = _MOST_DRAWS_BY_DEFAULT
    checkpoint: Count | None = None
    precision: Precision | None = None

    @model_validator(mode="before")
    @classmethod
    def _run_until_precise(cls, keys: object) -> object:
        """A job that says nothing of its length stops as soon as it is precise enough."""
        if isinstance(keys, dict) and keys.get("draws") is None and keys.get("precision") is None:
            return keys | {"precision": {"sd_share": _DEFAULT_SD_SHARE}}
        return keys
