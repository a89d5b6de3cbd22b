"""What a manifest says of a model's runs: all but their numbers. See docs/store.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import PurePath
from typing import Self

from compexp_dist.dataset.facts import JobFacts
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.dataset.scope import Scope
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.preparation import PreparedRuns
from compexp_dist.settings.factors import factor_of
from compexp_dist.settings.goals import keys_of_limits, limits_in
from compexp_dist.space import Space
from compexp_dist.space.copula import Copula
from compexp_dist.space.discrete import Category, Label
from compexp_dist.space.factors import Factor, with_unit
from compexp_dist.space.mixture import Mixture

KEYS_OF_FACTS = ("title", "limit", "conditions")  # No fit depends on them.
_KEYS_FOR_PREDICTING = (
    "response",
    "along",
    "inputs",
    "factors",
    "constants",
    "mixture",
    "correlations",
    "distributions",
)


@dataclass(frozen=True, eq=False)
class Description:
    record: Json

    @classmethod
    def of(
        cls, runs: PreparedRuns, response: str, constraints: list[Json], warnings: list[str]
    ) -> Self:
        dataset = runs.dataset
        record = {
            "table": PurePath(dataset.origin.source).name,
            "response": response,
            "inputs": runs.inputs,
            "factors": list(map(_record_of, dataset.space)),
            "constants": dict(dataset.constants),
            "roles": runs.roles,
            "warnings": warnings,
            "guesses": runs.guesses,
        }
        if mixture := dataset.space.mixture:
            record["mixture"] = {"factors": mixture.names, "total": mixture.total}
        if copula := dataset.space.copula:
            record["correlations"] = copula.keys
        if runs.distributions:
            record["distributions"] = list(map(_record_of, runs.distributions.values()))
        if constraints:
            record["constraints"] = constraints
        if runs.unrun:
            record["unrun"] = runs.unrun
        if scope := dataset.scope:
            factors = list(map(_record_of, scope.space))
            record["scope"] = {"factors": factors, "held": dict(scope.held)}
        if along := dataset.outputs[response].along:
            record["along"] = along
        if unit := dataset.outputs[response].unit:
            record["unit"] = unit
        if along_unit := dataset.outputs[response].along_unit:
            record["along_unit"] = along_unit
        return cls(record | _record_of_facts(dataset.facts, response, runs.inputs))

    def for_predicting(self) -> Json:
        """The part of the record that predictions depend on."""
        return {key: self.record[key] for key in _KEYS_FOR_PREDICTING if key in self.record}

    @property
    def table(self) -> str:
        """The name of the file that held the runs."""
        return str(self.record.get("table", ""))

    @property
    def response(self) -> str:
        return str(self.record["response"])

    @property
    def inputs(self) -> list[str]:
        """The columns that were given as inputs, with the constant ones."""
        return list(self.record["inputs"])

    @cached_property
    def space(self) -> Space:
        """The inputs that vary, with a range in the place of each distribution."""
        return self._space_of(self.record["factors"])

    @property
    def scope(self) -> Scope | None:
        """The present ranges and constants of the runs' study, if some runs lie outside those."""
        record = self.record.get("scope")
        return Scope(self._space_of(record["factors"]), record["held"]) if record else None

    @property
    def unit(self) -> str | None:
        """The response's unit."""
        return self.record.get("unit")

    @property
    def title(self) -> str | None:
        """The title of the runs' job."""
        return self.record.get("title")

    @property
    def conditions(self) -> dict[str, Label]:
        """The constants of the runs' job that are no inputs of the model."""
        return dict(self.record.get("conditions", {}))

    @property
    def limit(self) -> Limit:
        """What the runs' job wants the response to stay within. Both ends may be infinite."""
        (limit,) = limits_in({self.response: self.record.get("limit", {})})
        return limit

    @property
    def along(self) -> str | None:
        """The name of the response's axis, if it is a curve."""
        return self.record.get("along")

    @property
    def heading(self) -> str:
        return with_unit(self.response, self.unit)

    @property
    def along_unit(self) -> str | None:
        return self.record.get("along_unit")

    @property
    def along_heading(self) -> str:
        """The name and the unit of a curve's axis."""
        return with_unit(str(self.along), self.along_unit)

    def _space_of(self, records: list[Json]) -> Space:
        factors = tuple(map(_factor_of, records))
        space = Space(factors).with_copula(Copula.of_keys(self.record.get("correlations", ())))
        if keys := self.record.get("mixture"):
            return replace(space, mixture=Mixture.of(factors, keys["factors"], keys["total"]))
        return space

    @property
    def constants(self) -> dict[str, float | str]:
        return dict(self.record["constants"])

    @property
    def distributions(self) -> dict[str, Factor]:
        """The inputs that have a distribution, by name."""
        return {keys["name"]: _factor_of(keys) for keys in self.record.get("distributions", ())}

    @cached_property
    def joint(self) -> JointDistribution:
        """How the inputs vary, as the runs' study now has them."""
        space, distributions, scope = self.space, self.distributions, self.scope
        if scope:
            distributions |= {one.name: one for one in scope.space if one not in space.factors}
        return JointDistribution(space, distributions, scope.held if scope else {})

    @property
    def constraints(self) -> list[Json]:
        """The constraints of the runs' job, as the keys of a job."""
        return list(self.record.get("constraints", ()))

    @property
    def constrained_space(self) -> Space:
        """The space with the constraints of the runs' job. A constant input moves their limits."""
        space, constants = self.space, self.constants
        rows, limits, functions = [], [], []
        for keys in self.constraints:
            if "function" in keys:
                functions.append(keys["function"])
            coefficients = keys.get("coefficients", {})
            row = tuple(coefficients.get(name, 0.0) for name in space.names)
            if any(row):
                fixed = sum(
                    value * constants.get(name, 0.0) for name, value in coefficients.items()
                )
                rows.append(row)
                limits.append(keys["max"] - fixed)
        return replace(space, rows=tuple(rows), limits=tuple(limits), unloaded=tuple(functions))

    @property
    def unrun(self) -> dict[str, list[Label]]:
        """The categories that a factor of the job has, and that no run has a response for."""
        return dict(self.record.get("unrun", {}))

    @property
    def roles(self) -> list[Json]:
        """What each column was taken for. It is empty if that is not known."""
        return list(self.record.get("roles", ()))

    @property
    def warnings(self) -> list[str]:
        """The warnings about the runs."""
        return list(self.record.get("warnings", ()))

    @property
    def guesses(self) -> list[str]:
        """The warnings about what the columns were taken for."""
        return list(self.record.get("guesses", ()))


def _record_of_facts(facts: JobFacts, response: str, inputs: list[str]) -> Json:
    record = {
        "title": facts.title,
        "limit": keys_of_limits(facts.limits).get(response),
        "conditions": {
            name: value for name, value in facts.conditions.items() if name not in inputs
        },
    }
    return {key: value for key, value in record.items() if value}


def _record_of(factor: Factor) -> Json:
    record = {"name": factor.name}
    if factor.is_range:
        keys = {"low": factor.low, "high": factor.high, "log": factor.log}
    else:
        keys = factor.keys
    return record | keys | ({"unit": factor.unit} if factor.unit else {})


def _factor_of(record: Json) -> Factor:
    if "low" in record:
        return Factor(**record)
    if record.get("type") == "category":  # A table's words need not be fit for a job.
        return replace(Category.seen(record["name"], record["values"]), unit=record.get("unit"))
    keys = {key: value for key, value in record.items() if key != "name"}
    return factor_of(record["name"], keys)
