"""Stages whose failures a test scripts, and whose calls it counts."""

from collections import Counter
from contextlib import nullcontext
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.runtime.executors import ClusterExecutor
from compexp_dist.engine.stage import Need, Output, Stage
from compexp_dist.engine.storage.store import Store

calls = Counter()  # How often each (stage, lane, step) was computed in the latest `finish`.
failures = Counter()  # How many more times each (lane, step) is to fail.


@dataclass(frozen=True)
class Counting(Stage):
    """Lanes of steps, like chains. A lane starts at 100 times its number, and a step adds one."""

    lanes: int
    steps: int
    name: str = "count"
    after: tuple[str, int] | None = None  # The stage and the step that each lane must wait for.

    seconds = 1.0
    has_chains = True

    @property
    def grid(self):
        return {"lane": self.lanes, "step": self.steps}

    @property
    def outputs(self):
        return {"value": Output(self.grid, chunks=(1, 1))}

    def needs(self, at):
        lane, step = at
        if step > 0:
            return [Need(self.name, (lane, step - 1), ("value",))]
        if self.after:
            other_stage, other_step = self.after
            return [Need(other_stage, (lane, other_step), ("value",))]
        return []

    def compute(self, at, inputs):
        lane, step = at
        calls[self.name, lane, step] += 1
        if failures[at]:
            failures[at] -= 1
            raise ZeroDivisionError("as scripted")
        if step == 0:
            return {"value": np.array([[100.0 * lane]])}
        previous = next(iter(inputs))
        return {"value": previous["value"] + 1}


@dataclass(frozen=True)
class Gate(Stage):
    """A gate that stops its case if it is told to."""

    stop: bool
    name: str = "gate"

    seconds = 0.0
    is_gate = True

    @property
    def outputs(self):
        return {"stop": Output(self.grid, chunks=(1,), dtype="bool")}

    def compute(self, at, inputs):
        return {"stop": np.array([self.stop])}


def finish(client, *cases, watcher=lambda _: None):
    """Compute what store.zarr lacks of these cases, each a list of stages, and return its index."""
    calls.clear()
    store = Store.find("store.zarr") or Store.create("store.zarr", {})
    executor = ClusterExecutor(lambda: nullcontext(WorkerPool(client, cases)), watcher)
    return complete(store, cases, executor)


def values(index, name="count", case=0):
    """The value of each finished shard of a `Counting` stage, by its (lane, step)."""
    finished = index.cases[case][name].read_done(["value"])
    return {at: outputs["value"].item() for at, outputs in finished}
