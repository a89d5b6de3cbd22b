"""Runs as format 1 stores them: a chunk for each output of each, and none of their files."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from compexp_dist.engine.stage import Attempt, Index, Output, Values
from compexp_dist.kinds.simulate.stages.runs import RunReader, SimulationStage, text_array
from compexp_dist.simulators.execution.kept_files import TOKEN_FILE, Kept
from compexp_dist.simulators.execution.outputs import Row
from compexp_dist.simulators.execution.results import Cell, Missing, RunResult


@dataclass(frozen=True)
class ChunkReader(RunReader):
    """The store has the outputs themselves. To change them, its runs become records first."""

    needed = ("point", "status", "outputs")

    def row_of(self, shard: Values) -> Row:
        values = shard["outputs"][0, : len(self.outputs.names)]
        return Row(values.tolist(), str(shard["status"][0]))

    def why_unkept(self, shard: Values) -> str:
        return ""

    def result_of(self, shard: Values) -> RunResult:
        """The status has the cause of the run's failure, or else what is wrong with each output."""
        values, status, _ = self.row_of(shard)
        any_name = "|".join(map(re.escape, self.outputs.names))
        fault = re.compile(rf"({any_name}) (is (?:missing|NaN|infinite).*)")
        if status not in ("", SimulationStage.OK) and not fault.match(status):
            return RunResult(failure=status)
        parts = re.split(rf"; (?=(?:{any_name}) is )", status)
        faults = {match[1]: match[2] for match in map(fault.match, parts) if match}
        cells: dict[str, Cell] = {}
        for name, value in zip(self.outputs.names, values, strict=True):
            cell = Missing(faults.get(name, "is missing")) if np.isnan(value) else value
            cells[self.outputs.key_of(name)] = cell
        return RunResult(cells=cells)


@dataclass(frozen=True, eq=False)
class ChunkedSimulationStage(SimulationStage):
    records = None
    summary_outputs = ("status",)

    @cached_property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "point": self.per_shard(factor=len(self.reader.space)),
            "outputs": self.per_shard(output=len(self.reader.outputs.names) or 1),
            "seconds": self.per_shard(),
        } | dict.fromkeys(("status", "log", "folder"), self.per_shard("string"))

    def has_failed(self, values: Values) -> bool:
        return True

    def kept_of(self, values: Values) -> Kept:
        return Kept(self.reader.result_of(values))

    def perform(self, at: Index, inputs: Iterable[Values], attempt: Attempt) -> Values:
        record = super().perform(at, inputs, attempt)
        values, status, _ = RunReader(self.reader.space, self.reader.outputs).row_of(record)
        if folder := record["folder"][0]:  # No chunk has its token, so it must have none.
            Path(folder, TOKEN_FILE).unlink(missing_ok=True)
        outputs = self.outputs["outputs"].blank(at)
        outputs[0, : len(values)] = values
        return record | {"outputs": outputs, "status": text_array(status)}
