"""The keys `factors`, `mixture` and `correlations`.

`factors` is a count, which stands for the unit cube, or a table of names. Each name has a table
with one *main key*, `distribution`, `values` or `range`, or else a list as a shorthand for one.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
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

from compexp_dist.errors import InputError, suggestion
from compexp_dist.settings.schema import (
    Keys,
    Listed,
    Positive,
    Text,
    int_if_whole,
    one_of,
    sentence,
)
from compexp_dist.settings.validation import plain, prefixed
from compexp_dist.space import Space
from compexp_dist.space.copula import Copula, Correlation
from compexp_dist.space.discrete import Category, Integer, NumberList
from compexp_dist.space.distributions import Distributed, fixed_support, with_moments
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import MAX_PARTS, Mixture
from compexp_dist.tables import cells
from compexp_dist.tables.categories import MAX_CATEGORIES

MAX_FACTORS = 1000

# The words that may follow the ends of a range, as in [1, 1000, "log"], and their keys.
_RANGE_WORDS = {
    "log": {"scale": "log"},
    "linear": {"scale": "linear"},
    "int": {"type": "integer"},
    "integer": {"type": "integer"},
}
# Each main key, and the keys that may go with it. The first that a factor has is its main key.
_COMPANIONS = {
    "distribution": {"mean", "sd", "parameters", "range"},
    "values": {"type", "scale"},
    "range": {"type", "scale"},
}
_FORBIDDEN_TYPE = {"range": "category", "values": "integer"}


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _check_value(value: object) -> object:
    if not isinstance(value, str | int | float):
        raise ValueError("must be a number, or text in quotes")
    if not isinstance(value, str) and not abs(value) < 1e300:
        raise ValueError("must be a finite number")
    return value


def _check_parameter(value: Any) -> float | str:
    """A distribution's parameter. An infinity, as truncnorm takes, is a word, for JSON has none."""
    if value in ("inf", "-inf"):
        return str(value)
    if not _is_number(value) or math.isnan(value):
        raise ValueError("must be a number")
    return str(value) if math.isinf(value) else float(value)


NumberOrLabel = Annotated[Any, AfterValidator(_check_value)]
_Parameter = Annotated[Any, AfterValidator(_check_parameter)]


def _keys_of_list(entries: list[Any]) -> dict[str, Any]:
    """The table that a list stands for: [1, 5], [1, 1000, "log"] or ["steel", "brass"]."""
    if entries and not any(map(_is_number, entries)):
        # Two numbers in quotes were meant as a range, whose check will object to the quotes.
        is_quoted_range = len(entries) == 2 and all(cells.is_number(str(end)) for end in entries)
        return {"range": entries} if is_quoted_range else {"values": entries}
    keys: dict[str, Any] = {"range": entries[:2]}
    for word in entries[2:]:
        if not isinstance(word, str) or word not in _RANGE_WORDS:
            raise ValueError(
                "is no range; for a list of numbers, write { values = [...] }, "
                'or in Python {"values": [...]}'
            )
        keys |= _RANGE_WORDS[word]
    return keys


def _with_open_ends(ends: list[Any]) -> list[Any]:
    """A distribution's range, with None for a lower end of -inf and for an upper end of inf."""
    if len(ends) != 2:
        return ends  # It is refused later, as it was given.
    low, high = ends
    return [None if low == -math.inf else low, None if high == math.inf else high]


class FactorKeys(Keys):
    """The keys of one factor. In a distribution's range, None is an open end."""

    range: Annotated[list[float | None], Field(min_length=2, max_length=2)] | None = None
    scale: Annotated[str, one_of(["linear", "log"])] | None = None
    type: Annotated[str, one_of(["integer", "category"])] | None = None
    values: Annotated[list[NumberOrLabel], Field(max_length=MAX_CATEGORIES)] | None = None
    distribution: str | None = None
    mean: float | None = None
    sd: Positive | None = None
    parameters: dict[str, _Parameter] | None = None
    unit: Text | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, keys: object) -> object:
        if isinstance(keys, dict) and "distribution" in keys and type(keys.get("range")) is list:
            return keys | {"range": _with_open_ends(keys["range"])}
        if hasattr(keys, "icdf"):  # SciPy's newer classes, such as scipy.stats.Normal.
            raise ValueError(
                "is not supported; give a frozen distribution, as scipy.stats.norm(8, 2)"
            )
        return _keys_of_list(keys) if isinstance(keys, list) else keys

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        keys = {key for key, value in self if value is not None}
        main_key = next((key for key in _COMPANIONS if key in keys), None)
        if main_key is None:
            needed = "distribution" if keys & _COMPANIONS["distribution"] else "range"
            raise sentence(f"{needed} is missing; a factor has a range, values or a distribution")
        if strays := sorted(keys - {main_key, "unit"} - _COMPANIONS[main_key]):
            raise sentence(f"{strays[0]} does not go with {main_key}; leave one out")

        if main_key == "distribution":
            if keys & {"mean", "sd", "parameters"} not in ({"mean", "sd"}, {"parameters"}, set()):
                raise sentence("give both mean and sd, or else parameters")
            return self

        self._check_range_or_values(main_key)
        if not self._is_category and self.scale is None:
            vars(self)["scale"] = "linear"  # The model is frozen, so a plain assignment fails.
        return self

    def _check_range_or_values(self, main_key: str) -> None:
        if self.type == _FORBIDDEN_TYPE[main_key]:
            raise sentence(f'type = "{self.type}" does not go with {main_key}; leave one out')
        if self.range and None in self.range:
            raise sentence("range must be two numbers")
        if self._is_category and self.scale:
            raise sentence("a category has no order, and so no scale; leave it out")
        are_numbers = [_is_number(value) for value in self.values or ()]
        if self.type is None and any(are_numbers) and not all(are_numbers):
            raise sentence(
                'values has both numbers and words; add type = "category" if you mean it'
            )

    @property
    def _is_category(self) -> bool:
        return self.type == "category" or not all(map(_is_number, self.values or ()))

    def _standard_support(self, name: str) -> tuple[float, float] | None:
        """The support of a bounded distribution in its standard form, such as (0, 1) for a beta.

        It is None unless a finite range is all that says where the distribution is to lie.
        """
        parameters = self.parameters or {}
        is_located = self.mean is not None or "loc" in parameters or "scale" in parameters
        has_finite_range = self.range is not None and None not in self.range
        if not self.distribution or is_located or not has_finite_range:
            return None
        return fixed_support(name, self.distribution)

    def stretched_parameters(self, name: str = "a factor") -> dict[str, float]:
        """The loc and scale that stretch a bounded distribution over the factor's range.

        There are none if the range lies within the standard support, which it then truncates.
        """
        support = self._standard_support(name)
        if not support:
            return {}
        support_low, support_high = support
        low, high = (float(end or 0) for end in self.range or ())
        if support_low <= low and high <= support_high:
            return {}
        scale = (high - low) / (support_high - support_low)
        return {"loc": low - scale * support_low, "scale": scale} if scale > 0 else {}

    def truncation_warning(self, name: str) -> str | None:
        """A warning if the range cuts a bounded distribution, which the user may not have meant."""
        support = self._standard_support(name)
        if not support or self.stretched_parameters(name):
            return None
        if self.distribution == "uniform" or tuple(self.range or ()) == support:
            return None  # To truncate it is the same as to stretch it.
        return (
            f"the range of {name} truncates its {self.distribution} distribution, which lies on "
            f"{support[0]:g} to {support[1]:g}; to stretch it over the range, or to settle that, "
            "give loc and scale in its parameters"
        )

    def factor(self, name: str) -> Factor:
        factor = self._without_unit(name)
        return replace(factor, unit=self.unit) if self.unit else factor

    def _without_unit(self, name: str) -> Factor:
        is_log = self.scale == "log"
        if self.values is not None:
            if self._is_category:
                return Category.of(name, self.values)
            return NumberList.of(name, self.values, is_log)

        low, high = self.range or (None, None)
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        if self.distribution is None:
            factor_type = Integer if self.type == "integer" else Factor
            return factor_type(name, low, high, is_log)

        if self.mean is not None and self.sd is not None:
            parameters = with_moments(name, self.distribution, self.mean, self.sd)
        else:
            written = (self.parameters or {}) | self.stretched_parameters(name)
            parameters = {key: float(value) for key, value in written.items()}
        return Distributed.of(name, self.distribution, parameters, (low, high))


def truncations(settings: Keys) -> list[str]:
    """A warning for each of a case's factors whose range truncates its distribution."""
    factors = getattr(settings, "factors", None)
    if not isinstance(factors, dict):
        return []
    warnings = [keys.truncation_warning(name) for name, keys in factors.items()]
    return [warning for warning in warnings if warning]


def factor_of(name: str, keys: object) -> Factor:
    """The factor that unchecked keys describe, in any form that a job or a Python caller gives."""
    with prefixed(f"factor {name}: "):
        checked = FactorKeys.model_validate(plain(keys))
    return checked.factor(name)


class MixtureKeys(Keys):
    factors: Annotated[list[str], Field(min_length=2, max_length=MAX_PARTS)]
    total: Positive = 1.0

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, keys: object) -> object:
        return {"factors": keys} if isinstance(keys, list) else keys


def _check_correlation(value: float) -> float:
    if not -1 < value < 1:
        raise ValueError("must lie between -1 and 1, and be neither")
    return value


class CorrelationKeys(Keys):
    factors: Annotated[list[str], Field(min_length=2, max_length=MAX_FACTORS)]
    value: Annotated[float, AfterValidator(_check_correlation)]


Correlations = Annotated[list[CorrelationKeys], Listed]


def space_of(
    factors: int | dict[str, FactorKeys],
    mixture: MixtureKeys | None = None,
    correlations: Sequence[CorrelationKeys] | None = None,
) -> Space:
    if isinstance(factors, int):
        space = Space.cube(factors)
    else:
        space = Space(tuple(keys.factor(name) for name, keys in factors.items()))
    if mixture:
        with prefixed("mixture: "):
            parts = Mixture.of(space.factors, mixture.factors, mixture.total)
        space = replace(space, mixture=parts)
    return with_correlations(space, correlations) if correlations else space


def with_correlations(space: Space, correlations: Sequence[CorrelationKeys]) -> Space:
    """The space with these in the place of any that it has."""
    with prefixed("correlations: "):
        for name in dict.fromkeys(name for keys in correlations for name in keys.factors):
            _check_correlated(name, space)
        if not correlations:
            return space.with_copula(None)
        pairs = (Correlation(tuple(keys.factors), keys.value) for keys in correlations)
        return space.with_copula(Copula.of(pairs))


def _check_correlated(name: str, space: Space) -> None:
    if name not in space.names:
        raise InputError(f"there is no factor {name}; {suggestion(name, space.names)}")
    column = space.names.index(name)
    if space.levels[column]:
        noun = space.factors[column].noun
        raise InputError(f"{name} is {noun}, and only distributions and ranges can have one")
    if column in space.parts:
        raise InputError(f"{name} is part of the mixture, which ties it to the others already")


def _unquoted_dotted_name(name: str, keys: object) -> str | None:
    """The whole name of a factor that was written with dots and no quotes, or else None.

    TOML reads pump.speed = [500, 800] as a table `pump` that holds the key `speed`.
    """
    if not isinstance(keys, dict) or not keys or keys.keys() & FactorKeys.model_fields.keys():
        return None
    inner_name, inner_keys = next(iter(keys.items()))
    is_misspelt_key = get_close_matches(inner_name, FactorKeys.model_fields, cutoff=0.75)
    if is_misspelt_key or not isinstance(inner_keys, list | dict):
        return None
    dotted_name = f"{name}.{inner_name}"
    return _unquoted_dotted_name(dotted_name, inner_keys) or dotted_name


def _check_column_names(names: Collection[str]) -> None:
    """Check that each name could be told from the others, and from data, in a table's header."""
    counts = Counter(name.strip() for name in names)
    for name in names:
        heading = name.strip()
        if not heading or counts[heading] > 1 or not name.isprintable() or cells.is_number(heading):
            raise sentence(
                f"{name!r} cannot head a column: it is blank, a number, "
                "or another name but for spaces"
            )


class _CountOrNames:
    """Annotates a number of factors or a table of them, so that a wrong value gets one message."""

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            self._validate,
            handler.generate_schema(dict[str, FactorKeys]),
            serialization=core_schema.plain_serializer_function_ser_schema(self._dump),
        )

    @staticmethod
    def _validate(value: object, as_table: ValidatorFunctionWrapHandler) -> object:
        value = int_if_whole(value)
        if not isinstance(value, int | dict) or isinstance(value, bool):
            raise ValueError("must be a number of factors, or a table such as { load = [0, 5] }")
        count = value if isinstance(value, int) else len(value)
        if not 1 <= count <= MAX_FACTORS:
            raise sentence(f"there must be from 1 to {MAX_FACTORS:,} factors, not {count:,}")
        if isinstance(value, int):
            return value

        for name, keys in value.items():
            if dotted_name := _unquoted_dotted_name(name, keys):
                raise sentence(f'a name with a dot in it needs quotes: "{dotted_name}" = ...')
        factors = as_table(value)
        _check_column_names(value.keys())
        try:
            space_of(factors)  # Each type of factor checks its own numbers as it is built.
        except ValueError as error:
            raise sentence(str(error)) from error
        return factors

    @staticmethod
    def _dump(value: int | dict[str, FactorKeys]) -> object:
        if isinstance(value, int):
            return value
        return {name: keys.dumped() for name, keys in value.items()}


Factors = Annotated[int | dict[str, FactorKeys], _CountOrNames()]


class SpaceKeys(Keys):
    factors: Factors
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None

    @property
    def space(self) -> Space:
        """The space of these keys, without any constraints."""
        return space_of(self.factors, self.mixture, self.correlations)
