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

_SMALLEST_TILE, _SUMS = 1 << 14, expansion.Moments._fields
USER_SHARDS = 32  # The cost of the user's function is unknown, so its work is always spread.


def tiling(problem: EiseProblem, blocks: float) -> Json:
    """Tiles, and blocks of them, that cut the grid into about so many shards."""
    smallest = _SMALLEST_TILE
    if not problem.simulator.is_builtin:
        blocks, smallest = max(blocks, USER_SHARDS), 1
    points = int(min(LARGEST_TILE, max(smallest, problem.lattice().points / blocks)))
    tiles = (lattice := problem.lattice(points)).tiles
    return {"tile": lattice.tile_points, "block": even_size(tiles, max(1, round(tiles / blocks)))}


def moment_layout(problem: EiseProblem, levels: Sequence[int], shard_seconds: float) -> Json:
    """Each shard stores a table of all cells, so it should have more to do than that."""
    storing = 1e-7 * math.prod(levels) * len(problem.thetas)
    blocks = max(1.0, problem.moment_seconds(levels) / max(shard_seconds, storing))
    return {"cells": list(levels)} | tiling(problem, blocks)


def moment_stages(problem: EiseProblem, layout: Json) -> tuple["MomentsStage", "TotalStage"]:
    """If its `cells` are all 1, none is summed, and every design takes the direct sum."""
    lattice = problem.lattice(layout["tile"])
    moments = MomentsStage(problem, tuple(layout["cells"]), lattice, layout["block"])
    return moments, TotalStage(moments)


@dataclass(frozen=True)
class MomentsStage(Stage):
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

    def sums(self, stage: Stage) -> dict[str, Output]:
        cells = stage.per_shard(theta=len(self.problem.thetas), cell=math.prod(self.levels))
        terms = stage.per_shard(term=self.problem.trend.terms)
        return {"cells": cells, "terms": terms, "square": stage.per_shard()}

    @property
    def outputs(self) -> Mapping[str, Output]:
        if self.problem.simulator.is_builtin:
            return self.sums(self)
        rows, columns = self.lattice.tile_shape
        values = Output({"tile": self.lattice.tiles, "row": rows, "column": columns}, (self.block,))
        return self.sums(self) | {"values": values}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        problem = self.problem
        out = {name: output.blank(at) for name, output in self.outputs.items()}
        for i, number in enumerate(piece(self.lattice.tiles, self.block, at[0])):
            tile = self.lattice.tile(number)
            truth = problem.simulator(tile.columns)
            found = expansion.moments(tile, truth, self.levels, problem.thetas, problem.trend)
            for name, part in found._asdict().items():
                np.add(out[name] if i else 0.0, part, out=out[name])
            if "values" in out:
                out["values"][i, : truth.shape[0], : truth.shape[1]] = truth
        return out


@dataclass(frozen=True)
class TotalStage(Stage):
    moments: MomentsStage

    name = "total"

    @property
    def seconds(self) -> float:
        return 1e-3 + 3e-9 * self.moments.shards * self.outputs["cells"].chunk_bytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        return self.moments.sums(self)

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(MomentsStage.name, at, _SUMS) for at in self.moments.indices()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        total = {name: np.zeros(output.shape) for name, output in self.outputs.items()}
        for found in inputs:
            for name in total:
                total[name] += found[name]
        return total

    @property
    def scorer_bytes(self) -> int:
        """The memory that a shard needs to read the sums and score with them."""
        return 3 * self.outputs["cells"].chunk_bytes

    def scorer_needs(self) -> list[Need]:
        """The stored values among them are read only if a design needs a direct sum."""
        kept = self.moments.indices() if "values" in self.moments.outputs else ()
        return [
            Need(self.name, (0,), _SUMS),
            *(Need(MomentsStage.name, at, ("values",)) for at in kept),
        ]

    def scorer(self, inputs: Iterable[Values]) -> EiseScorer:
        stage, total = self.moments, next(inputs := iter(inputs))
        sums = expansion.Moments(*(total[name][0] for name in _SUMS))
        values = (tile for found in inputs for tile in found["values"])
        return EiseScorer(stage.problem, stage.lattice, stage.levels, sums, values)
