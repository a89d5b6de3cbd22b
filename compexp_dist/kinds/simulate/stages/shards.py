"""The shards of a `simulate` case. Each batch has one that gives its points, and one for each run.

Points are values in the user's units, so that those of a table reach the simulator as they are.
"""

import re
import tempfile
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.acquisition.batch import Batch, Goal
from compexp_dist.engine.stage import (
    Attempt,
    Bundle,
    CostlyStage,
    Index,
    Need,
    Output,
    Stage,
    UserCode,
    Values,
)
from compexp_dist.kinds.optimize.stages import Starts, ranking
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.simulators.execution.folders import remove_unless_locked
from compexp_dist.simulators.execution.runner import Outcome, Program, Runner
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import climb_seconds

RUN_SECONDS = 1.0  # Nothing is known of the simulator, so estimates take this for it.
LOST_LOG = "(this log was damaged in the store, and is lost)"
_SHOWN_LINES = 12


@dataclass(frozen=True, eq=False)
class _Points(Stage):
    space: Space
    count: int
    rounded: Callable[[FloatArray], FloatArray]  # To what the simulator will read.

    survives_recompute = True

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"points": self.per_shard(point=self.count, factor=len(self.space))}


@dataclass(frozen=True, eq=False)
class FirstPoints(_Points):
    source: FloatArray | Starts

    name, seconds = "points0", 0.0

    def needs(self, at: Index) -> Sequence[Need]:
        starts = self.source
        if not isinstance(starts, Starts):
            return ()
        return [Need(starts.name, batch, tuple(starts.outputs)) for batch in starts.indices()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        if not isinstance(self.source, Starts):
            return {"points": self.rounded(self.source)[None]}
        batches = list(inputs)
        found = {name: np.concatenate([b[name] for b in batches]) for name in self.source.outputs}
        lasts, criterion = found["progress"][:, -1], self.source.plan.problem.criterion
        best = ranking(criterion, lasts, found.get("imbalance", np.zeros(len(lasts))))[0]
        return {"points": self.rounded(self.space.from_unit(found["design"][best]))[None]}


@dataclass(frozen=True, eq=False)
class NextPoints(_Points):
    """Those that the factors have no room for are NaN."""

    number: int  # Of its batch. The design is batch 0, and those between have `count` runs.
    design_size: int
    output: int
    goal: Goal
    seed: int

    holds_interpreter = True

    @property
    def name(self) -> str:
        return f"points{self.number}"

    @property
    def seconds(self) -> float:
        earlier = self.design_size + (self.number - 1) * self.count
        return 16 * climb_seconds(min(earlier, 500), len(self.space)) + 0.1 * self.count

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.space.predicates

    def needs(self, at: Index) -> Sequence[Need]:
        batches = enumerate([self.design_size, *[self.count] * (self.number - 1)])
        return [Need(f"runs{b}", (i,), ("point", "outputs")) for b, n in batches for i in range(n)]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        runs = np.array([[*run["point"][0], run["outputs"][0, self.output]] for run in inputs])
        runs = runs[np.isfinite(runs[:, 0])]
        batch = Batch(
            self.space, self.space.to_unit(runs[:, :-1]), runs[:, -1], self.goal, self.seed
        )
        found, points = batch.points(self.count), self.outputs["points"].blank(at)
        points[0, : len(found)] = self.rounded(self.space.from_unit(found))
        return {"points": points}


@dataclass(frozen=True, eq=False)
class SimulationStage(CostlyStage):
    settings: SimulateSettings  # Without its design, which may be long.
    space: Space  # Without its constraints, whose code the runs do not need.
    runner: Runner | None  # None in a store, whose command is never run.
    folder: Path | None
    number: int
    earlier: int  # Runs.
    count: int

    @property
    def name(self) -> str:
        return f"runs{self.number}"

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
        bundle = self.runner and self.runner.bundle
        return bundle if bundle and bundle.content is None else None

    @property
    def memory(self) -> float:
        """A template is held as bytes and as text, before and after it is filled in."""
        if not isinstance(program := self.runner, Program):
            return 0
        files = (file for file in program.bundle.files if file.name in program.templates)
        return 5 * max((file.size for file in files), default=0)

    @property
    def substitutes(self) -> Values:
        texts = {"log": np.array([LOST_LOG], "T"), "folder": np.array([""], "T")}
        return texts | {"seconds": np.array([np.nan])}

    @property
    def trials(self) -> int:
        """None if no run would be left to spare."""
        first = min(self.settings.stop_after, self.count)
        return first * (not self.number and first < (self.settings.budget or self.count))

    def abort_reason(self, trials: Sequence[Values]) -> str | None:
        causes = [str(trial["status"][0]) for trial in trials]
        if self.OK in causes or len(set(map(without_numbers, causes))) > 1:
            return None
        folder, log = (str(trials[0][name][0]) for name in ("folder", "log"))
        lines = [f"the first {len(trials)} runs all failed, so the job has stopped: {causes[0]}"]
        lines += [f"  {line}" for line in log.splitlines()[-_SHOWN_LINES:]]
        lines += [f"The folder of the first is {folder}."] * bool(folder)
        return "\n".join(lines)

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(f"points{self.number}", (0,), ("points",))]

    def name_of(self, at: Index) -> str:
        return f"run {self.earlier + at[0] + 1}"

    def is_result_of(self, at: Index, inputs: Sequence[Values], values: Values) -> bool:
        return bool(np.array_equal(inputs[0]["points"][0, [at[0]]], values["point"]))

    def perform(self, at: Index, inputs: Iterable[Values], attempt: Attempt) -> Values:
        (batch,) = inputs
        point = batch["points"][0, [at[0]]]
        outcome, status = Outcome([], None), ""
        if np.isfinite(point).all():
            outcome = self._outcome(point, self.earlier + at[0] + 1, attempt)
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
        """The program of an attempt that was cut off may still write to its folder, so this one
        gets another name."""
        first = Path(self.folder or tempfile.gettempdir(), f"{attempt.name}-run{run}")
        if attempt.folder and not self.folder:
            first = attempt.folder / f"run{run}"
        later = (f"{first.name}-attempt{n + 2}" for n in range(attempt.predecessors))
        *abandoned, folder = first, *map(first.with_name, later)
        for path in abandoned:
            remove_unless_locked(path)
        return folder


def without_numbers(cause: str) -> str:
    """What failures have in common if they are alike. An exit code is part of that."""
    return re.sub(r"(?<!exit code )(?<![\w.])-?\d[\d.e+-]*", "#", cause)
