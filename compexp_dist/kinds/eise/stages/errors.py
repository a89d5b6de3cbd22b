"""The shards of an `eise` job.

The direct method fits batches of designs, then sums their errors over blocks of the grid. The
expanded method sums the function over the grid once, and then scores batches of designs.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.designs.sets import Design, Entry, each
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.kinds.base import pieces
from compexp_dist.kinds.eise_problem import EiseProblem, EiseScorer, Total
from compexp_dist.surrogates.eise import direct as eise
from compexp_dist.surrogates.kriging.predictor import Solution
from compexp_dist.surrogates.lattice import Lattice


@dataclass(frozen=True)
class Problem:
    target: EiseProblem
    entries: tuple[Entry, ...]

    @property
    def designs(self) -> int:
        return sum(entry.count for entry in self.entries)

    @property
    def runs(self) -> int:
        return max(entry.runs for entry in self.entries)

    def fit_seconds(self) -> float:
        return sum(entry.count * self.target.fit_seconds(entry.runs) for entry in self.entries)

    def grid_seconds(self, other_than: tuple[int, ...] = ()) -> float:
        """Of the direct sums, for the designs whose levels are not these."""
        entries = [entry for entry in self.entries if entry.levels != other_than]
        return (
            sum(e.count * self.target.grid_seconds(e.runs) for e in entries)
            + bool(entries) * self.target.function_seconds
        )

    def score_seconds(self, levels: tuple[int, ...]) -> float:
        return self.grid_seconds(levels) + sum(
            e.count * self.target.expanded_seconds(e.runs) for e in self.entries
        )


@dataclass(frozen=True)
class _ByDesign(Stage):
    problem: Problem
    batch: int  # designs in a shard

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.problem.designs, self.batch)}

    @property
    def memory(self) -> float:
        return 40.0 * self.problem.runs**2

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self.problem.target.surface.user

    def _by_fit(self, **sizes: int) -> Output:
        return Output(
            {"design": self.problem.designs, "theta": len(self.problem.target.thetas), **sizes},
            (self.batch,),
        )

    def _designs(self, at: Index) -> Iterator[Design]:
        return each(self.problem.entries, at[0] * self.batch, (at[0] + 1) * self.batch)


@dataclass(frozen=True)
class Score(_ByDesign):
    total: Total

    name = "score"

    @property
    def seconds(self) -> float:
        return self.problem.score_seconds(self.total.moments.levels)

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
        return {"eise": EiseScorer(self.total, inputs)(designs)}


@dataclass(frozen=True)
class Fit(_ByDesign):
    """The weights are NaN where R is ill-conditioned."""

    name = "fit"

    @property
    def seconds(self) -> float:
        return self.problem.fit_seconds()

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "weights": self._by_fit(run=self.problem.runs),
            "coefficients": self._by_fit(term=self.problem.target.trend.terms),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        out = {name: output.blank(at) for name, output in self.outputs.items()}
        for i, design in enumerate(self._designs(at)):
            for t, solution in enumerate(self.problem.target.fit(design.sites, design.points)):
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
        return self.fit.problem.grid_seconds()

    @property
    def memory(self) -> float:
        fits = 2 * self.group * self.fit.outputs["weights"].chunk_bytes
        return (
            fits
            + 16.0 * self.lattice.tile_points
            + 32.0 * sum(self.lattice.tile_shape) * self.fit.problem.runs
        )

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self.fit.requirement

    @property
    def outputs(self) -> Mapping[str, Output]:
        problem = self.fit.problem
        sums = {
            "design": problem.designs,
            "block": self.grid["block"],
            "theta": len(problem.target.thetas),
        }
        return {
            "squared_error": Output(sums, (min(self.group * self.fit.batch, problem.designs), 1)),
            "squared_response": Output(self.grid, (1, 1)),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        batches = range(self.fit.shards)[at[0] * self.group :][: self.group]
        return [Need("fit", (batch,), ("weights", "coefficients")) for batch in batches]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        problem, start, fitted = self.fit.problem, at[0] * self.group * self.fit.batch, list(inputs)
        weights, coefficients = (
            np.concatenate([found[name] for found in fitted])
            for name in ("weights", "coefficients")
        )
        target, sound = problem.target, ~np.isnan(weights[:, :, 0])
        sums, squares = np.where(sound, 0.0, np.nan), 0.0
        for place in range(self.lattice.tiles)[at[1] * self.block :][: self.block]:
            tile = self.lattice.tile(place)
            truth = target.surface(tile.columns)
            squares += float(np.vdot(truth, truth))
            for i, (_, _, sites, _) in enumerate(each(problem.entries, start, start + len(sums))):
                fits = [
                    (target.thetas[t], Solution(coefficients[i, t], weights[i, t, : len(sites)]))
                    for t in np.flatnonzero(sound[i])
                ]
                sums[i, sound[i]] += eise.squared_errors(tile, truth, sites, target.trend, fits)
        return {"squared_error": sums[:, None], "squared_response": np.array([[squares]])}
