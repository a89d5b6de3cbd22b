"""The keys `trend` and `frequencies`.

A frequency h has a whole number for each factor, and gives a trigonometric trend the terms
cos(2 pi h.x) and sin(2 pi h.x). The key `frequencies` is a list of them, a word or a table.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import Annotated, Any

from pydantic import Field, model_validator

from compexp_dist.designs.orthogonal.candidates import Frequencies
from compexp_dist.errors import InputError
from compexp_dist.settings.schema import Keys, Whole, sentence
from compexp_dist.surrogates.trend import Trend, TrendName

MAX_FREQUENCIES = 2500
_SHORTHANDS: dict[str, Any] = {
    "main": {"main": 1},
    "interactions": {"main": 1, "interactions": True},
}


class FrequencyKeys(Keys):
    main: Annotated[Whole, Field(ge=0, le=128)] = 1  # The highest order of the main effects.
    interactions: bool = False
    also: list[list[Annotated[Whole, Field(ge=-(10**4), le=10**4)]]] = Field(default=[])

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, value: object) -> object:
        if isinstance(value, list):
            return {"main": 0, "also": value}
        if not isinstance(value, str):
            return value
        if value not in _SHORTHANDS:
            raise ValueError('must be a list of frequencies, "main", "interactions" or a table')
        return _SHORTHANDS[value]

    def listed(self, factors: int) -> Frequencies:
        """All the frequencies: those of the main effects, of the interactions, and `also`."""
        if any(len(frequency) != factors or not any(frequency) for frequency in self.also):
            raise InputError(
                f"each of frequencies must have {factors} entries, one for each factor, "
                "and not all 0"
            )
        count = self.main * factors + len(self.also)
        if self.interactions:
            count += factors * (factors - 1)
        if not 0 < count <= MAX_FREQUENCIES:
            raise InputError(
                f"there must be from 1 to {MAX_FREQUENCIES:,} frequencies, not {count:,}"
            )
        frequencies = list(_main_effects(factors, self.main))
        if self.interactions:
            frequencies.extend(_interactions(factors))
        frequencies.extend(map(tuple, self.also))
        return _distinct_up_to_sign(frequencies)


def _main_effects(factors: int, highest_order: int) -> Iterator[tuple[int, ...]]:
    """The frequencies with one entry that is not 0, such as (0, 2, 0)."""
    for order in range(1, highest_order + 1):
        for factor in range(factors):
            frequency = [0] * factors
            frequency[factor] = order
            yield tuple(frequency)


def _interactions(factors: int) -> Iterator[tuple[int, ...]]:
    """Two frequencies for each pair of factors, such as (1, 0, 1) and (1, 0, -1)."""
    for first, second in itertools.combinations(range(factors), 2):
        for sign in (1, -1):
            frequency = [0] * factors
            frequency[first] = 1
            frequency[second] = sign
            yield tuple(frequency)


def _distinct_up_to_sign(frequencies: Iterable[tuple[int, ...]]) -> Frequencies:
    """The first of each frequency and its negative, which give a trend the same terms."""
    kept: dict[tuple[int, ...], None] = {}  # A set that keeps its order.
    for frequency in frequencies:
        negative = tuple(-entry for entry in frequency)
        if negative not in kept:
            kept[frequency] = None
    return tuple(kept)


class TrendKeys(Keys):
    trend: TrendName | None = None
    frequencies: FrequencyKeys | None = None

    @property
    def trend_name(self) -> TrendName:
        return self.trend or ("trigonometric" if self.frequencies else "constant")

    def check_frequencies(self) -> None:
        """Refuse frequencies beside another trend, in a job that has no other use for them."""
        if self.frequencies and self.trend_name != "trigonometric":
            raise sentence('frequencies needs trend = "trigonometric"; set it, or leave them out')

    def waves(self, factors: int) -> Frequencies:
        """The frequencies of the trend, which has none unless it is trigonometric."""
        if self.trend_name != "trigonometric":
            return ()
        return (self.frequencies or FrequencyKeys()).listed(factors)

    def trend_for(self, factors: int) -> Trend:
        return Trend.named(self.trend_name, factors, self.waves(factors))
