"""The stage that holds one output's curves as an array, which opens in xarray."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.dataset import Observations
from compexp_dist.dataset.curves import Curve
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values, zarr_names
from compexp_dist.kinds.simulate.stages.runs import Batch, RunReader
from compexp_dist.kinds.simulate.stages.tables import digest_of

_SECONDS_PER_RUN = 5e-4


@dataclass(frozen=True, eq=False)
class CurveTable(Stage):
    """The curves of the earlier runs and of the job's own, on their common axis."""

    reader: RunReader
    batches: Sequence[Batch]
    output: str
    earlier: Sequence[Curve | None]
    outputs_version: str

    holds_interpreter = True

    @property
    def name(self) -> str:
        curves = list(self.reader.outputs.curves)
        return f"curve_{zarr_names(curves)[curves.index(self.output)]}"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"block": 1}

    @cached_property
    def version(self) -> str:
        earlier = [curve and curve.as_json() for curve in self.earlier]
        return digest_of([self.outputs_version, self.output, earlier])

    @property
    def seconds(self) -> float:
        return _SECONDS_PER_RUN * sum(batch.count for batch in self.batches)

    @property
    def _along(self) -> str:
        return self.reader.outputs.curves[self.output]

    @property
    def _array_names(self) -> list[str]:
        """The names of the values and of the axis."""
        return zarr_names([self.output, self._along], reserved=["run"])

    @property
    def outputs(self) -> Mapping[str, Output]:
        values, axis = self._array_names
        return {
            values: Output.open(["run", axis]),
            axis: Output.open([axis]),
            "run": Output.open(["run"], "int64"),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        return [
            Need(f"runs{batch.number}", (run,), self.reader.needed)
            for batch in self.batches
            for run in range(batch.count)
        ]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        own_curves = (self.reader.row_of(shard).curves.get(self.output) for shard in inputs)
        curves = Observations.of_curves(self._along, [*self.earlier, *own_curves])
        values, axis = self._array_names
        return {values: curves.values, axis: curves.axis, "run": 1 + np.arange(len(curves.values))}

    def observations_in(self, shard: Values) -> Observations:
        values, axis = self._array_names
        return Observations(shard[values], {self._along: shard[axis]})
