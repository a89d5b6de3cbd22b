"""The key `constraints`, in the user's units."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator
from pydantic_core import core_schema

from compexp_dist.designs.domain import Domain
from compexp_dist.designs.region import NoRoomError, Region
from compexp_dist.errors import InputError, RunError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.settings.folder import Functions
from compexp_dist.settings.functions import Reference
from compexp_dist.settings.schema import Keys, Listed, sentence
from compexp_dist.simulators.user import UserFunction, Weight
from compexp_dist.space import Space


class _ListOrTable:
    """So that a wrong value gets one message, which names the key and not a branch of the union."""

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            self._validate,
            handler.generate_schema(list[float]),
            serialization=core_schema.plain_serializer_function_ser_schema(lambda value: value),
        )

    @staticmethod
    def _validate(value: object, as_list: Callable[[object], list[float]]) -> object:
        if isinstance(value, dict):
            return dict(zip(value, as_list(list(value.values())), strict=True))
        return as_list(value)


class Constraint(Keys):
    coefficients: Annotated[list[float] | dict[str, float], _ListOrTable()] | None = None
    min: float | None = None
    max: float | None = None
    function: Reference | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
        if callable(keys):
            raise sentence(
                "workers must be able to load the function, so define it at the top level of a "
                "file of its own, and import it from there"
            )
        if isinstance(keys, str) and ":" not in keys:
            raise ValueError(
                "must be like { coefficients = [1, 1], max = 1 }, "
                'or a function such as "file.py:name"'
            )
        return {"function": keys} if isinstance(keys, str) else keys

    @model_validator(mode="after")
    def _complete(self) -> Self:
        given = self.model_fields_set
        if given != {"function"} and not {"coefficients"} < given <= {"coefficients", "min", "max"}:
            raise sentence("give coefficients with min or max, or else a function alone")
        numbers = self.coefficients
        if numbers is not None and not any(
            numbers.values() if isinstance(numbers, dict) else numbers
        ):
            raise sentence("coefficients are all 0, which constrains nothing")
        return self

    def row(self, space: Space, key: str) -> list[float]:
        """Its coefficient of each factor."""
        row = self.coefficients or [0.0] * len(space)
        if isinstance(row, dict):
            for name in (name for name in row if name not in space.names):
                raise InputError(
                    f"{key}: there is no factor {name}; {suggestion(name, space.names)}"
                )
            row = [row.get(name, 0.0) for name in space.names]
        if len(row) != len(space):
            raise InputError(f"{key} must have {len(space)} entries, one for each factor")
        for k in np.flatnonzero(space.categories * np.array(row)):
            raise InputError(
                f"{key}: {space.names[k]} is a category, so its coefficient must be 0; "
                'a constraint on it is a function, "file.py:name"'
            )
        return row


Constraints = Annotated[list[Constraint], Field(max_length=1000), Listed]


def with_region(keys: Json) -> Json:
    """A job's keys, with those of its `design` that describe the factors moved up beside them."""
    if not isinstance(design := keys.get("design"), dict):
        return keys
    moved = {key: design[key] for key in ("factors", "mixture", "constraints") if key in design}
    for key in moved.keys() & keys.keys():
        raise InputError(f"{key} is given twice; leave it out of design")
    return keys | moved | {"design": {k: v for k, v in design.items() if k not in moved}}


def functions_of(constraints: Sequence[Constraint]) -> dict[str, str]:
    """The references of those that are functions, by their keys."""
    return {f"constraints[{i}]": c.function for i, c in enumerate(constraints) if c.function}


def constrained(space: Space, constraints: Sequence[Constraint], functions: Functions) -> Space:
    """A store has no `functions`, and its space then lacks their predicates."""
    rows, limits = [], []
    for i, constraint in enumerate(constraints):
        row = constraint.row(space, f"constraints[{i}].coefficients")
        for sign, bound in ((1, constraint.max), (-1, constraint.min)):
            if bound is not None:
                rows.append(tuple(sign * entry for entry in row))
                limits.append(sign * bound)
    names = functions_of(constraints).values()
    return replace(
        space,
        rows=tuple(rows),
        limits=tuple(limits),
        predicates=tuple(
            Weight(functions[n], tuple(space.names), True) for n in names if n in functions
        ),
        unloaded=tuple(name for name in names if name not in functions),
    )


def keys_of(space: Space) -> list[Json]:
    """Its constraints, as a job would have them."""
    linear = [
        {"coefficients": {n: c for n, c in zip(space.names, row, strict=True) if c}, "max": limit}
        for row, limit in zip(space.rows, space.limits, strict=True)
    ]
    return linear + [{"function": name} for name in (*functions_in(space), *space.unloaded)]


def functions_in(space: Space) -> dict[str, UserFunction]:
    return {p.function.reference: p.function for p in space.predicates if isinstance(p, Weight)}


def checked_region(domain: Domain, keys: str) -> Region:
    """`keys` names what restricts it."""
    try:
        places = (region := Region(domain)).places
        is_steady = np.allclose(domain.log_weight(places), domain.log_weight(places))
    except NoRoomError as error:
        raise InputError(
            f"{keys}: there is no room for points, since {error}; loosen them, narrow the factors' "
            "ranges, or drop a factor that the others determine"
        ) from error
    except RunError as error:
        raise InputError(f"{keys}: {error}") from error
    if not is_steady:
        raise InputError(
            f"{keys}: a function gave two different values at one point; it must not be random"
        )
    return region
