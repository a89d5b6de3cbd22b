"""Stages whose failures a test scripts, and whose calls it counts."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.clusters.worker_pool import WorkerPool
from compexp_dist.engine.runtime.completion import complete
from compexp_dist.engine.stage import Need, Output, Stage
from compexp_dist.engine.storage.store import Store

calls = Counter()
failures = Counter()  # How many more times a shard is to fail.


@dataclass(frozen=True)
class Counting(Stage):
    """Each step of a lane adds one to the step before."""

    lanes: int
    steps: int
    name: str = "count"
    after: tuple[str, int] | None = None  # The step of another stage that its lanes go on from.
    seconds, has_chains = 1.0, True

    @property
    def grid(self):
        return {"lane": self.lanes, "step": self.steps}

    @property
    def outputs(self):
        return {"value": Output(self.grid, (1, 1))}

    def needs(self, at):
        before = (self.name, at[1] - 1) if at[1] else self.after
        return [Need(before[0], (at[0], before[1]), ("value",))] if before else []

    def compute(self, at, inputs):
        calls[self.name, *at] += 1
        if failures[at]:
            failures[at] -= 1
            raise ZeroDivisionError("as scripted")
        return {"value": next(iter(inputs))["value"] + 1 if at[1] else np.array([[100.0 * at[0]]])}


@dataclass(frozen=True)
class Gate(Stage):
    stop: bool
    name: str = "gate"
    seconds, is_gate = 0.0, True

    @property
    def outputs(self):
        return {"stop": Output(self.grid, (1,), "bool")}

    def compute(self, at, inputs):
        return {"stop": np.array([self.stop])}


def finish(client, *cases, watcher=lambda _: None):
    calls.clear()
    store = Store.find("store.zarr") or Store.create("store.zarr", {})
    return complete(store, cases, lambda: WorkerPool(client, cases), watcher)


def values(index, name="count", case=0):
    return {at: found["value"].item() for at, found in index.cases[case][name].read_done(["value"])}
