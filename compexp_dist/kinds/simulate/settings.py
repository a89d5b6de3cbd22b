"""The keys of a `simulate` job."""

import re
from pathlib import PurePosixPath
from typing import Annotated, Any, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from compexp_dist.acquisition.batch import MAX_POINTS
from compexp_dist.acquisition.goals import Goal
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.errors import InputError
from compexp_dist.kinds.model.result.probability import check_law
from compexp_dist.kinds.simulate.output_keys import Inside, OutputKeys, check_inside
from compexp_dist.kinds.simulate.source_keys import SourceKeys
from compexp_dist.reliability.first_design import first_run_count
from compexp_dist.settings.constraints import Constraints, with_region
from compexp_dist.settings.factors import (
    Correlations,
    Factors,
    MixtureKeys,
    NumberOrLabel,
    space_of,
)
from compexp_dist.settings.functions import Function
from compexp_dist.settings.goals import GoalKeys, Limits, check_objectives, check_outputs, limits_in
from compexp_dist.settings.schema import Count, Keys, Listed, Positive, Settings, Whole, sentence
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.execution.kept_files import DEFAULT_MEGABYTES
from compexp_dist.simulators.execution.outputs import Outputs
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.formulas import Formula, in_order_of_use
from compexp_dist.simulators.variables import CORES, Variables
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.tables import cells

MAX_RUNS = 100_000
RUNS_PER_FACTOR = 10  # In the default design.
_DEFAULT_BATCH = 4
_MOST_NAMES = 1000
_MOST_OVERLAP = 20


def _check_glob(pattern: str) -> str:
    if any("**" in part and part != "**" for part in PurePosixPath(pattern).parts):
        raise ValueError("may have ** only as a whole part of the path, as in **/*.dat")
    return check_inside(pattern)


def _check_template_name(name: str) -> str:
    return name if name == "." else check_inside(name)


def _check_variable_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z_]\w*", name, re.ASCII):
        raise ValueError("is no name of an environment variable")
    return name


def _as_text(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    return str(value) if isinstance(value, int | float) else value


def _as_count(value: object) -> object:
    return int(value) if isinstance(value, bool) else value


_TextOrNumber = Annotated[str, BeforeValidator(_as_text)]
_Command = Annotated[list[str], Field(min_length=1)]


class ProbabilityPrecision(Keys):
    """Stop once the probability's interval is within a `share` of it, or a `half_width`."""

    share: Positive | None = None
    half_width: Positive | None = None
    confidence: Annotated[float, Field(gt=0, lt=1)] = 0.95

    @model_validator(mode="before")
    @classmethod
    def _expand_shorthand(cls, keys: object) -> object:
        return {"share": keys} if isinstance(keys, int | float) else keys

    @model_validator(mode="after")
    def _check_one_goal(self) -> Self:
        if (self.share is None) == (self.half_width is None):
            raise sentence("give either share or half_width")
        return self

    def is_met(self, mean: float, low: float, high: float) -> bool:
        return max(high - mean, mean - low) <= (self.half_width or (self.share or 0) * mean)


class SimulateSettings(Settings):
    factors: Factors
    mixture: MixtureKeys | None = None
    correlations: Correlations | None = None
    constraints: Constraints = Field([])
    constants: Annotated[dict[str, NumberOrLabel], Field(max_length=_MOST_NAMES)] = Field({})
    derived: Annotated[dict[str, _TextOrNumber], Field(max_length=_MOST_NAMES)] = Field({})
    start_from: Annotated[list[SourceKeys], Listed] = Field([])
    design: dict[str, Any] = Field({})
    function: Function | None = None
    vectorized: bool | None = None
    command: _Command | None = None
    commands: Annotated[list[_Command], Field(min_length=1)] | None = None
    stdin: Inside | None = None
    env: dict[Annotated[str, AfterValidator(_check_variable_name)], _TextOrNumber] = Field({})
    templates: dict[Annotated[str, AfterValidator(_check_template_name)], str] = Field({})
    files: Annotated[list[str], Listed] = Field([])
    outputs: Annotated[dict[str, OutputKeys], Field(max_length=_MOST_NAMES)] = Field({})
    keep: Annotated[list[Annotated[str, AfterValidator(_check_glob)]], Listed] = Field([])
    keep_megabytes: Annotated[float, Field(ge=0, le=1000)] = DEFAULT_MEGABYTES
    goal: GoalKeys | None = None
    limits: Limits | None = None
    budget: Annotated[Count, Field(le=MAX_MATRIX_POINTS)] | None = None
    precision: ProbabilityPrecision | None = None
    batch: Annotated[Count, Field(le=MAX_POINTS)] | None = None
    overlap: Annotated[Whole, Field(ge=0, le=_MOST_OVERLAP), BeforeValidator(_as_count)] | None = (
        None
    )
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
        commands = keys.get("commands")
        if isinstance(commands, str) or any(isinstance(one, str) for one in _entries(commands)):
            raise sentence(
                'commands must be a list of lists, as in [["gmsh", "part.geo"], ["ccx", "solve"]]: '
                "no shell splits them"
            )
        keys["outputs"] = _outputs_as_table(keys)
        if "goal" in keys:
            keys["goal"] = _goal_with_output(keys["goal"], keys["outputs"])
        return keys

    @model_validator(mode="after")
    def _check_and_complete(self) -> Self:
        self._check_simulator()
        try:
            space = space_of(self.factors, self.mixture, self.correlations)
            _check_column_names(space.names, list(self.outputs))
            self._check_formulas(space)
            self._check_curves(space)
            check_objectives(self.wanted)
            if self.wanted.seeks_probability:
                check_law(space, bool(self.constraints))
            check_outputs(self.wanted, self.outputs, space.names)
        except InputError as error:
            raise sentence(str(error)) from error
        self._check_goal()
        # The model is frozen, so its defaults that depend on other keys go in this way.
        if not self.design and not self.start_from:
            vars(self)["design"] = {"points": self.default_runs(len(space))}
        if self.goal and not self.batch:
            vars(self)["batch"] = _DEFAULT_BATCH
        return self

    def default_runs(self, factors: int) -> int:
        """The size of the first design, if the job does not give it."""
        return (
            first_run_count(factors) if self.wanted.seeks_probability else RUNS_PER_FACTOR * factors
        )

    @property
    def all_commands(self) -> list[list[str]]:
        return [self.command] if self.command else self.commands or []

    @property
    def wanted(self) -> Goal:
        """The goal with the limits. Without a goal, it has no objective."""
        limits = {name: keys.dumped() for name, keys in (self.limits or {}).items()}
        if not self.goal:
            return Goal((), limits_in(limits))
        return Goal(self.goal.objectives, limits_in(limits), bool(self.goal.probability))

    @property
    def units(self) -> dict[str, str]:
        """The unit of each factor, output and curve's axis that has one."""
        factors = {} if isinstance(self.factors, int) else self.factors
        units = {name: keys.unit for name, keys in (factors | self.outputs).items() if keys.unit}
        for name, along in self.curves.items():
            if unit := self.outputs[name].along_unit:
                units[along] = unit
        return units

    @property
    def variables(self) -> Variables:
        derived = in_order_of_use({name: Formula(text) for name, text in self.derived.items()})
        return Variables(self.constants, derived, self.cores)

    @property
    def output_definitions(self) -> Outputs:
        formulas, measured = {}, {}
        for name, keys in self.outputs.items():
            if keys.formula is None:
                measured[name] = None if self.function else keys.reading
            else:
                formulas[name] = Formula(keys.formula)
        in_order = in_order_of_use(formulas)
        return Outputs(tuple(self.outputs), measured, in_order, self.variables, self.curves)

    @property
    def curves(self) -> dict[str, str]:
        """The name of the axis of each output that is a curve."""
        return {
            name: str(keys.along) for name, keys in self.outputs.items() if keys.reading.is_curve
        }

    def _check_curves(self, space: Space) -> None:
        curves = self.curves
        formulas = (Formula(keys.formula) for keys in self.outputs.values() if keys.formula)
        used = [*self.wanted.outputs, *(name for formula in formulas for name in formula.names)]
        for name, along in curves.items():
            keys = self.outputs[name]
            if self.all_commands and keys.column is None and keys.key is None:
                raise InputError(f"outputs.{name}: along goes with column, or with key")
            if cells.key(along) in map(cells.key, [*space.names, *self.outputs, "status", "run"]):
                raise InputError(
                    f"outputs.{name}: its axis {along} has the name of a factor or of another "
                    "column; rename one of the two"
                )
            if keys.along_unit and keys.along_unit != self.units[along]:
                raise InputError(
                    f"outputs.{name}: its axis {along} is in {keys.along_unit}, and that of "
                    f"another curve in {self.units[along]}; an axis has one unit"
                )
            if name in used:
                raise InputError(
                    f"{name} is a curve, and a goal, a limit or a formula takes numbers; add an "
                    'output for one, as with reduce = "max" or at = 1'
                )

    def _check_formulas(self, space: Space) -> None:
        """A formula's names must be numbers, and mean one thing each."""
        taken = {*space.names, *self.outputs}
        for table, names in (("constants", self.constants), ("derived", self.derived)):
            for name in names:
                is_output = cells.key(name) in map(cells.key, [*self.outputs, "status"])
                if name in taken or is_output or not re.fullmatch(r"[^{}:!`\n]*[^\s{}:!`]", name):
                    raise InputError(f"{table}: the name {name!r} is taken or unfit; rename it")
                taken.add(name)
        numbers = [factor.name for factor in space if _has_numbers(factor)]
        numbers += [name for name, value in self.constants.items() if not isinstance(value, str)]
        numbers += self.derived
        for name, text in self.derived.items():
            with prefixed(f"derived.{name}: "):
                Formula(text).check_names(numbers if CORES in taken else [*numbers, CORES])
        for name, keys in self.outputs.items():
            if keys.formula is not None:
                with prefixed(f"outputs.{name}: "):
                    Formula(keys.formula).check_names([*numbers, *self.outputs])
        if self.function and not self.output_definitions.measured:
            raise InputError("outputs must name what the function returns, besides any formulas")
        in_order_of_use({**self.variables.derived, **self.output_definitions.formulas})

    def _check_simulator(self) -> None:
        if self.command and self.commands:
            raise sentence("give either command or commands")
        if (self.function is None) != bool(self.all_commands):
            raise sentence("give either a function or a command")
        readings = [keys.reading for keys in self.outputs.values()]
        reads_outputs = any(reading != Reading(along=reading.along) for reading in readings)
        if self.function and (self.templates or reads_outputs):
            raise sentence("templates, and places to read outputs from, go with a command")
        if self.function and self.stdin:
            raise sentence("stdin goes with a command")
        if self.all_commands and self.vectorized is not None:
            raise sentence("vectorized goes with a function")

    def _check_goal(self) -> None:
        if not self.goal and (self.budget or self.batch):
            raise sentence("budget and batch are for the runs that a goal chooses; add a goal")
        if self.goal and not self.budget:
            raise sentence("a goal needs a budget, which is the number of runs that the job makes")
        if self.overlap and not self.goal:
            raise sentence("overlap is for the batches that a goal chooses; add a goal")
        if self.wanted.seeks_probability and not self.limits:
            raise sentence('goal = "probability" needs limits, as in { stress = { max = 150 } }')
        if self.precision and not self.wanted.seeks_probability:
            raise sentence('precision goes with goal = "probability"')
        if self.precision and self.overlap:
            raise sentence("precision waits for each batch to end, so leave out overlap")


def _entries(value: object) -> list[object]:
    return value if isinstance(value, list) else []


def _has_numbers(factor: Factor) -> bool:
    return not isinstance(factor, Category) or not any(isinstance(x, str) for x in factor.labels)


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
    if goal in ("probability", {"probability": True}):
        return {"probability": True}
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
        raise InputError(
            f"{unfit[0]!r} cannot head a column beside the factors and status; rename it"
        )
