"""The result of a `simulate` case: its runs so far."""

import logging
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from compexp_dist.dataset import OK, Dataset
from compexp_dist.engine.stage import Values
from compexp_dist.engine.storage.shard_index import StageState
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Result
from compexp_dist.kinds.simulate.stages import SimulateCase
from compexp_dist.kinds.simulate.stages.runs import SimulationStage, dataset_of, without_numbers
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.simulators.execution.runner import LEFTOVERS

log = logging.getLogger("compexp")

_MOST_CAUSES, _MOST_NAMED_RUNS = 10, 20
# What a store knows of each run besides its dataset, with the type of each.
_RECORD_TYPES = {"run": "int64", "batch": "int64", "seconds": "float64", "folder": "T", "log": "T"}


class SimulateResult(Result[SimulateCase]):
    @cached_property
    def _shards(self) -> list[Values]:
        """The runs that are done, in order, with the `run` number of each and its `batch`."""
        shards: list[Values] = []
        for state in self.states.values():
            if isinstance(state.stage, SimulationStage):
                shards += _read_runs(state.stage, state)
        return shards

    @cached_property
    def runs(self) -> Dataset:
        return dataset_of(self._shards, self.case.space, list(self.case.settings.outputs))

    @cached_property
    def records(self) -> dict[str, Array]:
        """Each run's number, batch, seconds, folder and log."""
        return {
            name: np.array([shard[name][0] for shard in self._shards], dtype)
            for name, dtype in _RECORD_TYPES.items()
        }

    def dataset(self) -> Dataset:
        return self.runs

    def aggregate(self, confidence: float) -> Json:
        goal, runs = self.case.settings.goal, self.runs
        failed_rows = np.flatnonzero(runs.status != OK).tolist()
        return {
            "runs": len(runs),
            "failed": len(failed_rows),
            "budget": sum(self.case.batch_sizes),
            "design": self.case.batch_sizes[0],
            **self.case.sampling,
            "goal": goal.dumped() if goal else None,
            "best": self._best(),
            "outputs": {
                name: _spread(output.values[output.is_known])
                for name, output in runs.outputs.items()
            },
            "left_processes": sum(LEFTOVERS in text for text in self.records["log"].tolist()),
            "failures": self._failures(failed_rows),
        }

    @property
    def gains(self) -> FloatArray | None:
        """The goal's output, signed so that more is better. It is -inf for a run that failed."""
        goal = self.case.settings.goal
        if not goal or goal.aim == "accuracy":
            return None
        values = self.runs.outputs[goal.output].values
        return np.where(self.runs.status == OK, values if goal.maximize else -values, -np.inf)

    def _best(self) -> Json | None:
        goal, gains = self.case.settings.goal, self.gains
        if not goal or gains is None or not np.isfinite(gains).any():
            return None
        row, space = int(gains.argmax()), self.case.space
        (point,) = space.labelled_rows(self.runs.values[[row]])
        return {
            "point": dict(zip(space.names, point, strict=True)),
            "value": float(self.runs.outputs[goal.output].values[row]),
            "run": int(self.records["run"][row]),
        }

    def _failures(self, rows: list[int]) -> list[Json]:
        """The causes of these runs' failures, the commonest first. Like ones count together."""
        groups: dict[str, list[int]] = {}
        for row in rows:
            groups.setdefault(without_numbers(self.runs.status[row]), []).append(row)
        return [
            {
                "cause": self.runs.status[group[0]],
                "count": len(group),
                "runs": self.records["run"][group[:_MOST_NAMED_RUNS]].tolist(),
                "log": self.records["log"][group[0]],
                "folder": self.records["folder"][group[0]] or None,
            }
            for group in sorted(groups.values(), key=len, reverse=True)[:_MOST_CAUSES]
        ]

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind)
        if choice.shuffle:
            raise InputError("these runs are made already, and keep their order")
        if not len(self.runs):
            raise InputError("no run is done yet")
        return self.runs.points

    def points(self, design: FloatArray) -> FloatArray:
        return self.runs.values.copy()

    def rows(self, aggregate: Json) -> Iterable[Json]:
        columns = self.runs.columns()
        for name, record in self.records.items():
            columns[f"{name} (compexp)" if name in columns else name] = record
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            cells = [finite(value) if isinstance(value, float) else value for value in row]
            yield dict(zip(columns, cells, strict=True))


def _read_runs(stage: SimulationStage, state: StageState) -> Iterable[Values]:
    for at, shard, lost in state.salvage_done(list(stage.outputs)):
        if lost:
            log.warning("%s", stage.describe_loss(at, lost))
        if shard["status"][0]:  # Else the factors had no room for this run.
            yield shard | {
                "run": np.array([stage.run_number(at)]),
                "batch": np.array([stage.batch]),
            }


def _spread(values: FloatArray) -> Json:
    figures = np.quantile(values, [0, 0.5, 1]).tolist() if len(values) else [None] * 3
    return {"count": len(values)} | dict(zip(("min", "median", "max"), figures, strict=True))
