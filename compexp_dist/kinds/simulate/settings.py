"""The keys of a `simulate` job."""

import re
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    Field,
    model_validator,
)

from compexp_dist.acquisition.batch import MAX_POINTS, Goal
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.errors import InputError, suggestion
from compexp_dist.settings.constraints import Constraints, with_region
from compexp_dist.settings.factors import Factors, MixtureKeys, space_of
from compexp_dist.settings.functions import Function
from compexp_dist.settings.schema import (
    Count,
    Keys,
    Listed,
    Positive,
    Settings,
    Whole,
    one_of,
    sentence,
)
from compexp_dist.simulators.execution.files import is_inside
from compexp_dist.tables import cells
from compexp_dist.tables.dialect import DELIMITERS

_RUNS_PER_FACTOR, _BATCH = 10, 4


def _check_inside(name: str) -> str:
    if not is_inside(name):
        raise ValueError("must be a path within the run's folder")
    return name


def _check_pattern(pattern: str) -> str:
    try:
        re.compile(pattern)
    except re.error as error:
        raise ValueError(f"is no regular expression: {error}") from error
    return pattern


Inside = Annotated[str, AfterValidator(_check_inside)]


class OutputKeys(Keys):
    file: Inside | None = None
    pattern: Annotated[str, AfterValidator(_check_pattern)] | None = None
    key: str | None = None
    column: str | None = None
    row: Whole | None = None
    delimiter: Annotated[str, one_of(list(DELIMITERS))] | None = None
    decimal: Annotated[str, one_of(["point", "comma"])] | None = None

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if sum(way is not None for way in (self.pattern, self.key, self.column)) > 1:
            raise sentence("give only one of pattern, key and column")
        if self.row == 0 or (self.row and self.column is None):
            raise sentence("row goes with column, and counts from 1, or from -1 for the last")
        if self.delimiter and self.column is None:
            raise sentence("delimiter goes with column")
        return self


class GoalKeys(Keys):
    accuracy: str | None = None
    minimize: str | None = None
    maximize: str | None = None

    @model_validator(mode="after")
    def _one(self) -> Self:
        if len(self.dumped()) != 1:
            raise sentence('give one of accuracy, minimize and maximize, as in { minimize = "y" }')
        return self

    @property
    def aim(self) -> Goal:
        return "minimize" if self.minimize else "maximize" if self.maximize else "accuracy"

    @property
    def output(self) -> str:
        return self.minimize or self.maximize or self.accuracy or ""


class SuggestKeys(Settings):
    goal: Goal
    points: Annotated[Count, Field(le=MAX_POINTS)]


class SimulateSettings(Settings):
    factors: Factors
    mixture: MixtureKeys | None = None
    constraints: Constraints = Field([])
    design: dict[str, Any] = Field({})
    function: Function | None = None
    vectorized: bool | None = None
    command: Annotated[list[str], Field(min_length=1)] | None = None
    stdin: Inside | None = None
    templates: dict[Inside, str] = Field({})
    files: Annotated[list[str], Listed] = Field([])
    outputs: Annotated[dict[str, OutputKeys], Field(max_length=1000)] = Field({})
    goal: GoalKeys | None = None
    budget: Annotated[Count, Field(le=MAX_MATRIX_POINTS)] | None = None
    batch: Annotated[Count, Field(le=MAX_POINTS)] | None = None
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(ge=0, le=100)] = 0
    stop_after: Annotated[Whole, Field(ge=0, le=1000)] = 5
    cores: Count = 1
    max_concurrent: Count | None = None
    folder: str | None = None
    keep_folders: bool = False
    infer_faults: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _short(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        try:
            keys = dict(with_region(keys))
        except InputError as error:
            raise sentence(str(error)) from error
        if isinstance(design := keys.get("design"), str):
            keys["design"] = {"store" if design.rstrip("/").endswith(".zarr") else "file": design}
        if isinstance(keys.get("command"), str):
            raise sentence(
                'command must be a list, as in ["./solver", "{load}"]: no shell splits it'
            )
        outputs = keys.get("outputs", ["y"] * ("function" in keys))
        outputs = [outputs] if isinstance(outputs, str) else outputs
        if isinstance(outputs, list):
            if (outputs and "function" not in keys) or len(set(map(str, outputs))) < len(outputs):
                raise sentence(
                    "outputs must name each of a function's once, or say where a command's are, "
                    "as in { sag = { pattern = 'sag = (\\S+)' } }"
                )
            keys["outputs"] = outputs = {str(name): {} for name in outputs}
        goal = keys.get("goal")
        aims = [k for k, v in goal.items() if v is True] if isinstance(goal, dict) else [goal]
        if len(aims) == 1 and isinstance(aims[0], str) and isinstance(outputs, dict):
            if len(outputs) != 1:
                raise sentence(f'goal must name an output, as in {{ {aims[0]} = "sag" }}')
            keys["goal"] = {aims[0]: next(iter(outputs))}
        return keys

    @model_validator(mode="after")
    def _completed(self) -> Self:
        if (self.function is None) == (self.command is None):
            raise sentence("give either a function or a command")
        if self.function and (
            self.templates or any(keys.dumped() for keys in self.outputs.values())
        ):
            raise sentence("templates, and places to read outputs from, go with a command")
        if self.function and self.stdin:
            raise sentence("stdin goes with a command")
        if self.command and self.vectorized is not None:
            raise sentence("vectorized goes with a function")
        try:
            names = space_of(self.factors, self.mixture).names
        except InputError as error:
            raise sentence(str(error)) from error
        taken = [cells.key(name) for name in (*names, "status")]
        for name in [*self.outputs, *(["status"] * (taken.count("status") > 1))]:
            if cells.key(name) in taken or not name.strip() or not name.isprintable():
                raise sentence(
                    f"{name!r} cannot head a column beside the factors and status; rename it"
                )
        self._check_goal()
        vars(self)["design"] = self.design or {"points": _RUNS_PER_FACTOR * len(names)}
        vars(self)["batch"] = self.goal and (self.batch or _BATCH)
        return self

    def _check_goal(self) -> None:
        if not self.goal and (self.budget or self.batch):
            raise sentence("budget and batch are for the runs that a goal chooses; add a goal")
        if self.goal and not self.budget:
            raise sentence("a goal needs a budget, which is the number of runs in all")
        if self.goal and (name := self.goal.output) not in self.outputs:
            remedy = suggestion(name, self.outputs) if self.outputs else "add it to outputs"
            raise sentence(f"goal: there is no output {name}; {remedy}")
