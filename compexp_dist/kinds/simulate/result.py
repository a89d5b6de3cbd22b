"""The result of a `simulate` case: its runs so far."""

import logging
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from compexp_dist.engine.stage import Values
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Result
from compexp_dist.kinds.simulate.stages import SimulateCase
from compexp_dist.kinds.simulate.stages.shards import SimulationStage, without_numbers
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.simulators.execution.runner import LEFTOVERS

log = logging.getLogger("compexp")

_CAUSES, _NAMED_RUNS = 10, 20


class SimulateResult(Result[SimulateCase]):
    @cached_property
    def runs(self) -> Values:
        """Those that are done, in order, with the `run` number of each and its `batch`."""
        stages = [
            (s.stage, s) for s in self.states.values() if isinstance(s.stage, SimulationStage)
        ]
        outputs = stages[0][0].outputs
        none = {
            n: np.empty((0, *o.shape[1:]), "T" if o.dtype == "string" else o.dtype)
            for n, o in outputs.items()
        }
        rows = []
        for stage, state in stages:
            for at, values, lost in state.salvage_done(list(outputs)):
                if lost:
                    log.warning("%s", stage.describe_loss(at, lost))
                if values["status"][0]:
                    numbers = {"run": stage.earlier + at[0] + 1, "batch": stage.number}
                    rows.append(values | {name: np.array([n]) for name, n in numbers.items()})
        none |= dict.fromkeys(("run", "batch"), np.empty(0, np.int64))
        return {
            name: np.concatenate([empty, *(row[name] for row in rows)])
            for name, empty in none.items()
        }

    @property
    def outputs(self) -> dict[str, FloatArray]:
        return dict(zip(self.case.settings.outputs, self.runs["outputs"].T, strict=False))

    def _point(self, row: int) -> Json:
        space = self.case.space
        return dict(
            zip(space.names, space.labelled_rows(self.runs["point"][[row]])[0], strict=True)
        )

    def aggregate(self, confidence: float) -> Json:
        s, is_failed = self.case.settings, self.runs["status"] != SimulationStage.OK
        figures = {
            name: _spread(values[np.isfinite(values)]) for name, values in self.outputs.items()
        }
        return {
            "runs": len(is_failed),
            "failed": int(is_failed.sum()),
            "budget": sum(self.case.sizes),
            "design": self.case.sizes[0],
            **self.case.sampling,
            "goal": s.goal and s.goal.dumped(),
            "best": self._best(),
            "outputs": figures,
            "left_processes": sum(LEFTOVERS in text for text in self.runs["log"].tolist()),
            "failures": self._failures(np.flatnonzero(is_failed).tolist()),
        }

    @property
    def gains(self) -> FloatArray | None:
        """The goal's output, so that more is better. It is -inf for a run that failed."""
        if not (goal := self.case.settings.goal) or goal.aim == "accuracy":
            return None
        values = self.outputs[goal.output] * (1 if goal.aim == "maximize" else -1)
        return np.where(self.runs["status"] == SimulationStage.OK, values, -np.inf)

    def _best(self) -> Json | None:
        goal, gains = self.case.settings.goal, self.gains
        if not goal or gains is None or not np.isfinite(gains).any():
            return None
        row = int(gains.argmax())
        value, run = float(self.outputs[goal.output][row]), int(self.runs["run"][row])
        return {"point": self._point(row), "value": value, "run": run}

    def _failures(self, rows: list[int]) -> list[Json]:
        """Those that are alike count together, the commonest first."""
        alike: dict[str, list[int]] = {}
        for row in rows:
            alike.setdefault(without_numbers(self.runs["status"][row]), []).append(row)
        return [
            {
                "cause": self.runs["status"][group[0]],
                "count": len(group),
                "runs": self.runs["run"][group[:_NAMED_RUNS]].tolist(),
                "log": self.runs["log"][group[0]],
                "folder": self.runs["folder"][group[0]] or None,
            }
            for group in sorted(alike.values(), key=len, reverse=True)[:_CAUSES]
        ]

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind)
        if choice.shuffle or not len(self.runs["run"]):
            raise InputError(
                "these runs are made already, and keep their order"
                if choice.shuffle
                else "no run is done yet"
            )
        return self.case.space.to_unit(self.runs["point"])

    def points(self, design: FloatArray) -> FloatArray:
        return self.runs["point"].copy()

    def table(self) -> dict[str, Array]:
        points = zip(self.case.space, self.runs["point"].T, strict=True)
        factors = {factor.name: factor.labelled(values) for factor, values in points}
        return factors | self.outputs | {"status": self.runs["status"].astype(object)}

    def rows(self, aggregate: Json) -> Iterable[Json]:
        columns = self.table()
        more = {name: self.runs[name] for name in ("run", "batch", "seconds", "folder", "log")}
        columns |= {f"{name} (compexp)" if name in columns else name: v for name, v in more.items()}
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            yield {
                n: finite(v) if isinstance(v, float) else v
                for n, v in zip(columns, row, strict=True)
            }


def _spread(values: FloatArray) -> Json:
    figures = np.quantile(values, [0, 0.5, 1]).tolist() if len(values) else [None] * 3
    return {"count": len(values)} | dict(zip(("min", "median", "max"), figures, strict=True))
