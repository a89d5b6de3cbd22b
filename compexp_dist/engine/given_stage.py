"""A stage that computes nothing, and is known from its description in a layout.

With it, a store can be read without what its stages were computed from, and can be given arrays
that were computed elsewhere.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.json_values import Json


def describe_stage(name: str, grid: Mapping[str, int], outputs: Mapping[str, Output]) -> Json:
    arrays = {
        key: {"sizes": dict(output.sizes), "chunks": list(output.chunks), "dtype": output.dtype}
        for key, output in outputs.items()
    }
    return {"name": name, "grid": dict(grid), "outputs": arrays}


@dataclass(frozen=True, eq=False)
class GivenStage(Stage):
    description: Json  # From `describe_stage`.
    values: Values = field(default_factory=dict)  # What its only shard is to store, if anything.

    seconds = 0.0

    @property
    def name(self) -> str:
        return str(self.description["name"])

    @property
    def grid(self) -> Mapping[str, int]:
        return dict(self.description["grid"])

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            key: Output(array["sizes"], tuple(array["chunks"]), array["dtype"])
            for key, array in self.description["outputs"].items()
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return self.values
