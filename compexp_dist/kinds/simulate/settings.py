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

_DEFAULT_RUNS_PER_FACTOR, _DEFAULT_BATCH = 10, 4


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
    def _check_combination(self) -> Self:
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
    def _check_one_aim(self) -> Self:
        if len(self.dumped()) != 1:
            raise sentence('give one of accuracy, minimize and maximize, as in { minimize = "y" }')
        return self

    @property
    def aim(self) -> Goal:
        if self.minimize:
            return "minimize"
        return "maximize" if self.maximize else "accuracy"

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
    def _expand_shorthand(cls, keys: object) -> object:
        if not isinstance(keys, dict):
            return keys
        try:
            keys = dict(with_region(keys))
        except InputError as error:
            raise sentence(str(error)) from error
        design = keys.get("design")
        if isinstance(design, str):
            keys["design"] = {"store" if design.rstrip("/").endswith(".zarr") else "file": design}
        if isinstance(keys.get("command"), str):
            raise sentence(
                'command must be a list, as in ["./solver", "{load}"]: no shell splits it'
            )
        keys["outputs"] = _outputs_as_table(keys)
        if "goal" in keys:
            keys["goal"] = _goal_with_output(keys["goal"], keys["outputs"])
        return keys

    @model_validator(mode="after")
    def _check_and_complete(self) -> Self:
        self._check_simulator()
        try:
            factor_names = space_of(self.factors, self.mixture).names
        except InputError as error:
            raise sentence(str(error)) from error
        _check_column_names(factor_names, list(self.outputs))
        self._check_goal()
        # The model is frozen, so its defaults that depend on other keys go in this way.
        if not self.design:
            vars(self)["design"] = {"points": _DEFAULT_RUNS_PER_FACTOR * len(factor_names)}
        if self.goal and not self.batch:
            vars(self)["batch"] = _DEFAULT_BATCH
        return self

    def _check_simulator(self) -> None:
        if (self.function is None) == (self.command is None):
            raise sentence("give either a function or a command")
        reads_outputs = any(keys.dumped() for keys in self.outputs.values())
        if self.function and (self.templates or reads_outputs):
            raise sentence("templates, and places to read outputs from, go with a command")
        if self.function and self.stdin:
            raise sentence("stdin goes with a command")
        if self.command and self.vectorized is not None:
            raise sentence("vectorized goes with a function")

    def _check_goal(self) -> None:
        if not self.goal and (self.budget or self.batch):
            raise sentence("budget and batch are for the runs that a goal chooses; add a goal")
        if self.goal and not self.budget:
            raise sentence("a goal needs a budget, which is the number of runs in all")
        if self.goal and self.goal.output not in self.outputs:
            name = self.goal.output
            remedy = suggestion(name, self.outputs) if self.outputs else "add it to outputs"
            raise sentence(f"goal: there is no output {name}; {remedy}")


def _outputs_as_table(keys: dict[str, Any]) -> object:
    """A function's outputs may be a name or a list of names. By default it has one, y."""
    has_function = "function" in keys
    outputs = keys.get("outputs", ["y"] if has_function else [])
    if isinstance(outputs, str):
        outputs = [outputs]
    if not isinstance(outputs, list):
        return outputs
    table: dict[str, object] = {str(name): {} for name in outputs}
    if (outputs and not has_function) or len(table) < len(outputs):
        raise sentence(
            "outputs must name each of a function's once, or say where a command's are, "
            "as in { sag = { pattern = 'sag = (\\S+)' } }"
        )
    return table


def _goal_with_output(goal: object, outputs: object) -> object:
    """Name the only output in a goal that is just "minimize", or { minimize = true }."""
    aims = [goal]
    if isinstance(goal, dict):
        aims = [aim for aim, value in goal.items() if value is True]
    if len(aims) != 1 or not isinstance(aims[0], str) or not isinstance(outputs, dict):
        return goal
    if len(outputs) != 1:
        raise sentence(f'goal must name an output, as in {{ {aims[0]} = "sag" }}')
    return {aims[0]: next(iter(outputs))}


def _check_column_names(factors: list[str], outputs: list[str]) -> None:
    """The factors, the outputs and the status must be able to head one table."""
    factor_keys = set(map(cells.key, factors))
    unfit = [
        name
        for name in outputs
        if cells.key(name) in {*factor_keys, "status"} or not name.strip() or not name.isprintable()
    ]
    if "status" in factor_keys:
        unfit.append("status")
    if unfit:
        raise sentence(
            f"{unfit[0]!r} cannot head a column beside the factors and status; rename it"
        )
