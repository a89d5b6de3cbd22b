"""What the EISE of any design depends on, and the stages that sum the function over the grid."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.criteria.correlation import squared_distances
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.engine.storage.objects import Json
from compexp_dist.errors import InputError
from compexp_dist.kinds.base import even_size, pieces
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.settings.functions import Simulator
from compexp_dist.surrogates.eise import direct as eise
from compexp_dist.surrogates.eise import expansion
from compexp_dist.surrogates.kriging.predictor import Solution, solve
from compexp_dist.surrogates.lattice import Lattice
from compexp_dist.surrogates.trend import Trend

MAX_GRID_POINTS = 10**15
MAX_KEPT_POINTS = 1 << 24  # Of the user's function, whose values are stored so that it runs once.
_MAX_MOMENTS = 20_000_000
LARGEST_TILE, _SMALLEST_TILE = 1 << 20, 1 << 14
USER_SHARDS = 32  # The cost of the user's function is unknown, so its work is always spread.


def noise(square: float, points: int) -> float:
    """The EISE that is only rounding error, given the function's sum of squares over the grid."""
    return max(1e-24 * square / points, 1e-300)


def check_grid(side: int, factors: int) -> None:
    if (digits := factors * math.log10(side)) > math.log10(MAX_GRID_POINTS):
        raise InputError(
            f"grid = {side} in {factors} factors is 10^{digits:.1f} points, "
            f"and the limit is 10^{math.log10(MAX_GRID_POINTS):.0f}; lower it"
        )


@dataclass(frozen=True)
class EiseProblem:
    """A function to predict, the predictor's trend and thetas, and the grid that judges it."""

    surface: Simulator
    trend: Trend
    thetas: tuple[float, ...]
    side: int
    noise: float = 0.0  # 1 / eta2

    @property
    def factors(self) -> int:
        return len(self.surface.factors)

    def lattice(self, tile_points: int = LARGEST_TILE) -> Lattice:
        return Lattice(self.side, self.factors, tile_points)

    def fit(self, sites: FloatArray, points: FloatArray) -> list[Solution | None]:
        """To the function's values at `points`, for each theta. None where R is ill-conditioned."""
        squared, terms = squared_distances(sites, sites), self.trend.matrix(sites)
        responses, error = self.surface(list(points.T)), self.noise * np.eye(len(sites))
        return [solve(np.exp(-t * squared) + error, terms, responses) for t in self.thetas]

    def fit_seconds(self, runs: int) -> float:
        return (
            2e-4
            + 3e-9 * runs**2 * self.factors
            + len(self.thetas) * (1.2e-4 + 1e-8 * runs**2 + 1e-11 * runs**3)
        )

    def grid_seconds(self, runs: int) -> float:
        """Of one design's direct sums."""
        lattice = self.lattice()
        edges = lattice.tiles * (3e-4 + 1e-8 * sum(lattice.tile_shape) * runs)
        return len(self.thetas) * (lattice.points * (5e-10 + 5e-11 * runs) + edges)

    @property
    def function_seconds(self) -> float:
        return self.lattice().points * (3e-9 if self.surface.is_builtin else 2e-8 * self.factors)

    def tiling(self, blocks: float) -> Json:
        """Tiles, and blocks of them, that cut the grid into about so many shards."""
        smallest = _SMALLEST_TILE
        if not self.surface.is_builtin:
            blocks, smallest = max(blocks, USER_SHARDS), 1
        lattice = self.lattice(
            int(min(LARGEST_TILE, max(smallest, self.lattice().points / blocks)))
        )
        return {
            "tile": lattice.tile_points,
            "block": even_size(lattice.tiles, max(1, round(lattice.tiles / blocks))),
        }

    def can_expand(self, levels: Sequence[int]) -> bool:
        is_kept = self.surface.is_builtin or self.lattice().points <= MAX_KEPT_POINTS
        return (
            is_kept
            and math.prod(levels) * len(self.thetas) <= _MAX_MOMENTS
            and self.side <= 100_000
        )

    def moment_seconds(self, levels: Sequence[int]) -> float:
        lattice = self.lattice()
        summing = 4e-9 * lattice.points + lattice.tiles * (1e-3 + 6e-9 * math.prod(levels))
        return self.function_seconds + 3e-9 * lattice.points + len(self.thetas) * summing

    def expanded_seconds(self, runs: int) -> float:
        return self.fit_seconds(runs) + len(self.thetas) * self.factors * (1.5e-5 + 3e-9 * runs**2)

    def moment_stages(self, layout: Json) -> tuple["Moments", "Total"]:
        """If its `cells` are all 1, none is summed, and every design takes the direct sum."""
        moments = Moments(
            self, tuple(layout["cells"]), self.lattice(layout["tile"]), layout["block"]
        )
        return moments, Total(moments)

    def moment_layout(self, levels: Sequence[int], shard_seconds: float) -> Json:
        """Each shard stores a table of all cells, so it should have more to do than that."""
        storing = 1e-7 * math.prod(levels) * len(self.thetas)
        return self.tiling(max(1.0, self.moment_seconds(levels) / max(shard_seconds, storing)))


@dataclass(frozen=True)
class Moments(Stage):
    target: EiseProblem
    levels: tuple[int, ...]
    lattice: Lattice
    block: int  # tiles in a shard

    name = "moments"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"block": pieces(self.lattice.tiles, self.block)}

    @property
    def seconds(self) -> float:
        return self.target.moment_seconds(self.levels)

    @property
    def memory(self) -> float:
        return 32.0 * self.lattice.tile_points + self.outputs["cells"].chunk_bytes

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self.target.surface.user

    def sums(self, grid: Mapping[str, int]) -> dict[str, Output]:
        return {
            "cells": Output(
                {**grid, "theta": len(self.target.thetas), "cell": math.prod(self.levels)}, (1,)
            ),
            "terms": Output({**grid, "term": self.target.trend.terms}, (1,)),
            "square": Output(grid, (1,)),
        }

    @property
    def outputs(self) -> Mapping[str, Output]:
        if self.target.surface.is_builtin:
            return self.sums(self.grid)
        rows, columns = self.lattice.tile_shape
        values = Output({"tile": self.lattice.tiles, "row": rows, "column": columns}, (self.block,))
        return self.sums(self.grid) | {"values": values}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        target, out = self.target, {name: output.blank(at) for name, output in self.outputs.items()}
        for i, number in enumerate(range(self.lattice.tiles)[at[0] * self.block :][: self.block]):
            tile = self.lattice.tile(number)
            truth = target.surface(tile.columns)
            found = expansion.moments(tile, truth, self.levels, target.thetas, target.trend)
            for name, part in found._asdict().items():
                np.add(out[name] if i else 0.0, part, out=out[name])
            if "values" in out:
                out["values"][i, : truth.shape[0], : truth.shape[1]] = truth
        return out


@dataclass(frozen=True)
class Total(Stage):
    moments: Moments

    name = "total"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"total": 1}

    @property
    def seconds(self) -> float:
        return 1e-3 + 3e-9 * self.moments.shards * self.outputs["cells"].chunk_bytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        return self.moments.sums(self.grid)

    def needs(self, at: Index) -> Sequence[Need]:
        return [
            Need(Moments.name, place, expansion.Moments._fields) for place in self.moments.indices()
        ]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        total = {name: np.zeros(output.shape) for name, output in self.outputs.items()}
        for found in inputs:
            for name in total:
                total[name] += found[name]
        return total

    def scorer_needs(self) -> list[Need]:
        """What an `EiseScorer` reads. It gets to the stored values only if it needs a direct sum."""
        kept = self.moments.indices() if "values" in self.moments.outputs else ()
        return [
            Need(self.name, (0,), expansion.Moments._fields),
            *(Need(Moments.name, at, ("values",)) for at in kept),
        ]


class EiseScorer:
    """The EISE of designs: by the expansion where it is safe, and else by the direct sum."""

    def __init__(self, total: Total, inputs: Iterable[Values]) -> None:
        self._moments, self._inputs = total.moments, iter(inputs)
        stage, sums = total.moments, next(self._inputs)
        self.noise = noise(sums["square"].item(), stage.lattice.points)
        self._expansions = [
            expansion.Expansion(
                stage.lattice,
                stage.levels,
                theta,
                stage.target.trend,
                expansion.Moments(cells, sums["terms"][0], sums["square"][0]),
            )
            for theta, cells in zip(stage.target.thetas, sums["cells"][0], strict=True)
            if max(stage.levels) > 1
        ]

    @cached_property
    def _kept(self) -> list[FloatArray]:
        return [tile for found in self._inputs for tile in found["values"]]

    def __call__(self, designs: Sequence[tuple[FloatArray, IntArray | None]]) -> FloatArray:
        """(design, theta), NaN where R is ill-conditioned.

        A design is its points, and their levels if they lie on the cells that were summed.
        """
        target, lattice = self._moments.target, self._moments.lattice
        errors = np.full((len(designs), len(target.thetas)), np.nan)
        direct: dict[int, dict[int, Solution]] = {}
        for i, (points, runs) in enumerate(designs):
            for t, solution in enumerate(target.fit(points, points)):
                if solution is None:
                    continue
                quick = (
                    self._expansions[t].eise(runs, solution)
                    if self._expansions and runs is not None
                    else None
                )
                errors[i, t] = quick or 0.0
                if quick is None:
                    direct.setdefault(i, {})[t] = solution
        for number in range(lattice.tiles if direct else 0):
            tile = lattice.tile(number)
            if target.surface.is_builtin:
                truth = target.surface(tile.columns)
            else:
                truth = self._kept[number][: len(tile.left), : len(tile.right)].copy()
            for i, solutions in direct.items():
                fits = [(target.thetas[t], solution) for t, solution in solutions.items()]
                errors[i, list(solutions)] += np.divide(
                    eise.squared_errors(tile, truth, designs[i][0], target.trend, fits),
                    lattice.points,
                )
        return errors
