"""The shards of an `optimize` job: a batch of starts each."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from compexp_dist.designs.optimal.problem import Problem, Region
from compexp_dist.designs.optimal.search import Outcome, Plan
from compexp_dist.designs.region import log_weights, region_of
from compexp_dist.designs.strauss.model import Domain
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.kinds.base import pieces
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.settings.constraints import requirement_of


def _allowed(domain: Domain, places: FloatArray) -> Array:
    return log_weights(domain, np.ascontiguousarray(places)) > -np.inf


def region_in(domain: Domain, has_code: bool) -> Region | None:
    """`has_code` holds even in a store, whose domain lacks the user's functions."""
    if not domain.linear and not has_code:
        return None
    excess = domain.linear.excess if domain.linear else None
    return Region(partial(_allowed, domain), partial(region_of, domain), excess, has_code)


@dataclass(frozen=True, eq=False)
class Starts(Stage):
    plan: Plan
    domain: Domain
    origins: list[FloatArray]  # The starts take them in turn.
    seed: int
    count: int
    batch: int
    checks: int  # Of each start. The store says, so that it opens if the plan ever changes.

    name = "starts"

    @property
    def holds_interpreter(self) -> bool:
        return not self.plan.is_all_kernel

    @property
    def _problem(self) -> Problem:
        return self.plan.problem

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.count, self.batch)}

    @property
    def seconds(self) -> float:
        return self.count * self.plan.seconds

    @property
    def memory(self) -> float:
        return self.plan.memory

    @property
    def requirement(self) -> Callable[[], object] | None:
        return requirement_of(self.domain)

    @property
    def outputs(self) -> Mapping[str, Output]:
        shape = {"point": self._problem.points, "factor": self._problem.factors}
        return {
            "design": Output({"start": self.count, **shape}, (self.batch,)),
            "progress": Output({"start": self.count, "check": self.checks}, (self.batch,)),
        }

    def one(self, number: int, random: np.random.Generator) -> Outcome:
        origin = self.origins[number % len(self.origins)] if self.origins else None
        return self.plan.run(random, origin)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        found = [
            self.one(n, np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(n,))))
            for n in range(self.count)[at[0] * self.batch :][: self.batch]
        ]
        return {name: np.array([getattr(one, name) for one in found]) for name in Outcome._fields}
