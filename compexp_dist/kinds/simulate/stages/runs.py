"""The stage that makes a batch's runs, with a shard and a record for each."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from compexp_dist.dataset import OK, Dataset, is_failure
from compexp_dist.engine.stage import (
    Attempt,
    Bundle,
    CostlyStage,
    Index,
    Need,
    Output,
    Records,
    Stage,
    Values,
)
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.simulators.execution.folders import remove_unless_locked
from compexp_dist.simulators.execution.kept_files import Kept, KeptFolder, Rereading
from compexp_dist.simulators.execution.outputs import Outputs, Row, status_of
from compexp_dist.simulators.execution.program_runner import Program
from compexp_dist.simulators.execution.results import RunResult
from compexp_dist.simulators.execution.runner import Outcome, Runner
from compexp_dist.space import Space

RUN_SECONDS = 1.0  # What a run weighs in a job's progress, since nothing is known of it.
OVERHEAD_SECONDS = 0.015  # What the engine adds to each run.
LOST_LOG = "(this log was damaged in the store, and is lost)"
_MOST_LOG_LINES = 12
_RECORD_BYTES = 450  # Without its numbers and its files, and with a short log.
_BYTES_PER_NUMBER = 20


def text_array(text: str) -> Array:
    return np.array([text.encode(errors="replace").decode()], "T")


_parsed_result = lru_cache(maxsize=1)(RunResult.of_json)  # Several things are asked of each run.


@dataclass(frozen=True)
class RunReader:
    """Gives the job's present outputs of a stored run."""

    space: Space  # Without its constraints, whose code the runs do not need.
    outputs: Outputs

    needed: ClassVar[tuple[str, ...]] = ("point", "status", "result")

    def point_of(self, values: FloatArray) -> dict[str, Any]:
        return dict(zip(self.space.names, self.space.labelled_rows(values)[0], strict=True))

    def result_of(self, shard: Values) -> RunResult:
        return _parsed_result(str(shard["result"][0]))

    def row_of(self, shard: Values) -> Row:
        """A shard that had nothing to do has an empty status."""
        if not shard["status"][0]:
            return Row([np.nan] * len(self.outputs.numbers), "")
        point = self.point_of(shard["point"]) if self.outputs.formulas else {}
        return self.outputs.row(point, self.outputs.cells(self.result_of(shard)))

    def why_unkept(self, shard: Values) -> str:
        """The reason for the first file that the store should have kept of a run, and has not."""
        missing = next(iter(self.result_of(shard).unread.values()), None)
        return missing.reason if missing else ""

    def dataset_of(self, shards: Iterable[Values], space: Space, names: Sequence[str]) -> Dataset:
        """The runs with these outputs, in a space of the same factors."""
        runs = [shard for shard in shards if shard["status"][0]]
        rows = list(map(self.row_of, runs))
        values = np.reshape([run["point"] for run in runs], (len(runs), len(space)))
        outputs = self.outputs.observations(rows, names)
        status = np.array([row.status for row in rows], object)
        return Dataset.of_values(space, values, outputs, status)


@dataclass(frozen=True)
class Batch:
    number: int  # The design is batch 0.
    count: int
    own_before: int  # The job's own runs in the batches before it.
    reused: int  # The earlier runs, which are numbered before the job's own.
    points_per_shard: int  # In the stage that has its points.


@dataclass(frozen=True, eq=False)
class SimulationStage(CostlyStage):
    """A record's "status" is the run's when it was made, by the outputs of that time."""

    settings: SimulateSettings  # Without its design and its earlier runs, which may be long.
    reader: RunReader
    runner: Runner | None  # None in a store, whose command is never run.
    folder: Path | None
    batch: Batch
    has_had_other_outputs: bool

    @property
    def name(self) -> str:
        return f"runs{self.batch.number}"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"run": self.batch.count}

    @property
    def records(self) -> Records | None:
        return Records("run_records", self.batch.own_before)

    @property
    def seconds(self) -> float:
        return self.batch.count * RUN_SECONDS

    @cached_property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "point": self.per_shard(factor=len(self.reader.space)),
            "seconds": self.per_shard(),
            **dict.fromkeys(("status", "result", "folder", "log"), self.per_shard("string")),
            "files": self.per_shard("bytes"),
        }

    @property
    def store_bytes(self) -> int:
        numbers = len(self.reader.space) + len(self.reader.outputs.measured)
        return self.shards * (_RECORD_BYTES + _BYTES_PER_NUMBER * numbers)

    @property
    def cores(self) -> int:
        return self.settings.cores

    @property
    def at_once(self) -> int | None:
        return self.settings.max_concurrent

    @property
    def time_limit(self) -> float | None:
        timeout = self.settings.timeout
        return timeout and timeout * (1 + self.settings.retries)

    @property
    def bundle(self) -> Bundle | None:
        """The runner's files, if they are too large to travel with each task."""
        if self.runner is None or self.runner.bundle.content is not None:
            return None
        return self.runner.bundle

    @property
    def memory(self) -> float:
        """A template is held as bytes and as text, before and after it is filled in."""
        program = self.runner
        if not isinstance(program, Program):
            return 0
        sizes = [file.size for file in program.bundle.files if file.name in program.templates]
        return 5 * max(sizes, default=0)

    @property
    def substitutes(self) -> Values:
        return {
            "log": text_array(LOST_LOG),
            "folder": text_array(""),
            "seconds": np.array([np.nan]),
            "files": np.empty(0, np.uint8),
        }

    # When a job stops, and which runs it tries again

    @property
    def trials(self) -> int:
        """Only the first batch has trials, and only if stopping after them would spare some run."""
        trials = min(self.settings.stop_after, self.batch.count)
        all_runs = self.settings.budget or self.batch.count
        return trials if self.batch.own_before == 0 and trials < all_runs else 0

    def abort_reason(self, trials: Sequence[Values]) -> str | None:
        causes = [self.reader.row_of(trial).status for trial in trials]
        if not all(cause and is_failure(cause) for cause in causes):
            return None
        if len(set(map(without_numbers, causes))) > 1:
            return None
        folder, log = (str(trials[0][name][0]) for name in ("folder", "log"))
        lines = [f"the first {len(trials)} runs all failed, so the job has stopped: {causes[0]}"]
        lines += [f"  {line}" for line in log.splitlines()[-_MOST_LOG_LINES:]]
        if folder:
            lines.append(f"The folder of the first is {folder}.")
        return "\n".join(lines)

    def has_failed(self, values: Values) -> bool:
        """A run that only a wrong pattern had failed is sound once that is mended."""
        return status_of(self.reader.outputs.cells(self.reader.result_of(values))) != OK

    # Reading new outputs

    @property
    def summary_outputs(self) -> tuple[str, ...]:
        return ("status", "result", "folder", "log", "seconds")

    @property
    def may_be_outdated(self) -> bool:
        return self.has_had_other_outputs and bool(self.reader.outputs.readings)

    @cached_property
    def _rereading(self) -> Rereading:
        return Rereading(self.reader.outputs.readings, self.settings.keep_megabytes, {})

    def is_outdated(self, values: Values, folder: Path | None) -> bool:
        if not values["status"][0]:
            return False
        result = self.reader.result_of(values)
        if not self._rereading.lacking(result):
            return False
        return self._rereading.can_add_to(result, kept_folder_of(values, result, folder))

    def revised(self, values: Values, folder: Path | None) -> Values:
        kept = self.kept_of(values)
        kept = self._rereading.applied(kept, kept_folder_of(values, kept.result, folder))
        return values | _values_of_kept(kept)

    def kept_of(self, values: Values) -> Kept:
        """A stored run's result and files. Damage may have lost those."""
        return Kept.checked(self.reader.result_of(values), values["files"].tobytes())

    def converted(self, old: Stage, values: Values) -> Values:
        assert isinstance(old, SimulationStage)
        return values | _values_of_kept(old.kept_of(values))

    # Making a run

    def needs(self, at: Index) -> Sequence[Need]:
        shard = at[0] // self.batch.points_per_shard
        return [Need(f"points{self.batch.number}", (shard,), ("points",))]

    def run_number(self, at: Index) -> int:
        """The run's number in the whole case, from 1."""
        return self.batch.reused + self.batch.own_before + at[0] + 1

    def name_of(self, at: Index) -> str:
        return f"run {self.run_number(at)}"

    def _point_at(self, at: Index, inputs: Iterable[Values]) -> FloatArray:
        (shard,) = inputs
        return np.asarray(shard["points"][0, [at[0] % self.batch.points_per_shard]])

    def is_result_of(self, at: Index, inputs: Sequence[Values], values: Values) -> bool:
        return bool(np.array_equal(self._point_at(at, inputs), values["point"]))

    def perform(self, at: Index, inputs: Iterable[Values], attempt: Attempt) -> Values:
        point = self._point_at(at, inputs)
        outcome = Outcome(Kept(RunResult()), status="")
        if np.isfinite(point).all():
            outcome = self._outcome(point, self.run_number(at), attempt)
        return _values_of_kept(outcome.kept) | {
            "point": point,
            "seconds": np.array([outcome.seconds]),
            "status": text_array(outcome.status),
            "log": text_array(outcome.log),
            "folder": text_array(str(outcome.kept_folder or "")),
        }

    def _outcome(self, point: FloatArray, run: int, attempt: Attempt) -> Outcome:
        assert self.runner
        values = self.reader.point_of(point)
        folder = self._folder(run, attempt)
        with attempt.open_bundle(self.bundle) if self.bundle else nullcontext() as contents:
            for _ in range(1 + self.settings.retries):
                outcome = self.runner.run(values, run, folder, contents, attempt.check)
                if outcome.status == OK:
                    break
        return outcome

    def _folder(self, run: int, attempt: Attempt) -> Path:
        """The folder of this attempt at a run.

        The program of one that was cut off may still write to its own, so each has another name.
        """
        if attempt.folder and not self.folder:
            first = attempt.folder / f"run{run}"
        else:
            first = Path(self.folder or tempfile.gettempdir(), f"{attempt.name}-run{run}")
        later_numbers = range(2, attempt.predecessors + 2)
        later = [first.with_name(f"{first.name}-attempt{number}") for number in later_numbers]
        *abandoned, folder = first, *later
        for path in abandoned:
            remove_unless_locked(path)
        return folder


def _values_of_kept(kept: Kept) -> Values:
    return {
        "result": text_array(kept.result.as_json()),
        "files": np.frombuffer(kept.packed, np.uint8),
    }


def kept_folder_of(values: Values, result: RunResult, beside: Path | None) -> KeptFolder | None:
    """A run's folder, where it was, or else `beside` the store, if the two have moved together."""
    if not values["folder"][0]:
        return None
    path = Path(values["folder"][0])
    paths = [path, beside / path.name] if beside else [path]
    return KeptFolder.among(paths, result.token, values["log"][0], float(values["seconds"][0]))


def without_numbers(cause: str) -> str:
    """What failures have in common if they are alike. An exit code is part of that."""
    return re.sub(r"(?<!exit code )(?<![\w.])-?\d[\d.e+-]*", "#", cause)
