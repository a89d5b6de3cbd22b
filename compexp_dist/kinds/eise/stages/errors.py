"""The shards of an `eise` job.

The direct method fits batches of designs, then sums their errors over blocks of the grid. The
expanded method sums the function over the grid once, and then scores batches of designs.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.designs.sets import Design, DesignSet, each
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values, pieces
from compexp_dist.kinds.eise.stages.moments import Total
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
        return (
            sum(e.count * self.problem.grid_seconds(e.runs) for e in entries)
            + bool(entries) * self.problem.function_seconds
        )

    def score_seconds(self, levels: tuple[int, ...]) -> float:
        return self.grid_seconds(levels) + sum(
            e.count * self.problem.expanded_seconds(e.runs) for e in self.entries
        )


@dataclass(frozen=True)
class _ByDesign(Stage):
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
        return Output(
            {"design": self.designs.count, "theta": len(self.designs.problem.thetas), **sizes},
            (self.batch,),
        )

    def _designs(self, at: Index) -> Iterator[Design]:
        return each(self.designs.entries, at[0] * self.batch, (at[0] + 1) * self.batch)


@dataclass(frozen=True)
class Score(_ByDesign):
    total: Total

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
        designs = [
            (
                points,
                np.rint(points * levels).astype(np.intp)
                if array and array.spec.levels == levels
                else None,
            )
            for _, points, _, array in self._designs(at)
        ]
        return {"eise": self.total.scorer(inputs)(designs)}


@dataclass(frozen=True)
class Fit(_ByDesign):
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

    name = "grid"

    @property
    def grid(self) -> Mapping[str, int]:
        return {
            "group": pieces(self.fit.shards, self.group),
            "block": pieces(self.lattice.tiles, self.block),
        }

    @property
    def seconds(self) -> float:
        return self.fit.designs.grid_seconds()

    @property
    def memory(self) -> float:
        fits = 2 * self.group * self.fit.outputs["weights"].chunk_bytes
        return (
            fits
            + 16.0 * self.lattice.tile_points
            + 32.0 * sum(self.lattice.tile_shape) * self.fit.designs.runs
        )

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.fit.user_code

    @property
    def outputs(self) -> Mapping[str, Output]:
        designs = self.fit.designs
        sums = {
            "design": designs.count,
            "block": self.grid["block"],
            "theta": len(designs.problem.thetas),
        }
        return {
            "squared_error": Output(sums, (min(self.group * self.fit.batch, designs.count), 1)),
            "squared_response": Output(self.grid, (1, 1)),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        batches = range(self.fit.shards)[at[0] * self.group :][: self.group]
        return [Need("fit", (batch,), ("weights", "coefficients")) for batch in batches]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        designs, start, fitted = self.fit.designs, at[0] * self.group * self.fit.batch, list(inputs)
        fits = Solution(*(np.concatenate([f[name] for f in fitted]) for name in Solution._fields))
        stop, numbers = start + len(fits.weights), range(self.lattice.tiles)[at[1] * self.block :]
        sums, squares = designs.problem.direct_sums(
            map(self.lattice.tile, numbers[: self.block]),
            lambda: (design.sites for design in each(designs.entries, start, stop)),
            fits,
        )
        return {"squared_error": sums[:, None], "squared_response": np.array([[squares]])}
