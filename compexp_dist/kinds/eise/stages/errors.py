"""The shards of an `eise` job.

The direct method fits batches of designs, then sums their errors over blocks of the grid. The
expanded method sums the function over the grid once, and then scores batches of designs.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.designs.sets import Design, DesignSet, each
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values, piece, pieces
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.surrogates.eise.problem import EiseProblem
from compexp_dist.surrogates.kriging.predictor import Solution
from compexp_dist.surrogates.lattice import Lattice


@dataclass(frozen=True)
class Designs:
    """All that a case scores."""

    problem: EiseProblem
    entries: tuple[DesignSet, ...]

    @property
    def count(self) -> int:
        return sum(entry.count for entry in self.entries)

    @property
    def runs(self) -> int:
        return max(entry.runs for entry in self.entries)

    def fit_seconds(self) -> float:
        return sum(entry.count * self.problem.fit_seconds(entry.runs) for entry in self.entries)

    def grid_seconds(self, other_than: tuple[int, ...] = ()) -> float:
        """Of the direct sums, for the designs whose levels are not these."""
        entries = [entry for entry in self.entries if entry.levels != other_than]
        summing = sum(e.count * self.problem.grid_seconds(e.runs) for e in entries)
        return summing + bool(entries) * self.problem.function_seconds

    def score_seconds(self, levels: tuple[int, ...]) -> float:
        expanded = sum(e.count * self.problem.expanded_seconds(e.runs) for e in self.entries)
        return self.grid_seconds(levels) + expanded


@dataclass(frozen=True)
class _DesignBatchStage(Stage):
    designs: Designs
    batch: int  # designs in a shard

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.designs.count, self.batch)}

    @property
    def memory(self) -> float:
        return 40.0 * self.designs.runs**2

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.designs.problem.simulator.user_code

    def _by_fit(self, **sizes: int) -> Output:
        fits = {"design": self.designs.count, "theta": len(self.designs.problem.thetas)}
        return Output(fits | sizes, (self.batch,))

    def _designs(self, at: Index) -> Iterator[Design]:
        return each(self.designs.entries, at[0] * self.batch, (at[0] + 1) * self.batch)


@dataclass(frozen=True)
class ScoreStage(_DesignBatchStage):
    total: TotalStage

    name = "score"

    @property
    def seconds(self) -> float:
        return self.designs.score_seconds(self.total.moments.levels)

    @property
    def memory(self) -> float:
        return super().memory + 3 * self.total.outputs["cells"].chunk_bytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"eise": self._by_fit()}

    def needs(self, at: Index) -> Sequence[Need]:
        return self.total.scorer_needs()

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        levels = self.total.moments.levels
        designs = [(design.points, design.cells(levels)) for design in self._designs(at)]
        return {"eise": self.total.scorer(inputs)(designs)}


@dataclass(frozen=True)
class Fit(_DesignBatchStage):
    """The weights are NaN where R is ill-conditioned."""

    name = "fit"

    @property
    def seconds(self) -> float:
        return self.designs.fit_seconds()

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "weights": self._by_fit(run=self.designs.runs),
            "coefficients": self._by_fit(term=self.designs.problem.trend.terms),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        out = {name: output.blank(at) for name, output in self.outputs.items()}
        for i, design in enumerate(self._designs(at)):
            for t, solution in enumerate(self.designs.problem.fit(design.sites, design.points)):
                if solution:
                    out["coefficients"][i, t], out["weights"][i, t, : len(design.points)] = solution
        return out


@dataclass(frozen=True)
class Grid(Stage):
    fit: Fit
    lattice: Lattice
    group: int  # batches of fits in a shard
    block: int  # tiles in a shard

    name, holds_interpreter = "grid", True

    @property
    def grid(self) -> Mapping[str, int]:
        groups = pieces(self.fit.shards, self.group)
        return {"group": groups, "block": pieces(self.lattice.tiles, self.block)}

    @property
    def seconds(self) -> float:
        return self.fit.designs.grid_seconds()

    @property
    def memory(self) -> float:
        fits = 2 * self.group * self.fit.outputs["weights"].chunk_bytes
        edges = 32.0 * sum(self.lattice.tile_shape) * self.fit.designs.runs
        return fits + 16.0 * self.lattice.tile_points + edges

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.fit.user_code

    @property
    def outputs(self) -> Mapping[str, Output]:
        count, thetas = self.fit.designs.count, len(self.fit.designs.problem.thetas)
        sizes = {"design": count, "block": self.grid["block"], "theta": thetas}
        errors = Output(sizes, (min(self.group * self.fit.batch, count), 1))
        return {"squared_error": errors, "squared_response": self.per_shard()}

    def needs(self, at: Index) -> Sequence[Need]:
        batches = piece(self.fit.shards, self.group, at[0])
        return [Need("fit", (batch,), ("weights", "coefficients")) for batch in batches]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        designs, start, fitted = self.fit.designs, at[0] * self.group * self.fit.batch, list(inputs)
        fits = Solution(*(np.concatenate([f[name] for f in fitted]) for name in Solution._fields))
        sums, squares = designs.problem.direct_sums(
            map(self.lattice.tile, piece(self.lattice.tiles, self.block, at[1])),
            lambda: (d.sites for d in each(designs.entries, start, start + len(fits.weights))),
            fits,
        )
        return {"squared_error": sums[:, None], "squared_response": np.array([[squares]])}
