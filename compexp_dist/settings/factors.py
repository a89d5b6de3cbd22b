"""The keys `factors` and `mixture`."""

import math
from collections import Counter
from dataclasses import replace
from difflib import get_close_matches
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    ValidatorFunctionWrapHandler,
    model_validator,
)
from pydantic_core import core_schema

from compexp_dist.settings.schema import Keys, Positive, one_of, sentence, whole
from compexp_dist.settings.validation import plain, prefixed
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Integer, NumberList
from compexp_dist.space.distributions import Distributed, fixed_support, with_moments
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import MAX_PARTS, Mixture
from compexp_dist.tables import cells
from compexp_dist.tables.categories import MAX_CATEGORIES

MAX_FACTORS = 1000
_SUFFIXES = {"log": {"scale": "log"}, "linear": {"scale": "linear"}}
_SUFFIXES |= {"int": {"type": "integer"}, "integer": {"type": "integer"}}
_COMPANIONS = {
    "distribution": {"mean", "sd", "parameters", "range"},
    "values": {"type", "scale"},
    "range": {"type", "scale"},
}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _check_value(value: object) -> object:
    if not isinstance(value, str | int | float):
        raise ValueError("must be a number, or text in quotes")
    if not isinstance(value, str) and not abs(value) < 1e300:
        raise ValueError("must be a finite number")
    return value


def _check_parameter(value: Any) -> float | str:
    """An infinity, which truncnorm may take, is kept as a word, since JSON has none."""
    if value in ("inf", "-inf"):
        return str(value)
    if not _is_number(value) or math.isnan(value):
        raise ValueError("must be a number")
    return str(value) if math.isinf(value) else float(value)


Parameter = Annotated[Any, AfterValidator(_check_parameter)]


class FactorKeys(Keys):
    """An end of a distribution's range that is None is open."""

    range: Annotated[list[float | None], Field(min_length=2, max_length=2)] | None = None
    scale: Annotated[str, one_of(["linear", "log"])] | None = None
    type: Annotated[str, one_of(["integer", "category"])] | None = None
    values: (
        Annotated[
            list[Annotated[Any, AfterValidator(_check_value)]], Field(max_length=MAX_CATEGORIES)
        ]
        | None
    ) = None
    distribution: str | None = None
    mean: float | None = None
    sd: Positive | None = None
    parameters: dict[str, Parameter] | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        if isinstance(keys, dict) and "distribution" in keys and type(keys.get("range")) is list:
            ends = zip(keys["range"], (-math.inf, math.inf, *keys["range"]), strict=False)
            return keys | {"range": [None if end == beyond else end for end, beyond in ends]}
        if hasattr(keys, "icdf"):
            raise ValueError(
                "is not supported; give a frozen distribution, as scipy.stats.norm(8, 2)"
            )
        if not isinstance(keys, list):
            return keys
        if keys and not any(map(_is_number, keys)):
            if len(keys) != 2 or not all(cells.is_number(str(end)) for end in keys):
                return {"values": keys}
        elif keys[2:] and all(isinstance(word, str) and word in _SUFFIXES for word in keys[2:]):
            return {"range": keys[:2]} | {k: v for w in keys[2:] for k, v in _SUFFIXES[w].items()}
        elif keys[2:]:
            raise ValueError(
                "is no range; for a list of numbers, write { values = [...] }, "
                'or in Python {"values": [...]}'
            )
        return {"range": keys}

    @model_validator(mode="after")
    def _one_type(self) -> Self:
        given = {key for key, value in self if value is not None}
        if not (main := next((key for key in _COMPANIONS if key in given), None)):
            needed = "distribution" if given & _COMPANIONS["distribution"] else "range"
            raise sentence(f"{needed} is missing; a factor has a range, values or a distribution")
        for key in sorted(given - {main} - _COMPANIONS[main]):
            raise sentence(f"{key} does not go with {main}; leave one out")
        if main == "distribution":
            if given & {"mean", "sd", "parameters"} not in ({"mean", "sd"}, {"parameters"}, set()):
                raise sentence("give both mean and sd, or else parameters")
            return self
        if self.type == {"range": "category", "values": "integer"}[main]:
            raise sentence(f'type = "{self.type}" does not go with {main}; leave one out')
        if None in (self.range or ()):
            raise sentence("range must be two numbers")
        if self._is_category and self.scale:
            raise sentence("a category has no order, and so no scale; leave it out")
        if self.type is None and len({_is_number(value) for value in self.values or ()}) > 1:
            raise sentence(
                'values has both numbers and words; add type = "category" if you mean it'
            )
        vars(self)["scale"] = None if self._is_category else self.scale or "linear"
        return self

    @property
    def _is_category(self) -> bool:
        return self.type == "category" or not all(map(_is_number, self.values or ()))

    def _standard_support(self, name: str) -> tuple[float, float] | None:
        """That of a bounded distribution, if only a finite range says where it is to lie."""
        is_placed = self.mean is not None or {"loc", "scale"} & (self.parameters or {}).keys()
        if not self.distribution or is_placed or not self.range or None in self.range:
            return None
        return fixed_support(name, self.distribution)

    def stretched_parameters(self, name: str = "a factor") -> dict[str, float]:
        """The loc and scale by which a bounded distribution spans a range beyond its own."""
        if not (support := self._standard_support(name)):
            return {}
        low, high = (float(end or 0) for end in self.range or ())
        if support[0] <= low and high <= support[1]:
            return {}
        scale = (high - low) / (support[1] - support[0])
        return {"loc": low - scale * support[0], "scale": scale} if scale > 0 else {}

    def truncation(self, name: str) -> str | None:
        """A warning, if its range cuts a bounded distribution that the user may mean to span it."""
        support = self._standard_support(name)
        if not support or self.stretched_parameters(name) or self.distribution == "uniform":
            return None
        if tuple(self.range or ()) == support:
            return None
        return (
            f"the range of {name} truncates its {self.distribution} distribution, which lies on "
            f"{support[0]:g} to {support[1]:g}; to stretch it over the range, or to settle that, "
            "give loc and scale in its parameters"
        )

    def factor(self, name: str) -> Factor:
        if self.values is not None:
            if self._is_category:
                return Category.of(name, self.values)
            return NumberList.of(name, self.values, self.scale == "log")
        low, high = self.range or (None, None)
        ends = -math.inf if low is None else low, math.inf if high is None else high
        if self.distribution is None:
            return (Integer if self.type else Factor)(name, *ends, self.scale == "log")
        written = (self.parameters or {}) | self.stretched_parameters(name)
        parameters = {key: float(value) for key, value in written.items()}
        if self.mean is not None and self.sd is not None:
            parameters = with_moments(name, self.distribution, self.mean, self.sd)
        return Distributed.of(name, self.distribution, parameters, ends)


def truncations(settings: Keys) -> list[str]:
    """The warnings of a case's factors."""
    factors = getattr(settings, "factors", None)
    named = factors.items() if isinstance(factors, dict) else ()
    return [warning for name, keys in named if (warning := keys.truncation(name))]


def factor_of(name: str, keys: object) -> Factor:
    with prefixed(f"factor {name}: "):
        checked = FactorKeys.model_validate(plain(keys))
    return checked.factor(name)


class MixtureKeys(Keys):
    factors: Annotated[list[str], Field(min_length=2, max_length=MAX_PARTS)]
    total: Positive = 1.0

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        return {"factors": keys} if isinstance(keys, list) else keys


def space_of(factors: int | dict[str, FactorKeys], mixture: MixtureKeys | None = None) -> Space:
    if isinstance(factors, int):
        space = Space.cube(factors)
    else:
        space = Space(tuple(keys.factor(name) for name, keys in factors.items()))
    if mixture is None:
        return space
    with prefixed("mixture: "):
        return replace(space, mixture=Mixture.of(space.factors, mixture.factors, mixture.total))


def _dotted(name: str, keys: object) -> str | None:
    """TOML reads pump.speed = [500, 800] as a table within a table."""
    if not isinstance(keys, dict) or not keys or keys.keys() & FactorKeys.model_fields.keys():
        return None
    inner, value = next(iter(keys.items()))
    is_misspelt = get_close_matches(inner, FactorKeys.model_fields, cutoff=0.75)
    if is_misspelt or not isinstance(value, list | dict):
        return None
    return _dotted(f"{name}.{inner}", value) or f"{name}.{inner}"


class _CountOrNames:
    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            self._validate,
            handler.generate_schema(dict[str, FactorKeys]),
            serialization=core_schema.plain_serializer_function_ser_schema(self._dump),
        )

    @staticmethod
    def _validate(value: object, as_names: ValidatorFunctionWrapHandler) -> object:
        value = whole(value)
        if not isinstance(value, int | dict) or isinstance(value, bool):
            raise ValueError("must be a number of factors, or a table such as { load = [0, 5] }")
        if not 1 <= (count := value if isinstance(value, int) else len(value)) <= MAX_FACTORS:
            raise sentence(f"there must be from 1 to {MAX_FACTORS:,} factors, not {count:,}")
        if isinstance(value, int):
            return value
        for name, keys in value.items():
            if dotted := _dotted(name, keys):
                raise sentence(f'a name with a dot in it needs quotes: "{dotted}" = ...')
        ranges, names = as_names(value), Counter(name.strip() for name in value)
        for name in value:
            is_taken = names[name.strip()] > 1
            if (
                is_taken
                or not name.strip()
                or not name.isprintable()
                or cells.is_number(name.strip())
            ):
                raise sentence(
                    f"{name!r} cannot head a column: it is blank, a number, "
                    "or another name but for spaces"
                )
        try:
            space_of(ranges)
        except ValueError as error:
            raise sentence(str(error)) from error
        return ranges

    @staticmethod
    def _dump(value: int | dict[str, FactorKeys]) -> object:
        return value if isinstance(value, int) else {n: keys.dumped() for n, keys in value.items()}


Factors = Annotated[int | dict[str, FactorKeys], _CountOrNames()]


class SpaceKeys(Keys):
    factors: Factors
    mixture: MixtureKeys | None = None

    @property
    def space(self) -> Space:
        """Without any constraints."""
        return space_of(self.factors, self.mixture)
