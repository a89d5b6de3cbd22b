"""The stages that hold a case's runs as arrays, which are quick to read and open in xarray."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.dataset import Dataset, is_failure
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values, piece, pieces
from compexp_dist.kinds.simulate.stages.runs import Batch, RunReader
from compexp_dist.ndarrays import Array, IntArray
from compexp_dist.simulators.execution.program_runner import LEFTOVERS

_RUNS_PER_SHARD = 2048
_SECONDS_PER_RUN = 5e-5


def _names(names: Sequence[str]) -> Array:
    return np.array(names or [""], "T")  # Zarr has no chunk of length 0.


def digest_of(content: object) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()[:16]


@dataclass(frozen=True, eq=False)
class RunTable(Stage):
    """The job's own runs, with its present outputs. A change of those computes only this again."""

    reader: RunReader
    batches: Sequence[Batch]
    definitions: object  # All that the outputs' values depend on in the job, as JSON.

    name, holds_interpreter = "runs", True

    @cached_property
    def _count(self) -> int:
        return sum(batch.count for batch in self.batches)

    @property
    def grid(self) -> Mapping[str, int]:
        return {"block": pieces(self._count, _RUNS_PER_SHARD)}

    @property
    def version(self) -> str:
        return digest_of(self.definitions)

    @property
    def seconds(self) -> float:
        return self._count * _SECONDS_PER_RUN

    @cached_property
    def outputs(self) -> Mapping[str, Output]:
        def by_run(dtype: str = "float64", **sizes: int) -> Output:
            return Output(
                {"run": self._count, **sizes}, (min(self._count, _RUNS_PER_SHARD),), dtype
            )

        return {
            "point": by_run(factor=len(self.reader.space)),
            "outputs": by_run(output=len(self.reader.outputs.numbers) or 1),
            "seconds": by_run(),
            "left_processes": by_run("bool"),
            **dict.fromkeys(("status", "folder", "unkept"), by_run("string")),
        }

    @property
    def coordinates(self) -> Mapping[str, Array]:
        return {
            "run": self.batches[0].reused + np.arange(1, self._count + 1),
            "factor": _names(self.reader.space.names),
            "output": _names(self.reader.outputs.numbers),
        }

    @property
    def needed(self) -> tuple[str, ...]:
        """What it takes of each run."""
        return (*self.reader.needed, "seconds", "folder", "log")

    def needs(self, at: Index) -> Sequence[Need]:
        runs, needed = piece(self._count, _RUNS_PER_SHARD, at[0]), self.needed
        needs = []
        for batch in self.batches:
            name, first = f"runs{batch.number}", batch.own_before
            for run in range(max(runs.start, first), min(runs.stop, first + batch.count)):
                needs.append(Need(name, (run - first,), needed))
        return needs

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return self.table_of(inputs)

    def table_of(self, shards: Iterable[Values]) -> Values:
        """The outputs of this stage for any runs."""
        columns: dict[str, list[object]] = {name: [] for name in self.outputs}
        for shard in shards:
            values, status, _ = self.reader.row_of(shard)
            is_sound = bool(status) and not is_failure(status)
            columns["point"].append(shard["point"][0])
            columns["outputs"].append(values or [np.nan])
            columns["status"].append(status)
            columns["seconds"].append(shard["seconds"][0])
            columns["folder"].append(shard["folder"][0])
            columns["left_processes"].append(LEFTOVERS in shard["log"][0])
            columns["unkept"].append(self.reader.why_unkept(shard) if is_sound else "")
        table = {}
        for name, output in self.outputs.items():
            array = np.array(columns[name], "T" if output.dtype == "string" else output.dtype)
            table[name] = array.reshape(-1, *output.shape[1:])
        return table


@dataclass(frozen=True, eq=False)
class EarlierTable(Stage):
    """The runs of `start_from`. The manifest has them too, and this is for other readers."""

    dataset: Dataset
    sources: Array  # The name of each run's source.
    source_runs: IntArray

    name, seconds = "earlier", 0.0

    @cached_property
    def _values(self) -> Values:
        outputs = [output.values for output in self.dataset.outputs.values()]
        return {
            "point": self.dataset.values,
            "outputs": np.column_stack(outputs or [np.full(len(self.dataset), np.nan)]),
            "status": self.dataset.status,
            "source": self.sources,
            "source_run": self.source_runs,
        }

    @cached_property
    def version(self) -> str:
        outputs = self._values["outputs"]
        return digest_of(
            [list(self.dataset.outputs), outputs.tolist(), self.dataset.status.tolist()]
        )

    @property
    def outputs(self) -> Mapping[str, Output]:
        def by_run(dtype: str = "float64", **sizes: int) -> Output:
            return Output({"run": len(self.dataset), **sizes}, (len(self.dataset),), dtype)

        return {
            "point": by_run(factor=len(self.dataset.space)),
            "outputs": by_run(output=len(self.dataset.outputs) or 1),
            "status": by_run("string"),
            "source": by_run("string"),
            "source_run": by_run("int64"),
        }

    @property
    def coordinates(self) -> Mapping[str, Array]:
        return {
            "run": np.arange(1, len(self.dataset) + 1),
            "factor": _names(self.dataset.space.names),
            "output": _names(list(self.dataset.outputs)),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return self._values
