"""The result of a `simulate` case: its earlier runs, and its own so far."""

import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np

from compexp_dist.acquisition.noise import Estimate
from compexp_dist.acquisition.standings import Standings
from compexp_dist.dataset import INCOMPLETE, OK, Dataset, Observations
from compexp_dist.dataset.facts import JobFacts
from compexp_dist.dataset.origin import Origin
from compexp_dist.engine.stage import Index, Values
from compexp_dist.engine.storage.shard_index import StageState, Status
from compexp_dist.engine.storage.stage_store import DamageError
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import FINGERPRINTS, ExportOptions, Result
from compexp_dist.kinds.simulate.optimum import estimate_in_json, standings_in_json
from compexp_dist.kinds.simulate.probability import probability_keys
from compexp_dist.kinds.simulate.stages import SimulateCase
from compexp_dist.kinds.simulate.stages.choosing import Estimation
from compexp_dist.kinds.simulate.stages.pipeline import Pipeline
from compexp_dist.kinds.simulate.stages.runs import SimulationStage, kept_folder_of, without_numbers
from compexp_dist.kinds.simulate.stages.simulator import FILE_DIGEST
from compexp_dist.kinds.simulate.stages.tables import RunTable
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.simulators.execution.kept_files import Rereading
from compexp_dist.simulators.execution.outputs import Row
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.execution.results import RunResult
from compexp_dist.space import Space
from compexp_dist.tables.writing import long_table

log = logging.getLogger("compexp")

_MOST_CAUSES, _MOST_NAMED_RUNS = 10, 20
EARLIER_BATCH = -1  # The batch of a run that the job has not made itself.


class SimulateResult(Result[SimulateCase]):
    # Reading the store

    @cached_property
    def _run_states(self) -> list[tuple[SimulationStage, StageState]]:
        states = self.states.values()
        return [(s.stage, s) for s in states if isinstance(s.stage, SimulationStage)]

    def _done(self) -> Iterator[tuple[SimulationStage, StageState, Index]]:
        for stage, state in self._run_states:
            for at in state.where(Status.DONE):
                yield stage, state, at

    def _shards(
        self, names: Callable[[SimulationStage], Sequence[str]]
    ) -> Iterator[tuple[SimulationStage, Index, Values]]:
        """These outputs of each run that is done, with substitutes for what damage has lost."""
        for stage, state in self._run_states:
            for at, shard, lost in state.salvage_done(names(stage)):
                if lost:
                    log.warning("%s", stage.describe_loss(at, lost))
                yield stage, at, shard

    def _stored_table(self, only: Sequence[str] = ()) -> Values | None:
        """None unless it is finished and sound. The runs themselves then serve."""
        state = self.states.get(RunTable.name)
        if state and not state.count(Status.LEFT, Status.SKIPPED):
            with suppress(DamageError):
                names = only or list(state.store.outputs)
                blocks = [block for _, block in state.read_done(names)]
                return {name: np.concatenate([block[name] for block in blocks]) for name in names}
        return None

    @cached_property
    def _table(self) -> Values:
        """The outputs of `RunTable` for the runs that are done, with their `run` and `batch`."""
        table = self._stored_table()
        if table is None:
            stage = Pipeline(self.case, self.layout).table
            table = stage.table_of(shard for *_, shard in self._shards(lambda _: stage.needed))
        done = [(stage.run_number(at), stage.batch.number) for stage, _, at in self._done()]
        table["run"], table["batch"] = np.array(done, np.int64).reshape(-1, 2).T
        is_run = table["status"] != ""  # Else the factors had no room for it.
        return {name: column[is_run] for name, column in table.items()}

    def run_statuses(self) -> list[str]:
        if table := self._stored_table(only=["status"]):
            return [status for status in table["status"].tolist() if status]
        statuses = []
        for stage, state in self._run_states:
            for shard in state.store.attempt_each(state.where(Status.DONE), stage.reader.needed):
                if not isinstance(shard, DamageError):
                    statuses.append(stage.reader.row_of(shard).status)
        return list(filter(None, statuses))

    def _log_of(self, run: int) -> str:
        for stage, state in self._run_states:
            position = run - stage.run_number((0,))
            if 0 <= position < stage.shards:
                shard, _ = state.store.salvage((position,), ["log"])
                return str(shard["log"][0])
        return ""

    # All the runs

    @cached_property
    def runs(self) -> Dataset:
        """The earlier runs, and then the job's own."""
        case, table = self.case, self._table
        outputs = dict(zip(case.outputs.numbers, table["outputs"].T.copy(), strict=False))
        runs = Dataset.of_values(
            case.space, table["point"], outputs, table["status"].astype(object)
        )
        if case.reused:
            runs = case.earlier_numbers.with_runs_in_scope(runs)
        elif case.scope.held:
            runs = replace(runs, scope=case.scope)
        by_name = {**runs.outputs, **self._curves()}
        in_order = {name: by_name[name] for name in case.outputs.names}
        origin = Origin.of_rows(len(runs))
        facts = JobFacts(case.settings.title, case.goal.limits, case.settings.constants)
        runs = replace(runs, outputs=in_order, origin=origin, facts=facts)
        return runs.with_units(case.settings.units)

    def _curves(self) -> dict[str, Observations]:
        """Each curve on its common axis: from its stage, or else from the runs themselves."""
        curves = {}
        for stage in Pipeline(self.case, self.layout).curve_tables:
            state = self.states.get(stage.name)
            with suppress(DamageError):
                for _, shard in state.read_done(list(stage.outputs)) if state else ():
                    stored = stage.observations_in(shard)
                    rows = self.records["run"] - 1
                    curves[stage.output] = replace(stored, values=stored.values[rows])
        lacking = [name for name in self.case.outputs.curves if name not in curves]
        return curves | (self.case.outputs.observations(self._rows, lacking) if lacking else {})

    @cached_property
    def _rows(self) -> list[Row]:
        """Every run as it was recorded, in the order of `runs`."""
        shards = self._shards(lambda stage: stage.reader.needed)
        own_rows = [stage.reader.row_of(shard) for stage, _, shard in shards if shard["status"][0]]
        return self.case.earlier.rows(self.case.outputs) + own_rows

    def curve_rows(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        if not self.case.outputs.curves:
            raise InputError("--curves needs an output that is a curve, as one with along is")
        columns = self.runs.columns()
        inputs = {name: columns[name] for name in self.runs.space.names}
        inputs = {"run (compexp)" if "run" in inputs else "run": self.records["run"], **inputs}
        outputs, curves = self.case.outputs, [row.curves for row in self._rows]
        numbers = {name: self.runs.outputs[name].values for name in outputs.numbers}
        return long_table(inputs, outputs.curves, curves, numbers)

    @cached_property
    def records(self) -> dict[str, Array]:
        """Each run's number, batch, seconds and folder."""
        reused, table = self.case.reused, self._table
        earlier = {
            "run": np.arange(1, reused + 1),
            "batch": np.full(reused, EARLIER_BATCH),
            "seconds": np.full(reused, np.nan),
            "folder": np.full(reused, "", "T"),
        }
        return {name: np.concatenate([column, table[name]]) for name, column in earlier.items()}

    @cached_property
    def is_inside(self) -> Array:
        """Whether each run is one that the job could have made itself."""
        is_inside = self.runs.is_in_scope
        if self.case.reused:
            is_inside[self.case.inputs["earlier"]["forbidden"]] = False
        return is_inside

    @property
    def run_labels(self) -> dict[str, Array]:
        """Each run's number, its batch, and whether it `is_inside`."""
        records = self.records
        return {"run": records["run"], "batch": records["batch"], "is_inside": self.is_inside}

    @cached_property
    def standings(self) -> Standings:
        return Standings(self.case.goal, self.runs, self.is_inside & ~self.runs.has_failed)

    def dataset(self, choice: ExportOptions | None = None) -> Dataset:
        if not (choice and choice.front):
            return self.runs
        if not self.case.goal.seeks_front:
            raise InputError(
                '--front needs a job with several objectives, as in goal = { minimize = ["mass", '
                '"sag"] }'
            )
        if not len(self.standings.front):
            lack = "meets the limits" if self.case.goal.limits else "has given the objectives"
            raise InputError(f"no run {lack}, so there is no front")
        return self.runs.only(self.standings.front)

    @property
    def space(self) -> Space:
        return self.runs.space

    # Its figures

    def aggregate(self, confidence: float) -> Json:
        case, runs, table = self.case, self.runs, self._table
        goal, is_own = case.settings.goal, self.records["batch"] != EARLIER_BATCH
        failed_rows = np.flatnonzero(runs.has_failed & is_own)
        incomplete_rows = np.flatnonzero((runs.status != OK) & ~runs.has_failed)
        unkept = np.concatenate([np.full(case.reused, "", "T"), table["unkept"]])
        return {
            "runs": len(table["run"]),
            "reused": case.reused,
            "failed": len(failed_rows),
            "budget": sum(case.batch_sizes),
            "design": case.batch_sizes[0],
            **case.sampling,
            "goal": goal.dumped() if goal else None,
            **standings_in_json(self.standings, lambda row: {"run": int(self.records["run"][row])}),
            **self._passed_over(),
            **self._estimate(confidence),
            **self._probability(confidence),
            "outputs": {name: self._spread(output) for name, output in runs.outputs.items()},
            "units": case.settings.units,
            "sources": self._sources(),
            "left_processes": int(table["left_processes"].sum()),
            "failures": list(map(self._failure, self._groups(failed_rows, runs.status))),
            "unrecorded": [
                group | {"cause": group["cause"].removeprefix(INCOMPLETE)}
                for group in self._groups(incomplete_rows, runs.status)
            ],
            "unkept": self._groups(np.flatnonzero(unkept != ""), unkept),
        }

    def _spread(self, output: Observations) -> Json:
        values = output.values[np.isfinite(output.values)]
        figures = np.quantile(values, [0, 0.5, 1]).tolist() if len(values) else [None] * 3
        spread: Json = {"count": int(output.is_known.sum())}
        spread |= zip(("min", "median", "max"), figures, strict=True)
        if output.along and len(values):
            spread |= {"along": output.along, "length": len(output.axis)}
            spread |= {"span": output.axis[[0, -1]].tolist(), "short": self._short_runs(output)}
        return spread

    def _short_runs(self, curves: Observations) -> Json:
        """The runs whose curves do not reach a coordinate that most others do."""
        is_given = np.isfinite(curves.values)
        is_usual = is_given.sum(axis=0) > curves.is_known.sum() / 2
        rows = np.flatnonzero(curves.is_known & ~is_given[:, is_usual].all(axis=1))
        return {"count": len(rows), "runs": self.records["run"][rows[:_MOST_NAMED_RUNS]].tolist()}

    def _estimate(self, confidence: float) -> Json:
        """The keys about noise, which there are none of until the search has ended."""
        state = self.states.get(Estimation.name)
        shards = list(state.read_done(Estimate._fields)) if state else []
        if not shards:
            return {}
        ((_, arrays),) = shards
        estimated = Estimate(**{name: array[0] for name, array in arrays.items()})
        return estimate_in_json(estimated, self.case.goal, self.case.space, confidence)

    def _probability(self, confidence: float) -> Json:
        if not self.case.goal.seeks_probability:
            return {}
        return probability_keys(self.case, self.states, self.runs, self.records["run"], confidence)

    def _passed_over(self) -> Json:
        """The key that lists any runs which would be the answer, had they not failed."""
        if not self.case.goal.seeks_optimum:
            return {}
        rows = Standings(self.case.goal, self.runs, self.is_inside).front
        numbers = self.records["run"][rows[self.runs.has_failed[rows]]]
        return {"passed_over": sorted(numbers.tolist())} if len(numbers) else {}

    def _sources(self) -> list[Json]:
        if not self.case.reused:
            return []
        names, runs = self.case.earlier.source_names(), self.case.earlier_dataset
        is_outside = ~self.is_inside[: self.case.reused]
        return [
            {
                "source": name,
                "runs": int(np.sum(names == name)),
                "failed": int(runs.has_failed[names == name].sum()),
                "outside": int(np.sum(is_outside[names == name])),
            }
            for name in dict.fromkeys(names.tolist())
        ]

    def _groups(self, rows: Array, causes: Array) -> list[Json]:
        """These runs by their causes, the commonest first. Like ones count together."""
        groups: dict[str, list[int]] = {}
        likeness = {cause: without_numbers(cause) for cause in set(causes[rows].tolist())}
        for row in rows.tolist():
            groups.setdefault(likeness[causes[row]], []).append(row)
        return [
            {
                "cause": str(causes[group[0]]),
                "count": len(group),
                "runs": self.records["run"][group[:_MOST_NAMED_RUNS]].tolist(),
            }
            for group in sorted(groups.values(), key=len, reverse=True)[:_MOST_CAUSES]
        ]

    def _failure(self, group: Json) -> Json:
        first = group["runs"][0]
        folder = self.records["folder"][self.records["run"].searchsorted(first)]
        return group | {"log": self._log_of(first), "folder": folder or None}

    # For `export`, and for other jobs

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "front")
        if choice.shuffle:
            raise InputError("these runs are made already, and keep their order")
        if not len(self.runs):
            raise InputError("no run is done yet")
        return self.dataset(choice).points

    def best_designs(self) -> list[Json]:
        points = self.runs.in_scope().points
        return [{"points": points.tolist()}] if len(points) else []

    def rows(self, aggregate: Json) -> Iterable[Json]:
        case, columns = self.case, self.runs.flat_columns()
        shards = self._shards(lambda _: ("status", "log"))
        logs = [shard["log"][0] for *_, shard in shards if shard["status"][0]]
        records = self.records | {"log": np.array([""] * case.reused + logs, "T")}
        if case.reused:
            own_cells = [None] * len(logs)
            records["batch"] = np.array(
                [None] * case.reused + self._table["batch"].tolist(), object
            )
            records["source"] = np.array([*case.earlier.source_names(), *own_cells], object)
            records["source_run"] = np.array([*case.earlier.numbers().tolist(), *own_cells], object)
        for name, record in records.items():
            columns[f"{name} (compexp)" if name in columns else name] = record
        for row in zip(*(column.tolist() for column in columns.values()), strict=True):
            cells = [finite(value) if isinstance(value, float) else value for value in row]
            yield dict(zip(columns, cells, strict=True))

    def reusable_runs(self) -> int:
        with suppress(DamageError):
            if not self.case.reused and all(run.failure for *_, run in self.read_again(())):
                return 0
        return self.case.reused + len(self.run_statuses())

    def write_files(self, folder: Path) -> int:
        count = 0
        for stage, at, shard in self._shards(lambda stage: list(stage.outputs)):
            kept = stage.kept_of(shard)
            kept.unpack(folder / f"run{stage.run_number(at)}", kept.result.kept)
            count += len(kept.result.kept)
        return count

    def read_again(self, readings: Sequence[Reading]) -> Iterator[tuple[int, Json, RunResult]]:
        """The number, the inputs and the result of each of its own runs, with these readings too.

        The store is left as it is.
        """
        digests = self.case.inputs | self.case.inputs.get(FINGERPRINTS, {})
        copied = {
            key.removeprefix(FILE_DIGEST): digest
            for key, digest in digests.items()
            if key.startswith(FILE_DIGEST)
        }
        rereading = Rereading(readings, megabytes=0, input_digests=copied)
        is_known = all(reading in self.case.outputs.readings for reading in readings)

        def names(stage: SimulationStage) -> list[str]:
            return [name for name in stage.outputs if name != "files" or not is_known]

        for stage, at, shard in self._shards(names):
            if not shard["status"][0]:
                continue
            result = stage.reader.result_of(shard)
            if not is_known and rereading.lacking(result):
                beside = self.states[stage.name].store.work_folder
                folder = kept_folder_of(shard, result, beside)
                result = rereading.applied(stage.kept_of(shard), folder).result
            point = stage.reader.point_of(shard["point"]) | dict(self.case.scope.held)
            yield stage.run_number(at), point, result
