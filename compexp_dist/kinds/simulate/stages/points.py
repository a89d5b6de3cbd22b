"""The stages that give the first batch its points.

Those are values in the user's units, so that a table's reach the simulator as they are. A point
that is NaN is no run.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.engine.stage import Index, Need, Output, Stage, Values, pieces
from compexp_dist.kinds.optimize.stages.starts import Starts, ranking
from compexp_dist.kinds.simulate.stages.runs import Batch
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

Rounded = Callable[[FloatArray], FloatArray]  # Gives the values that the simulator will read.

_SAME_POINT = 1e-9  # In the unit cube, along each factor.


def rows_of_made(points: FloatArray, made: FloatArray, gap: float = _SAME_POINT) -> list[list[int]]:
    """The rows of `made` that are the same as each point. Both are in the unit cube."""
    if not len(made) or not len(points):
        return [[] for _ in points]
    return list(KDTree(made).query_ball_point(points, gap, p=np.inf))


def _are_repeats(points: FloatArray, made: FloatArray) -> Array:
    """Whether each point is made already, or stands earlier among these."""
    same_rows = rows_of_made(points, np.vstack([made, points]))
    return np.array([min(rows) < len(made) + i for i, rows in enumerate(same_rows)], np.bool_)


@dataclass(frozen=True, eq=False)
class _FirstPoints(Stage):
    """The design. A long one is cut into shards, so that each run reads only a part."""

    space: Space
    batch: Batch
    rounded: Rounded

    name, seconds, survives_recompute = "points0", 0.0, True

    @property
    def grid(self) -> Mapping[str, int]:
        return {"points": pieces(self.batch.count, self.batch.points_per_shard)}

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"points": self.per_shard(point=self.batch.points_per_shard, factor=len(self.space))}

    def _rows(self, at: Index) -> slice:
        size = self.batch.points_per_shard
        return slice(at[0] * size, (at[0] + 1) * size)

    def _padded(self, at: Index, values: FloatArray) -> Values:
        points = self.outputs["points"].blank(at)
        points[0, : len(values)] = values
        return {"points": points}


@dataclass(frozen=True, eq=False)
class GivenPoints(_FirstPoints):
    """The design, if the job gives its runs."""

    values: FloatArray

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return self._padded(at, self.rounded(self.values[self._rows(at)]))


@dataclass(frozen=True, eq=False)
class SearchedPoints(_FirstPoints):
    """The design, if it is the best of a search's starts."""

    starts: Starts

    def needs(self, at: Index) -> Sequence[Need]:
        starts = self.starts
        return [Need(starts.name, batch, tuple(starts.outputs)) for batch in starts.indices()]

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        batches = list(inputs)
        starts = {name: np.concatenate([b[name] for b in batches]) for name in self.starts.outputs}
        final_values = starts["progress"][:, -1]
        imbalances = starts.get("imbalance", np.zeros(len(final_values)))
        problem = self.starts.plan.problem
        best = ranking(problem.criterion, final_values, imbalances)[0]
        values = self.rounded(self.space.from_unit(starts["design"][best, self._rows(at)]))
        if self.batch.reused:  # Factors of few values may leave the search no new run.
            existing = self.space.correlated(problem.existing)
            values[_are_repeats(self.space.to_unit(values), existing)] = np.nan
        return self._padded(at, values)
