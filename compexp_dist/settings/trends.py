"""The keys `trend` and `frequencies`, which is a list of them or a shorthand."""

import itertools
from typing import Annotated, Any

from pydantic import Field, model_validator

from compexp_dist.designs.orthogonal.candidates import Frequencies
from compexp_dist.errors import InputError
from compexp_dist.settings.schema import Keys, Whole, sentence
from compexp_dist.surrogates.trend import Trend, TrendName

MAX_FREQUENCIES = 2500
_WORDS: dict[str, Any] = {"main": {"main": 1}, "interactions": {"main": 1, "interactions": True}}


class FrequencyKeys(Keys):
    main: Annotated[Whole, Field(ge=0, le=128)] = 1  # The highest order of the main effects.
    interactions: bool = False
    also: list[list[Annotated[Whole, Field(ge=-(10**4), le=10**4)]]] = Field(default=[])

    @model_validator(mode="before")
    @classmethod
    def _short(cls, value: object) -> object:
        if isinstance(value, str) and value not in _WORDS:
            raise ValueError('must be a list of frequencies, "main", "interactions" or a table')
        return (
            {"main": 0, "also": value}
            if isinstance(value, list)
            else _WORDS[value]
            if isinstance(value, str)
            else value
        )

    def listed(self, factors: int) -> Frequencies:
        if any(len(h) != factors or not any(h) for h in self.also):
            raise InputError(
                f"each of frequencies must have {factors} entries, one for each factor, "
                "and not all 0"
            )
        count = self.main * factors + self.interactions * factors * (factors - 1) + len(self.also)
        if not 0 < count <= MAX_FREQUENCIES:
            raise InputError(
                f"there must be from 1 to {MAX_FREQUENCIES:,} frequencies, not {count:,}"
            )
        effects = [{j: order} for order in range(1, self.main + 1) for j in range(factors)]
        if self.interactions:
            effects += [
                {a: 1, b: sign}
                for a, b in itertools.combinations(range(factors), 2)
                for sign in (1, -1)
            ]
        found: dict[tuple[int, ...], None] = {}
        for h in [tuple(effect.get(j, 0) for j in range(factors)) for effect in effects] + list(
            map(tuple, self.also)
        ):
            if (
                tuple(-entry for entry in h) not in found
            ):  # It has the cosine and sine of its negative.
                found[h] = None
        return tuple(found)


class TrendKeys(Keys):
    trend: TrendName | None = None
    frequencies: FrequencyKeys | None = None

    @property
    def trend_name(self) -> TrendName:
        return self.trend or ("trigonometric" if self.frequencies else "constant")

    def check_frequencies(self) -> None:
        """Where they serve only the trend."""
        if self.frequencies and self.trend_name != "trigonometric":
            raise sentence('frequencies needs trend = "trigonometric"; set it, or leave them out')

    def waves(self, factors: int) -> Frequencies:
        """The frequencies of the trend."""
        is_trigonometric = self.trend_name == "trigonometric"
        return (self.frequencies or FrequencyKeys()).listed(factors) if is_trigonometric else ()

    def trend_for(self, factors: int) -> Trend:
        return Trend.named(self.trend_name, factors, self.waves(factors))
