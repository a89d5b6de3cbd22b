"""The shards of an `eise` job.

The direct method fits batches of designs, then sums their errors over blocks of the grid. The
expanded method sums the function over the grid once, and then scores batches of designs.

A *fit* is the kriging model of one design at one theta. The grid is cut into *tiles* that fit in
memory, and a *block* is the tiles of one shard. A *cell* is the part of the grid that is nearest to
one combination of a design's levels.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.designs.sets import Design, DesignSet, designs_between
from compexp_dist.engine.stage import (
    Index,
    Labels,
    Need,
    Output,
    Stage,
    UserCode,
    Values,
    piece,
    pieces,
)
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.eise.problem import EiseProblem
from compexp_dist.surrogates.lattice import Lattice
from compexp_dist.surrogates.solver import Solution


@dataclass(frozen=True)
class Designs:
    """All the designs that a case scores, numbered from 0, and the CPU time that they take."""

    problem: EiseProblem
    sets: tuple[DesignSet, ...]

    @property
    def count(self) -> int:
        return sum(design_set.count for design_set in self.sets)

    @property
    def max_runs(self) -> int:
        return max(design_set.runs for design_set in self.sets)

    def between(self, start: int, stop: int) -> Iterator[Design]:
        return designs_between(self.sets, start, stop)

    def commonest_levels(self) -> tuple[int, ...] | None:
        """The levels on whose lattice the most designs lie, if any lies on a lattice."""
        counts: Counter[tuple[int, ...]] = Counter()
        for design_set in self.sets:
            if design_set.levels:
                counts[design_set.levels] += design_set.count
        return max(counts, key=counts.__getitem__, default=None)

    def fit_seconds(self) -> float:
        return _total_seconds(self.sets, self.problem.fit_seconds)

    def grid_seconds(self, other_than: tuple[int, ...] = ()) -> float:
        """The time of the direct sums over the grid, for the designs that have other levels."""
        sets = [design_set for design_set in self.sets if design_set.levels != other_than]
        if not sets:
            return 0.0
        return _total_seconds(sets, self.problem.grid_seconds) + self.problem.function_seconds

    def score_seconds(self, levels: tuple[int, ...]) -> float:
        """The time to score them all, once the function is summed over the cells of `levels`."""
        expanded = _total_seconds(self.sets, self.problem.expanded_seconds)
        return self.grid_seconds(other_than=levels) + expanded


def _total_seconds(sets: Iterable[DesignSet], seconds_for_runs: Callable[[int], float]) -> float:
    return sum(design_set.count * seconds_for_runs(design_set.runs) for design_set in sets)


@dataclass(frozen=True)
class _DesignBatchStage(Stage):
    designs: Designs
    batch: int  # designs in a shard

    @property
    def labels(self) -> Labels:
        return {"theta": self.designs.problem.thetas}

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.designs.count, self.batch)}

    @property
    def memory(self) -> float:
        return 5 * 8.0 * self.designs.max_runs**2  # Five matrices of floats.

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.designs.problem.simulator.user_code

    def _per_fit(self, **sizes: int) -> Output:
        """An output that has an axis of designs and one of thetas, and then these."""
        fits = {"design": self.designs.count, "theta": len(self.designs.problem.thetas)}
        return Output(fits | sizes, (self.batch,))

    def _designs_in(self, at: Index) -> Iterator[Design]:
        return self.designs.between(at[0] * self.batch, (at[0] + 1) * self.batch)


@dataclass(frozen=True)
class ScoreStage(_DesignBatchStage):
    """Each shard finds the EISE of a batch of designs from the function's sums."""

    total: TotalStage

    name = "score"

    @property
    def seconds(self) -> float:
        return self.designs.score_seconds(self.total.moments.levels)

    @property
    def memory(self) -> float:
        return super().memory + self.total.scorer_bytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"eise": self._per_fit()}

    def needs(self, at: Index) -> Sequence[Need]:
        return self.total.scorer_needs()

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        levels = self.total.moments.levels
        designs = [(design.points, design.cells(levels)) for design in self._designs_in(at)]
        scorer = self.total.scorer(inputs)
        return {"eise": scorer(designs)}


@dataclass(frozen=True)
class FitStage(_DesignBatchStage):
    """Each shard fits a batch of designs at each theta, leaving NaN where R is ill-conditioned."""

    name = "fit"

    @property
    def seconds(self) -> float:
        return self.designs.fit_seconds()

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {
            "weights": self._per_fit(run=self.designs.max_runs),
            "coefficients": self._per_fit(term=self.designs.problem.trend.terms),
        }

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        weights = self.outputs["weights"].blank(at)
        coefficients = self.outputs["coefficients"].blank(at)
        for i, design in enumerate(self._designs_in(at)):
            solutions = self.designs.problem.fit(design.sites, design.points)
            for theta_index, solution in enumerate(solutions):
                if solution is not None:
                    weights[i, theta_index, : len(design.points)] = solution.weights
                    coefficients[i, theta_index] = solution.coefficients
        return {"weights": weights, "coefficients": coefficients}


@dataclass(frozen=True)
class GridStage(Stage):
    """Each shard sums the squared errors of a group of fits over one block of the grid."""

    fit: FitStage
    lattice: Lattice
    group: int  # batches of fits in a shard
    block: int  # tiles in a shard

    name = "grid"
    holds_interpreter = True

    @property
    def _designs_per_group(self) -> int:
        return self.group * self.fit.batch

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
        edges = 32.0 * sum(self.lattice.tile_shape) * self.fit.designs.max_runs
        return fits + 16.0 * self.lattice.tile_points + edges

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.fit.user_code

    @property
    def outputs(self) -> Mapping[str, Output]:
        designs = self.fit.designs
        thetas = len(designs.problem.thetas)
        sizes = {"design": designs.count, "block": self.grid["block"], "theta": thetas}
        errors = Output(sizes, chunks=(min(self._designs_per_group, designs.count), 1))
        return {"squared_error": errors, "squared_response": self.per_shard()}

    @property
    def labels(self) -> Labels:
        return self.fit.labels

    def needs(self, at: Index) -> Sequence[Need]:
        batches = piece(self.fit.shards, self.group, at[0])
        return [Need("fit", (batch,), ("weights", "coefficients")) for batch in batches]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        group_number, block_number = at
        batches = list(inputs)
        fits = Solution(
            coefficients=np.concatenate([batch["coefficients"] for batch in batches]),
            weights=np.concatenate([batch["weights"] for batch in batches]),
        )
        start = group_number * self._designs_per_group
        stop = start + len(fits.weights)

        def sites() -> Iterator[FloatArray]:
            """List the designs afresh for each tile, so that they are never all in memory."""
            return (design.sites for design in self.fit.designs.between(start, stop))

        tiles = map(self.lattice.tile, piece(self.lattice.tiles, self.block, block_number))
        errors, squares = self.fit.designs.problem.direct_sums(tiles, sites, fits)
        return {"squared_error": errors[:, None], "squared_response": np.array([[squares]])}
