"""A `compare` case: a test set, and the replicates of each family of designs."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Self

from compexp_dist.engine.stage import Stage, even_size
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.compare.settings import CompareSettings
from compexp_dist.kinds.compare.stages.families import Family, family_of, resolve_family
from compexp_dist.kinds.compare.stages.replicates import Replicates, TestSet, Tuning
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space

_MOST_VALUES_IN_A_SHARD = 1 << 22
_TEST_BURN_IN = 200  # The default sweeps of the Strauss chain that gives the test points.


class CompareCase(Case[CompareSettings]):
    kind, schema = "compare", CompareSettings
    extensible = ("replicates",)

    @classmethod
    def resolve(cls, settings: CompareSettings, folder: JobFolder) -> Self:
        return cls._resolve(settings, folder, {"designs": {}, "test": {}})

    def resumed(self, settings: CompareSettings, folder: JobFolder) -> Self:
        """The store has settled the array of each family that needs one."""
        return self._resolve(settings, folder, self.inputs)

    @classmethod
    def _resolve(cls, settings: CompareSettings, folder: JobFolder, stored: Json) -> Self:
        """Resolve a job, given the `stored` inputs of the store that it continues."""
        space = space_of(settings.factors, settings.mixture, settings.correlations)
        # A family draws for independent factors, and its designs are correlated afterwards.
        keys = settings.dumped()
        space_keys: Json = {key: keys[key] for key in ("factors", "mixture") if key in keys}
        inputs: Json = resolve_function(settings.function, len(space), folder) | {"designs": {}}
        with prefixed("surrogate: "):
            settings.surrogate.check_space(space)
            settings.surrogate.seconds(1, space, 1)  # Called only for the errors that it raises.
            terms = settings.surrogate.trend_of(space).terms
        for name, table in settings.designs.items():
            with prefixed(f"designs.{name}: "):
                stored_record = stored["designs"].get(name, {})
                record = resolve_family(
                    name, table, settings.points, space_keys, folder, stored_record
                )
                runs = family_of(record, {}).runs
                if runs < terms:
                    raise InputError(f"its {runs} runs cannot fit the surrogate's {terms} terms")
            inputs["designs"][name] = record
        with prefixed("test: "):
            table = _with_test_defaults(settings.test)
            inputs["test"] = resolve_family(
                "strauss", table, settings.test_points, space_keys, folder, stored["test"]
            )
        return cls(settings, inputs, folder.functions)

    @property
    def space(self) -> Space:
        settings = self.settings
        return space_of(settings.factors, settings.mixture, settings.correlations)

    @property
    def files(self) -> list[str]:
        tables = [self.settings.test, *self.settings.designs.values()]
        return [table["file"] for table in tables if "file" in table]

    @cached_property
    def test_family(self) -> Family:
        return family_of(self.inputs["test"], self.functions)

    @cached_property
    def families(self) -> dict[str, Family]:
        records = self.inputs["designs"]
        return {name: family_of(records[name], self.functions) for name in self.settings.designs}

    def stages(self, layout: Json) -> list[Stage]:
        layout = layout or _layout([1] * len(self.families))
        settings = self.settings
        search = layout["search"]
        simulator = Simulator(settings.function, self.space, self.functions.get(settings.function))
        test_set = TestSet(settings, simulator, replace(self.test_family, search=search))
        tunings = []
        replicates = []
        for number, name in enumerate(self.families):
            family = replace(self.families[name], search=search)
            is_tuned = family.tuning_seconds > 0
            if is_tuned:
                tunings.append(Tuning(settings, simulator, family, number))
            batch = layout["batches"][number]
            replicates.append(
                Replicates(settings, simulator, family, number, name, is_tuned, batch)
            )
        return [test_set, *tunings, *replicates]

    def lay_out(self, shard_seconds: float) -> Json:
        replicates = self.settings.replicates
        batches = []
        for stage in self.stages({}):
            if isinstance(stage, Replicates):
                values_per_design = math.prod(stage.outputs["design"].shape[1:])
                most_replicates = min(
                    replicates * shard_seconds / stage.seconds,
                    _MOST_VALUES_IN_A_SHARD / values_per_design,
                )
                batches.append(even_size(replicates, most_replicates))
        return _layout(batches)

    def size(self) -> dict[str, int]:
        runs = sum(family.runs for family in self.families.values())
        return {
            "designs": len(self.settings.designs) * self.settings.replicates,
            "evaluations": runs * self.settings.replicates + self.settings.test_points,
        }


def _with_test_defaults(table: Json) -> Json:
    """The table `test`, with a shorter burn-in by default if it describes a Strauss design."""
    family = str(table.get("family", "strauss"))
    if family.startswith("strauss") and "file" not in table:
        return {"burn_in": _TEST_BURN_IN} | table
    return table


def _layout(batches: list[int]) -> Json:
    """The layout with so many replicates of each family in a shard."""
    return {"batches": batches, "intervals": "bounded", "search": "packing"}
