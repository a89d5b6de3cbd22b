"""The shards of an `eise` job: fit batches of designs, then sum errors over blocks of the grid."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.work import Index, Need, Output, Stage, Values
from compexp_dist.kriging import eise
from compexp_dist.kriging.correlation import squared_distances
from compexp_dist.kriging.lattice import Lattice
from compexp_dist.kriging.predictor import Solution, solve
from compexp_dist.kriging.trend import Trend
from compexp_dist.workloads.case import pieces
from compexp_dist.workloads.eise.designs import Entry, each
from compexp_dist.workloads.surface import Surface


@dataclass(frozen=True)
class Problem:
    surface: Surface
    trend: Trend
    thetas: tuple[float, ...]
    entries: tuple[Entry, ...]

    @property
    def designs(self) -> int:
        return sum(entry.count for entry in self.entries)

    @property
    def runs(self) -> int:
        return max(entry.runs for entry in self.entries)

    @property
    def factors(self) -> int:
        return len(self.surface.factors)

    def fit_seconds(self) -> float:
        return sum(
            e.count
            * (
                3e-4
                + 3e-9 * e.runs**2 * self.factors
                + len(self.thetas) * (2e-4 + 1e-8 * e.runs**2 + 1e-11 * e.runs**3)
            )
            for e in self.entries
        )

    def grid_seconds(self, lattice: Lattice) -> float:
        edge = lattice.tile_edge
        predicting = sum(
            e.count
            * len(self.thetas)
            * (
                lattice.points * (1e-9 + 5e-11 * e.runs)
                + lattice.tiles * (3e-4 + 1e-8 * edge * e.runs)
            )
            for e in self.entries
        )
        return predicting + lattice.points * (
            3e-9 if self.surface.is_builtin else 2e-8 * self.factors
        )


@dataclass(frozen=True)
class Fit(Stage):
    """The weights are NaN where R is ill-conditioned."""

    problem: Problem
    batch: int  # designs in a shard

    name = "fit"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.problem.designs, self.batch)}

    @property
    def seconds(self) -> float:
        return self.problem.fit_seconds()

    @property
    def memory(self) -> float:
        return 40.0 * self.problem.runs**2

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self.problem.surface.user

    @property
    def outputs(self) -> Mapping[str, Output]:
        problem, rows = self.problem, max(1, *(entry.rank for entry in self.problem.entries))
        fits = {"design": problem.designs, "theta": len(problem.thetas)}
        return {
            "weights": Output(fits | {"run": problem.runs}, (self.batch,)),
            "coefficients": Output(fits | {"term": problem.trend.terms}, (self.batch,)),
            "generator": Output(
                {"design": problem.designs, "row": rows, "factor": problem.factors},
                (self.batch,),
                "uint8",
            ),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        problem, start = self.problem, at[0] * self.batch
        out = {name: output.blank(at) for name, output in self.outputs.items()}
        for i, (entry, number) in enumerate(each(problem.entries, start, start + self.batch)):
            points = entry.points(number)
            squared, terms = squared_distances(points, points), problem.trend.matrix(points)
            responses = problem.surface(list(points.T))
            out["generator"][i, : entry.rank] = entry.generator(number)
            for t, theta in enumerate(problem.thetas):
                if solution := solve(np.exp(-theta * squared), terms, responses):
                    out["coefficients"][i, t], out["weights"][i, t, : entry.runs] = solution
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
        return self.fit.problem.grid_seconds(self.lattice)

    @property
    def memory(self) -> float:
        fits = 2 * self.group * self.fit.outputs["weights"].chunk_bytes
        return (
            fits
            + 16.0 * self.lattice.tile_points
            + 32.0 * self.lattice.tile_edge * self.fit.problem.runs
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
            "theta": len(problem.thetas),
        }
        return {
            "squared_error": Output(sums, (min(self.group * self.fit.batch, problem.designs), 1)),
            "squared_response": Output(self.grid, (1, 1)),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        batches = range(self.fit.shards)[at[0] * self.group :][: self.group]
        return [Need("fit", (batch,), ("weights", "coefficients")) for batch in batches]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        problem, start = self.fit.problem, at[0] * self.group * self.fit.batch
        fitted = list(inputs)
        weights, coefficients = (
            np.concatenate([found[name] for found in fitted])
            for name in ("weights", "coefficients")
        )
        sound = ~np.isnan(weights[:, :, 0])
        sums, squares = np.where(sound, 0.0, np.nan), 0.0
        for place in range(self.lattice.tiles)[at[1] * self.block :][: self.block]:
            tile = self.lattice.tile(place)
            truth = problem.surface(tile.columns)
            squares += float(np.vdot(truth, truth))
            for i, (entry, number) in enumerate(each(problem.entries, start, start + len(sums))):
                fits = [
                    (problem.thetas[t], Solution(coefficients[i, t], weights[i, t, : entry.runs]))
                    for t in np.flatnonzero(sound[i])
                ]
                sums[i, sound[i]] += eise.squared_errors(
                    tile, truth, entry.points(number), problem.trend, fits
                )
        return {"squared_error": sums[:, None], "squared_response": np.array([[squares]])}
