"""The stages that sum a function over the grid once, for `eise` and for searches by EISE."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import (
    Index,
    Need,
    Output,
    Stage,
    UserCode,
    Values,
    even_size,
    piece,
    pieces,
)
from compexp_dist.json_values import Json
from compexp_dist.surrogates.eise import expansion
from compexp_dist.surrogates.eise.problem import LARGEST_TILE, EiseProblem
from compexp_dist.surrogates.eise.scorer import EiseScorer
from compexp_dist.surrogates.lattice import Lattice

USER_SHARDS = 32  # The cost of the user's function is unknown, so its work is always spread.
_SMALLEST_BUILTIN_TILE = 1 << 14
_SUMS = expansion.Moments._fields


def tiling(problem: EiseProblem, blocks: float) -> Json:
    """The points of a tile and the tiles of a block, to cut the grid into about so many blocks."""
    if problem.simulator.is_builtin:
        smallest_tile = _SMALLEST_BUILTIN_TILE
    else:
        smallest_tile = 1
        blocks = max(blocks, USER_SHARDS)
    points_per_block = problem.lattice().points / blocks
    tile_points = int(min(LARGEST_TILE, max(smallest_tile, points_per_block)))
    lattice = problem.lattice(tile_points)
    tiles_per_block = max(1, round(lattice.tiles / blocks))
    return {"tile": lattice.tile_points, "block": even_size(lattice.tiles, tiles_per_block)}


def table_seconds(problem: EiseProblem, levels: Sequence[int]) -> float:
    """The time to store or read a table that has a sum for each cell and theta."""
    return 1e-7 * math.prod(levels) * len(problem.thetas)


def moment_layout(problem: EiseProblem, levels: Sequence[int], shard_seconds: float) -> Json:
    """Cut the grid into blocks, each of which has more to do than to store its table of cells."""
    block_seconds = max(shard_seconds, table_seconds(problem, levels))
    blocks = max(1.0, problem.moment_seconds(levels) / block_seconds)
    return {"cells": list(levels)} | tiling(problem, blocks)


def moment_stages(problem: EiseProblem, layout: Json) -> tuple["MomentsStage", "TotalStage"]:
    """The stages of a layout. If its `cells` are all 1, every design takes the direct sum."""
    lattice = problem.lattice(layout["tile"])
    moments = MomentsStage(problem, tuple(layout["cells"]), lattice, layout["block"])
    return moments, TotalStage(moments)


@dataclass(frozen=True)
class MomentsStage(Stage):
    """Each shard sums the function over one block of the grid.

    It also stores the `values` of a user's function, which then need not be called again.
    """

    problem: EiseProblem
    levels: tuple[int, ...]
    lattice: Lattice
    block: int  # tiles in a shard

    name = "moments"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"block": pieces(self.lattice.tiles, self.block)}

    @property
    def seconds(self) -> float:
        return self.problem.moment_seconds(self.levels)

    @property
    def memory(self) -> float:
        return 32.0 * self.lattice.tile_points + self.outputs["cells"].chunk_bytes

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.problem.simulator.user_code

    @property
    def keeps_values(self) -> bool:
        return not self.problem.simulator.is_builtin

    def sum_outputs(self, stage: Stage) -> dict[str, Output]:
        """The outputs that hold a set of `Moments` for each shard of `stage`."""
        return {
            "cells": stage.per_shard(theta=len(self.problem.thetas), cell=math.prod(self.levels)),
            "terms": stage.per_shard(term=self.problem.trend.terms),
            "square": stage.per_shard(),
        }

    @property
    def outputs(self) -> Mapping[str, Output]:
        outputs = self.sum_outputs(self)
        if self.keeps_values:
            rows, columns = self.lattice.tile_shape
            sizes = {"tile": self.lattice.tiles, "row": rows, "column": columns}
            outputs["values"] = Output(sizes, chunks=(self.block,))
        return outputs

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        problem = self.problem
        chunks: Values = {name: np.zeros(self.outputs[name].shape_at(at)) for name in _SUMS}
        if self.keeps_values:
            chunks["values"] = self.outputs["values"].blank(at)
        for i, tile_number in enumerate(piece(self.lattice.tiles, self.block, at[0])):
            tile = self.lattice.tile(tile_number)
            truth = problem.simulator(tile.columns)
            sums = expansion.moments(tile, truth, self.levels, problem.thetas, problem.trend)
            for name, tile_sum in sums._asdict().items():
                chunks[name] += tile_sum
            if self.keeps_values:
                rows, columns = truth.shape  # The last tiles may be smaller.
                chunks["values"][i, :rows, :columns] = truth
        return chunks


@dataclass(frozen=True)
class TotalStage(Stage):
    """One shard, which adds up the sums of all the blocks."""

    moments: MomentsStage

    name = "total"

    @property
    def seconds(self) -> float:
        return 1e-3 + 3e-9 * self.moments.shards * self.outputs["cells"].chunk_bytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        return self.moments.sum_outputs(self)

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(MomentsStage.name, block, _SUMS) for block in self.moments.indices()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        total = {name: np.zeros(output.shape) for name, output in self.outputs.items()}
        for block in inputs:
            for name in total:
                total[name] += block[name]
        return total

    @property
    def scorer_bytes(self) -> int:
        """The memory that a shard needs to read the sums and score with them."""
        return 3 * self.outputs["cells"].chunk_bytes

    def scorer_needs(self) -> list[Need]:
        """The total, and then any stored values, which only a direct sum will read."""
        needs = [Need(self.name, (0,), _SUMS)]
        if self.moments.keeps_values:
            needs += [Need(MomentsStage.name, at, ("values",)) for at in self.moments.indices()]
        return needs

    def scorer(self, inputs: Iterable[Values]) -> EiseScorer:
        """Make a scorer from the inputs that `scorer_needs` has asked for."""
        shards = iter(inputs)
        total = next(shards)
        sums = expansion.Moments(*(total[name][0] for name in _SUMS))
        tile_values = (tile for block in shards for tile in block["values"])
        moments = self.moments
        return EiseScorer(moments.problem, moments.lattice, moments.levels, sums, tile_values)
