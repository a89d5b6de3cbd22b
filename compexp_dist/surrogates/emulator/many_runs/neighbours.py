"""The local process: kriging from a point's nearest runs, in coordinates that its thetas scale.

That is how a scaled Vecchia approximation predicts (Katzfuss, Guinness and Lawrence 2022).
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.compiled import cpu, simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.criteria.categories import embedded
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.many_runs.groups import Groups
from compexp_dist.surrogates.kriging.kernels import CORRELATIONS, KernelName, decayed, polynomial

KERNELS: tuple[KernelName, ...] = ("matern52", "matern32")
JITTER = 1e-12

NEAREST = 16  # So many neighbours show how large the errors are at a point.
_MISSING_NUGGET = 1e30  # That of a neighbour which only fills up a vector.
# The search may return a run that is further than the true neighbour by this share for each factor.
# Else it would look at nearly every run, where there are many factors.
_SLACK_PER_FACTOR = 0.1


class LocalParameters(NamedTuple):
    kernel: KernelName
    theta: FloatArray  # (factor,)
    nugget: float  # Of one run, over the variance of the process.


class Kriged(NamedTuple):
    mean: FloatArray
    variance: FloatArray  # Over that of the process, and without the nugget.
    misfit: FloatArray  # An estimate of the variance of the process, from the nearest runs alone.
    mean_square: FloatArray  # Of the nearest values, as an estimate of the noise of one run.


@dataclass(frozen=True, eq=False)
class LocalProcess:
    points: FloatArray  # Of all the runs.
    groups: Groups
    categories: IntArray
    parameters: LocalParameters

    @property
    def factor_of_coordinate(self) -> IntArray:
        """An embedded point has a coordinate for each factor, and then one for each category."""
        factors = np.arange(len(self.categories))
        return np.append(factors, np.repeat(factors, self.categories))

    def coordinates(self, points: FloatArray) -> FloatArray:
        scales = np.sqrt(self.parameters.theta[self.factor_of_coordinate])
        return np.ascontiguousarray(embedded(points, self.categories, 1.0) * scales)

    @cached_property
    def tree(self) -> KDTree:
        distinct = self.coordinates(self.points[self.groups.distinct])
        return KDTree(distinct, leafsize=32, balanced_tree=False, compact_nodes=False)

    def nearest(self, points: FloatArray, count: int) -> tuple[FloatArray, IntArray]:
        """The distances and the first runs of each point's nearest groups, the nearest first."""
        ranks = range(1, min(count, self.tree.n) + 1)
        slack = _SLACK_PER_FACTOR * len(self.categories)
        distances, groups = self.tree.query(self.coordinates(points), list(ranks), eps=slack)
        return distances, self.groups.distinct[groups]

    def nearest_others(self, runs: IntArray, count: int) -> IntArray:
        """The same for some of the runs, without each one's own group."""
        _, neighbours = self.nearest(self.points[runs], count + 1)
        is_own = neighbours == self.groups.first_runs[runs, None]
        own_last = np.argsort(is_own, axis=1, kind="stable")
        return np.take_along_axis(neighbours, own_last, axis=1)[:, :-1]

    def krige(
        self,
        points: FloatArray,
        neighbours: IntArray,
        values: FloatArray,
        tiling: cpu.Tiling | None = None,
    ) -> Kriged:
        """Predict each point from the mean `values` of its neighbours, the nearest first."""
        tiling = tiling or cpu.tiling()
        count = neighbours.shape[1]
        rows = count + -count % len(tiling.rows)
        width = rows + 2 + -(rows + 2) % max(len(tiling.strip), len(tiling.lanes))
        around = self.coordinates(self.points[neighbours.ravel()])
        counts = self.groups.counts[neighbours]
        nuggets = self.parameters.nugget / counts + JITTER
        out = np.empty((3, len(points)))
        _krige(
            _Problems(
                self.coordinates(points),
                around.reshape(len(points), count, around.shape[1]),
                np.ascontiguousarray(values),
                nuggets,
            ),
            tuple(CORRELATIONS[self.parameters.kernel]),
            tiling,
            simd.aligned((around.shape[1], width), np.float64),
            simd.aligned((rows, width), np.float64),
            np.empty(rows),
            out,
        )
        mean, variance, misfit = out
        return Kriged(mean, variance, misfit, (counts * values**2)[:, :NEAREST].mean(axis=1))


class _Problems(NamedTuple):
    points: FloatArray  # (point, coordinate)
    neighbours: FloatArray  # (point, neighbour, coordinate)
    values: FloatArray  # (point, neighbour)
    nuggets: FloatArray  # (point, neighbour)


@kernel
def _krige(
    problems: _Problems,
    curve: tuple[float, ...],
    tiling: cpu.Tiling,
    sites: FloatArray,
    matrix: FloatArray,
    reciprocals: FloatArray,
    out: FloatArray,
) -> None:
    """Fill the rows of `out` with the first three fields of `Kriged`.

    `matrix` holds [K | r | y], with the nearest neighbour last, and becomes L^-1 times that. Each
    entry of L^-1 y is then a neighbour's error in sds, given those that are further.
    """
    rows, count = len(matrix), problems.values.shape[1]
    nearest = min(NEAREST, count)
    for point in range(len(problems.points)):
        _fill_matrix(problems, point, curve, tiling.strip, sites, matrix)
        _factorise(matrix, tiling, reciprocals)
        mean, explained, misfit = 0.0, 0.0, 0.0
        for row in range(rows):
            mean += matrix[row, rows] * matrix[row, rows + 1]
            explained += matrix[row, rows] ** 2
        for row in range(rows - nearest, rows):
            misfit += matrix[row, rows + 1] ** 2
        out[0, point] = mean
        out[1, point] = max(1 - explained, 0.0)
        out[2, point] = misfit / nearest


@outline
def _fill_matrix(
    problems: _Problems,
    point: int,
    curve: tuple[float, ...],
    lanes: cpu.Constant,
    sites: FloatArray,
    matrix: FloatArray,
) -> None:
    rows, width = matrix.shape
    count = problems.values.shape[1]
    for k in range(len(sites)):
        for rank in range(count):
            sites[k, rows - 1 - rank] = problems.neighbours[point, rank, k]
        sites[k, rows] = problems.points[point, k]
    for row in range(rows):
        for first in range(row - row % len(lanes), width, len(lanes)):
            s = simd.splat(0.0, lanes)
            for k in range(len(sites)):
                gap = simd.load(sites, k * width + first, lanes) - simd.like(sites[k, row], s)
                s = simd.fma(gap, gap, s)
            a, decay = decayed(curve, s)
            simd.store(matrix, row * width + first, polynomial(curve, a) * decay)
        rank = rows - 1 - row
        matrix[row, row] += problems.nuggets[point, rank] if rank < count else _MISSING_NUGGET
        matrix[row, rows + 1] = problems.values[point, rank] if rank < count else 0.0


@outline
def _factorise(matrix: FloatArray, tiling: cpu.Tiling, reciprocals: FloatArray) -> None:
    """Cholesky's method, a block at a time. Only the entries from the diagonal on have meaning."""
    rows = len(matrix)
    used_width = rows + 2
    for top in range(0, rows, len(tiling.rows)):
        for first in range(top - top % len(tiling.lanes), used_width, len(tiling.lanes)):
            _eliminate_block(matrix, top, first, tiling, reciprocals)


@inline
def _eliminate_block(
    matrix: FloatArray, top: int, first: int, tiling: cpu.Tiling, reciprocals: FloatArray
) -> None:
    width, lanes = matrix.shape[1], tiling.lanes
    sums = simd.zero_tile(tiling.rows, lanes)
    for above in range(top):
        solved = simd.load(matrix, above * width + first, lanes)
        sums = simd.add_outer(sums, matrix, above * width + top, 1, solved)
    for offset in range(len(tiling.rows)):
        row = top + offset
        rest = simd.load(matrix, row * width + first, lanes) - sums[offset]
        if first <= top:  # This block has the diagonal.
            simd.store(matrix, row * width + first, rest)
            reciprocals[row] = 1 / np.sqrt(max(matrix[row, row], JITTER))
        solved = rest * simd.like(reciprocals[row], rest)
        simd.store(matrix, row * width + first, solved)
        sums = simd.add_outer(sums, matrix, row * width + top, 1, solved)
