"""The key `constraints`, in the user's units.

A constraint is linear, with coefficients and bounds, or else a user's function that says which
points are allowed.
"""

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
    """Annotates a list of numbers or a table of them.

    A wrong value then gets one message, which names the key and not a branch of the union.
    """

    def __get_pydantic_core_schema__(self, _: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_wrap_validator_function(
            self._validate,
            handler.generate_schema(list[float]),
            serialization=core_schema.plain_serializer_function_ser_schema(lambda value: value),
        )

    @staticmethod
    def _validate(value: object, as_list: Callable[[object], list[float]]) -> object:
        if isinstance(value, dict):
            numbers = as_list(list(value.values()))
            return dict(zip(value.keys(), numbers, strict=True))
        return as_list(value)


class Constraint(Keys):
    coefficients: Annotated[list[float] | dict[str, float], _ListOrTable()] | None = None
    min: float | None = None
    max: float | None = None
    function: Reference | None = None

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, keys: object) -> object:
        """Read "file.py:name" as { function = "file.py:name" }."""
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
    def _check_combination(self) -> Self:
        keys = self.model_fields_set
        is_function = keys == {"function"}
        has_bound = "min" in keys or "max" in keys
        is_linear = "coefficients" in keys and has_bound and "function" not in keys
        if not (is_function or is_linear):
            raise sentence("give coefficients with min or max, or else a function alone")
        coefficients = self.coefficients
        if isinstance(coefficients, dict):
            coefficients = list(coefficients.values())
        if coefficients is not None and not any(coefficients):
            raise sentence("coefficients are all 0, which constrains nothing")
        return self

    def row(self, space: Space, key: str) -> list[float]:
        """The coefficient of each factor, all 0 for a function. An error names `key`."""
        row = self.coefficients or [0.0] * len(space)
        if isinstance(row, dict):
            for name in row:
                if name not in space.names:
                    raise InputError(
                        f"{key}: there is no factor {name}; {suggestion(name, space.names)}"
                    )
            row = [row.get(name, 0.0) for name in space.names]
        if len(row) != len(space):
            raise InputError(f"{key} must have {len(space)} entries, one for each factor")
        for name, is_category, coefficient in zip(
            space.names, space.categories > 0, row, strict=True
        ):
            if is_category and coefficient != 0:
                raise InputError(
                    f"{key}: {name} is a category, so its coefficient must be 0; "
                    'a constraint on it is a function, "file.py:name"'
                )
        return row


Constraints = Annotated[list[Constraint], Field(max_length=1000), Listed]

REGION_KEYS = ("factors", "mixture", "correlations", "constraints")


def with_region(keys: Json) -> Json:
    """A job's keys, with those of the space moved up out of its `design`."""
    design = keys.get("design")
    if not isinstance(design, dict):
        return keys
    moved = {key: design[key] for key in REGION_KEYS if key in design}
    for key in moved:
        if key in keys:
            raise InputError(f"{key} is given twice; leave it out of design")
    remaining = {key: value for key, value in design.items() if key not in moved}
    return keys | moved | {"design": remaining}


def functions_of(constraints: Sequence[Constraint]) -> dict[str, str]:
    """The reference of each constraint that is a function, by its key, such as constraints[0]."""
    return {
        f"constraints[{number}]": constraint.function
        for number, constraint in enumerate(constraints)
        if constraint.function
    }


def constrained(space: Space, constraints: Sequence[Constraint], functions: Functions) -> Space:
    """The space with these constraints, each bound written as `row @ point <= limit`.

    A function that is not among `functions` is noted as unloaded. That is so in a space that comes
    from a store, which keeps no code.
    """
    rows = []
    limits = []
    for number, constraint in enumerate(constraints):
        row = constraint.row(space, f"constraints[{number}].coefficients")
        if constraint.max is not None:
            rows.append(tuple(row))
            limits.append(constraint.max)
        if constraint.min is not None:
            rows.append(tuple(-coefficient for coefficient in row))
            limits.append(-constraint.min)

    predicates = []
    unloaded = []
    for reference in functions_of(constraints).values():
        if reference in functions:
            predicates.append(Weight(functions[reference], tuple(space.names), is_predicate=True))
        else:
            unloaded.append(reference)

    return replace(
        space,
        rows=tuple(rows),
        limits=tuple(limits),
        predicates=tuple(predicates),
        unloaded=tuple(unloaded),
    )


def keys_of(space: Space) -> list[Json]:
    """A space's constraints, as a job file would write them."""
    constraints: list[Json] = []
    for row, limit in zip(space.rows, space.limits, strict=True):
        named_row = zip(space.names, row, strict=True)
        coefficients = {name: coefficient for name, coefficient in named_row if coefficient}
        constraints.append({"coefficients": coefficients, "max": limit})
    for reference in (*functions_in(space), *space.unloaded):
        constraints.append({"function": reference})
    return constraints


def functions_in(space: Space) -> dict[str, UserFunction]:
    """The user's functions among a space's constraints, by their references."""
    return {
        predicate.function.reference: predicate.function
        for predicate in space.predicates
        if isinstance(predicate, Weight)
    }


def checked_region(domain: Domain, keys: str) -> Region:
    """The domain's region, which must have room for points and no random function.

    An error starts with `keys`, which names the job's keys that restrict the domain.
    """
    try:
        region = Region(domain)
        points = region.places
        is_repeatable = np.allclose(domain.log_weight(points), domain.log_weight(points))
    except NoRoomError as error:
        raise InputError(
            f"{keys}: there is no room for points, since {error}; loosen them, narrow the factors' "
            "ranges, or drop a factor that the others determine"
        ) from error
    except RunError as error:
        raise InputError(f"{keys}: {error}") from error
    if not is_repeatable:
        raise InputError(
            f"{keys}: a function gave two different values at one point; it must not be random"
        )
    return region
