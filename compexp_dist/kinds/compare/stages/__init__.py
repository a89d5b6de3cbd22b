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
from compexp_dist.kinds.compare.stages.families import Family, family_of, resolved
from compexp_dist.kinds.compare.stages.replicates import Replicates, TestSet, Tuning
from compexp_dist.settings.factors import SpaceKeys, space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space

_MOST_BATCH_VALUES, _TEST_BURN_IN = 1 << 22, 200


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
        """`stored` has the inputs of the store that the job continues."""
        space = space_of(settings.factors, settings.mixture)
        factors = {k: v for k, v in settings.dumped().items() if k in SpaceKeys.model_fields}
        inputs: Json = resolve_function(settings.function, len(space), folder) | {"designs": {}}
        with prefixed("surrogate: "):
            settings.surrogate.check_space(space)
            settings.surrogate.seconds(1, space, 1)
            terms = settings.surrogate.trend_of(space).terms
        for name, keys in settings.designs.items():
            with prefixed(f"designs.{name}: "):
                record = inputs["designs"][name] = resolved(
                    name, keys, settings.points, factors, folder, stored["designs"].get(name, {})
                )
                if (runs := family_of(record, {}).runs) < terms:
                    raise InputError(f"its {runs} runs cannot fit the surrogate's {terms} terms")
        with prefixed("test: "):
            is_strauss = str(settings.test.get("family", "strauss")).startswith("strauss")
            keys = {"burn_in": _TEST_BURN_IN} if is_strauss and "file" not in settings.test else {}
            inputs["test"] = resolved(
                "strauss",
                keys | settings.test,
                settings.test_points,
                factors,
                folder,
                stored["test"],
            )
        return cls(settings, inputs, folder.functions)

    @property
    def space(self) -> Space:
        return space_of(self.settings.factors, self.settings.mixture)

    @property
    def files(self) -> list[str]:
        tables = [self.settings.test, *self.settings.designs.values()]
        return [keys["file"] for keys in tables if "file" in keys]

    @cached_property
    def test(self) -> Family:
        return family_of(self.inputs["test"], self.functions)

    @cached_property
    def families(self) -> dict[str, Family]:
        records = self.inputs["designs"]
        return {name: family_of(records[name], self.functions) for name in self.settings.designs}

    def stages(self, layout: Json) -> list[Stage]:
        layout = layout or _layout([1] * len(self.families))
        s, batches, search = self.settings, layout["batches"], layout["search"]
        simulator = Simulator(s.function, self.space, self.functions.get(s.function))
        first: list[Stage] = [TestSet(s, simulator, replace(self.test, search=search))]
        then: list[Stage] = []
        for i, name in enumerate(self.families):
            family = replace(self.families[name], search=search)
            first += [Tuning(s, simulator, family, i)] * (is_tuned := family.tuning_seconds > 0)
            then.append(Replicates(s, simulator, family, i, name, is_tuned, batches[i]))
        return first + then

    def lay_out(self, shard_seconds: float) -> Json:
        count, batches = self.settings.replicates, []
        for stage in self.stages({})[-len(self.families) :]:
            room = _MOST_BATCH_VALUES / math.prod(stage.outputs["design"].shape[1:])
            batches.append(even_size(count, min(count * shard_seconds / stage.seconds, room)))
        return _layout(batches)

    def size(self) -> dict[str, int]:
        runs = sum(family.runs for family in self.families.values())
        return {
            "designs": len(self.settings.designs) * self.settings.replicates,
            "evaluations": runs * self.settings.replicates + self.settings.test_points,
        }


def _layout(batches: list[int]) -> Json:
    """The layout with so many replicates of each family in a shard."""
    return {"batches": batches, "intervals": "bounded", "search": "packing"}
