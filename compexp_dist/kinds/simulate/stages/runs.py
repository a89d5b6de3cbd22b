"""The stage that makes a batch's runs, with a shard for each."""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine.stage import (
    Attempt,
    Bundle,
    CostlyStage,
    Index,
    Need,
    Output,
    Values,
)
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution.folders import remove_unless_locked
from compexp_dist.simulators.execution.runner import Outcome, Program, Runner
from compexp_dist.space import Space

RUN_SECONDS = 1.0  # Nothing is known of the simulator, so estimates take this for it.
LOST_LOG = "(this log was damaged in the store, and is lost)"
DATASET_OUTPUTS = ("point", "outputs", "status")
_MOST_LOG_LINES = 12


def dataset_of(shards: Iterable[Values], space: Space, output_names: Sequence[str]) -> Dataset:
    """The runs of shards that have the `DATASET_OUTPUTS`. One that had nothing to do is no run."""
    runs = [shard for shard in shards if shard["status"][0]]
    values = np.reshape([run["point"] for run in runs], (len(runs), len(space)))
    outputs = {
        name: np.array([run["outputs"][0, k] for run in runs], np.float64)
        for k, name in enumerate(output_names)
    }
    status = np.array([run["status"][0] for run in runs], object)
    return Dataset.of_values(space, values, outputs, status)


@dataclass(frozen=True, eq=False)
class SimulationStage(CostlyStage):
    settings: SimulateSettings  # Without its design, which may be long.
    space: Space  # Without its constraints, whose code the runs do not need.
    runner: Runner | None  # None in a store, whose command is never run.
    folder: Path | None
    batch: int
    earlier_runs: int
    count: int

    @property
    def name(self) -> str:
        return f"runs{self.batch}"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"run": self.count}

    @property
    def seconds(self) -> float:
        return self.count * RUN_SECONDS

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "point": self.per_shard(factor=len(self.space)),
            "outputs": self.per_shard(output=len(self.settings.outputs) or 1),
            "seconds": self.per_shard(),
        } | dict.fromkeys(("status", "log", "folder"), self.per_shard("string"))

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
        texts = {"log": np.array([LOST_LOG], "T"), "folder": np.array([""], "T")}
        return texts | {"seconds": np.array([np.nan])}

    @property
    def trials(self) -> int:
        """Only the design has trials, and only if stopping after them would spare some run."""
        trials = min(self.settings.stop_after, self.count)
        all_runs = self.settings.budget or self.count
        return trials if self.batch == 0 and trials < all_runs else 0

    def abort_reason(self, trials: Sequence[Values]) -> str | None:
        causes = [str(trial["status"][0]) for trial in trials]
        if self.OK in causes or len(set(map(without_numbers, causes))) > 1:
            return None
        folder, log = (str(trials[0][name][0]) for name in ("folder", "log"))
        lines = [f"the first {len(trials)} runs all failed, so the job has stopped: {causes[0]}"]
        lines += [f"  {line}" for line in log.splitlines()[-_MOST_LOG_LINES:]]
        if folder:
            lines.append(f"The folder of the first is {folder}.")
        return "\n".join(lines)

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(f"points{self.batch}", (0,), ("points",))]

    def run_number(self, at: Index) -> int:
        """The run's number in the whole case, from 1."""
        return self.earlier_runs + at[0] + 1

    def name_of(self, at: Index) -> str:
        return f"run {self.run_number(at)}"

    def is_result_of(self, at: Index, inputs: Sequence[Values], values: Values) -> bool:
        return bool(np.array_equal(inputs[0]["points"][0, [at[0]]], values["point"]))

    def perform(self, at: Index, inputs: Iterable[Values], attempt: Attempt) -> Values:
        (batch,) = inputs
        point = batch["points"][0, [at[0]]]
        outcome, status = Outcome([], None), ""
        if np.isfinite(point).all():
            outcome = self._outcome(point, self.run_number(at), attempt)
            status = outcome.failure or self.OK
        outputs = self.outputs["outputs"].blank(at)
        outputs[0, : len(outcome.values)] = outcome.values
        texts = {"status": status, "log": outcome.log, "folder": str(outcome.kept_folder or "")}
        values = {
            name: np.array([text.encode(errors="replace").decode()], "T")
            for name, text in texts.items()
        }
        return values | {"point": point, "outputs": outputs, "seconds": np.array([outcome.seconds])}

    def _outcome(self, point: FloatArray, run: int, attempt: Attempt) -> Outcome:
        assert self.runner
        values = dict(zip(self.space.names, self.space.labelled_rows(point)[0], strict=True))
        folder = self._folder(run, attempt)
        with attempt.open_bundle(self.bundle) if self.bundle else nullcontext() as contents:
            for _ in range(1 + self.settings.retries):
                outcome = self.runner.run(values, run, folder, contents, attempt.check)
                if not outcome.failure:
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


def without_numbers(cause: str) -> str:
    """What failures have in common if they are alike. An exit code is part of that."""
    return re.sub(r"(?<!exit code )(?<![\w.])-?\d[\d.e+-]*", "#", cause)
