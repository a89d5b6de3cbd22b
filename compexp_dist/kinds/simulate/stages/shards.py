"""The shards of a `simulate` case. Each batch has one that gives its points, and one for each run.

Points are values in the user's units, so that those of a table reach the simulator as they are.
"""

import re
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from compexp_dist.designs.sequential.batch import Batch, Goal
from compexp_dist.engine.stage import (
    Attempt,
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
from compexp_dist.simulators.execution.runner import Outcome, Runner
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.search import climb_seconds

RUN_SECONDS = 1.0  # Nothing is known of the simulator, so estimates take this for it.
_SHOWN_LINES = 12


@dataclass(frozen=True, eq=False)
class _Points(Stage):
    space: Space
    count: int

    stands = True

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
            return {"points": self.source[None]}
        batches = list(inputs)
        found = {name: np.concatenate([b[name] for b in batches]) for name in self.source.outputs}
        lasts, criterion = found["progress"][:, -1], self.source.plan.problem.criterion
        best = ranking(criterion, lasts, found.get("imbalance", np.zeros(len(lasts))))[0]
        return {"points": self.space.from_unit(found["design"][best])[None]}


@dataclass(frozen=True, eq=False)
class NextPoints(_Points):
    """Those that the factors have no room for are NaN."""

    earlier: tuple[int, ...]  # The size of each batch so far.
    output: int
    goal: Goal
    seed: int

    holds_interpreter = True

    @property
    def name(self) -> str:
        return f"points{len(self.earlier)}"

    @property
    def seconds(self) -> float:
        return 16 * climb_seconds(min(sum(self.earlier), 500), len(self.space)) + 0.1 * self.count

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.space.predicates

    def needs(self, at: Index) -> Sequence[Need]:
        batches = enumerate(self.earlier)
        return [Need(f"runs{b}", (i,), ("point", "outputs")) for b, n in batches for i in range(n)]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        runs = np.array([[*run["point"][0], run["outputs"][0, self.output]] for run in inputs])
        runs = runs[np.isfinite(runs[:, 0])]
        batch = Batch(
            self.space, self.space.to_unit(runs[:, :-1]), runs[:, -1], self.goal, self.seed
        )
        found, points = batch.points(self.count), self.outputs["points"].blank(at)
        points[0, : len(found)] = self.space.from_unit(found)
        return {"points": points}


@dataclass(frozen=True, eq=False)
class Runs(CostlyStage):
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
    def trials(self) -> int:
        """None if no run would be left to spare."""
        first = min(self.settings.stop_after, self.count)
        return first * (not self.number and first < (self.settings.budget or self.count))

    def objection(self, trials: Sequence[Values]) -> str | None:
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

    def perform(self, at: Index, inputs: Iterable[Values], attempt: Attempt) -> Values:
        (given,) = inputs
        point, run = given["points"][0, [at[0]]], self.earlier + at[0] + 1
        folder = Path(self.folder or tempfile.gettempdir(), f"{attempt.name}-run{run}")
        folder = attempt.folder / f"run{run}" if attempt.folder and not self.folder else folder
        outcome, status = Outcome([], None), ""
        for _ in range((1 + self.settings.retries) * int(np.isfinite(point).all())):
            assert self.runner
            values = dict(zip(self.space.names, self.space.labelled_rows(point)[0], strict=True))
            outcome = self.runner.run(values, run, folder, attempt.check)
            if (status := outcome.failure or self.OK) == self.OK:
                break
        outputs = self.outputs["outputs"].blank(at)
        outputs[0, : len(outcome.values)] = outcome.values
        texts = {"status": status, "log": outcome.log, "folder": str(folder) * outcome.is_kept}
        found = {
            name: np.array([text.encode(errors="replace").decode()], "T")
            for name, text in texts.items()
        }
        return found | {"point": point, "outputs": outputs, "seconds": np.array([outcome.seconds])}


def without_numbers(cause: str) -> str:
    """What failures have in common if they are alike. An exit code is part of that."""
    return re.sub(r"(?<!exit code )(?<![\w.])-?\d[\d.e+-]*", "#", cause)
