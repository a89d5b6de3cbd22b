"""The key `constraints`, in the user's units, as a part of the unit cube."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from compexp_dist.designs.region import NoRoomError, Region, region_of
from compexp_dist.designs.strauss.model import Domain, Linear
from compexp_dist.errors import InputError, RunError
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.settings.functions import Reference
from compexp_dist.settings.schema import Keys, Listed, sentence
from compexp_dist.simulators.user import UserFunction, named
from compexp_dist.space.factors import Factor, from_unit


class Constraint(Keys):
    coefficients: list[float] | None = None
    min: float | None = None
    max: float | None = None
    function: Reference | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare(cls, keys: object) -> object:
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
        if self.coefficients is not None and not any(self.coefficients):
            raise sentence("coefficients are all 0, which constrains nothing")
        return self


Constraints = Annotated[list[Constraint], Field(max_length=1000), Listed]


def functions_of(constraints: Sequence[Constraint]) -> dict[str, str]:
    """The references of those that are functions, by their keys."""
    return {f"constraints[{i}]": c.function for i, c in enumerate(constraints) if c.function}


@dataclass(frozen=True)
class UserWeight:
    """The log of the user's intensity, and -inf where one of the user's predicates says no."""

    factors: tuple[Factor, ...]
    predicates: tuple[UserFunction, ...]
    intensity: UserFunction | None

    def load(self) -> None:
        for function in filter(None, (*self.predicates, self.intensity)):
            function()

    def __call__(self, places: FloatArray) -> FloatArray:
        points, names = from_unit(places, self.factors), [factor.name for factor in self.factors]
        rows, logs = np.arange(len(points)), np.full(len(points), -np.inf)
        for predicate in self.predicates:
            verdicts = predicate.evaluate(points[rows], names) if len(rows) else np.empty(0)
            _insist(
                predicate,
                (verdicts == 0) | (verdicts == 1),
                verdicts,
                points[rows],
                names,
                "true or false",
            )
            rows = rows[verdicts == 1]
        density = np.ones(len(rows))
        if self.intensity and len(rows):
            density = self.intensity.evaluate(points[rows], names)
            _insist(self.intensity, density >= 0, density, points[rows], names, "0 or more")
        logs[rows[density > 0]] = np.log(density[density > 0])
        return logs


def _insist(
    function: UserFunction,
    sound: Array,
    values: FloatArray,
    points: FloatArray,
    names: Sequence[str],
    wanted: str,
) -> None:
    for row in np.flatnonzero(~sound)[:1]:
        raise RunError(
            f"{function.reference} returned {values[row]} at {named(points[row], names)}, "
            f"and must return {wanted}"
        )


def linear_of(constraints: Sequence[Constraint], factors: Sequence[Factor]) -> Linear | None:
    rows, limits = [], []
    for i, constraint in enumerate(constraints):
        if constraint.coefficients is None:
            continue
        if len(constraint.coefficients) != len(factors):
            raise InputError(
                f"constraints[{i}].coefficients must have {len(factors)} entries, "
                "one for each factor"
            )
        for sign, bound in ((1, constraint.max), (-1, constraint.min)):
            if bound is not None:
                rows.append(tuple(sign * coefficient for coefficient in constraint.coefficients))
                limits.append(sign * bound)
    ends = [(math.log(f.low), math.log(f.high)) if f.log else (f.low, f.high) for f in factors]
    low, span = tuple(a for a, _ in ends), tuple(b - a for a, b in ends)
    return (
        Linear(tuple(rows), tuple(limits), low, span, tuple(f.log for f in factors))
        if rows
        else None
    )


def checked_region(domain: Domain, keys: str) -> Region:
    """`keys` names what restricts it."""
    try:
        region = region_of(domain)
        is_steady = not (weigh := domain.log_weight) or np.allclose(
            weigh(region.places), weigh(region.places)
        )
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


def requirement_of(domain: Domain) -> Callable[[], object] | None:
    """What loads the user's code in it, if it has any."""
    return domain.log_weight.load if isinstance(domain.log_weight, UserWeight) else None
