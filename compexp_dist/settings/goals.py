"""The keys that say what is wanted of the outputs: a goal, and limits."""

import math
from collections.abc import Collection, Mapping
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, PlainSerializer, model_validator

from compexp_dist.acquisition.goals import MAX_OBJECTIVES, Aim, Goal, Objective
from compexp_dist.dataset.limits import Limit
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json
from compexp_dist.settings.schema import Keys, Listed, sentence

_MOST_LIMITS = 100


def _as_one_or_list(names: list[str]) -> str | list[str]:
    return names[0] if len(names) == 1 else names


_Names = Annotated[list[str], Field(min_length=1), Listed, PlainSerializer(_as_one_or_list)]


class GoalKeys(Keys):
    accuracy: str | None = None
    minimize: _Names | None = None
    maximize: _Names | None = None
    probability: Literal[True] | None = None

    @model_validator(mode="after")
    def _check_aims(self) -> Self:
        aims = self.accuracy, self.minimize or self.maximize, self.probability
        if sum(map(bool, aims)) != 1:
            raise sentence(
                'give either accuracy, or minimize and maximize, as in { minimize = "y" }, or else '
                'goal = "probability"'
            )
        return self

    @property
    def objectives(self) -> tuple[Objective, ...]:
        return objectives_in(self.dumped())


def objectives_in(keys: Json) -> tuple[Objective, ...]:
    """The objectives of a goal's keys, as a job or its result has them."""
    objectives = []
    for aim in get_args(Aim):
        names = keys.get(aim, [])
        objectives += [
            Objective(name, aim) for name in ([names] if isinstance(names, str) else names)
        ]
    return tuple(objectives)


class LimitKeys(Keys):
    min: float | None = None
    max: float | None = None

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.min is None and self.max is None:
            raise sentence("a limit needs a min, a max or both, as in { max = 150 }")
        if self.min is not None and self.max is not None and self.min >= self.max:
            raise sentence(
                f"a limit's min must be below its max, and they are {self.min:g} and {self.max:g}"
            )
        return self


Limits = Annotated[dict[str, LimitKeys], Field(max_length=_MOST_LIMITS)]


def limits_in(keys: Mapping[str, Json]) -> tuple[Limit, ...]:
    """The limits of their keys, as a job or its result has them."""
    return tuple(
        Limit(name, ends.get("min", -math.inf), ends.get("max", math.inf))
        for name, ends in keys.items()
    )


def keys_of_limits(limits: Collection[Limit]) -> Json:
    keys = {}
    for limit in limits:
        ends = {"min": limit.low, "max": limit.high}
        keys[limit.output] = {key: end for key, end in ends.items() if math.isfinite(end)}
    return keys


def check_objectives(goal: Goal) -> None:
    names = [objective.output for objective in goal.objectives]
    if len(names) > MAX_OBJECTIVES:
        raise InputError(
            f"a goal has up to {MAX_OBJECTIVES} objectives, not {len(names)}; limit the others"
        )
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name} is an objective twice; name it once")


def check_outputs(goal: Goal, outputs: Collection[str], factors: Collection[str]) -> None:
    """Refuse a goal about anything but these outputs."""
    for key, parts in (("goal", goal.objectives), ("limits", goal.limits)):
        if unknown := [part.output for part in parts if part.output not in outputs]:
            name = unknown[0]
            remedy = suggestion(name, outputs) if outputs else "add it to outputs"
            if name in factors:
                remedy = f'it is a factor, so give an output the formula "{name}", and name that'
            if name in factors and key == "limits":
                remedy = "it is a factor, so narrow its range"
            raise InputError(f"{key}: there is no output {name}; {remedy}")
