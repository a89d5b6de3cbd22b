"""What the global process leaves of the runs, and what it would leave without one of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.many_runs.groups import Groups
from compexp_dist.surrogates.emulator.many_runs.inducing import GlobalProcess, Variances
from compexp_dist.surrogates.emulator.many_runs.neighbours import NEAREST

_MOST_LEVERAGE = 1 - 1e-9
_LEAST_REPEATS = 50
_WEIGHT_OF_POOLED = 8  # The variance of all the repeats counts as so many near ones.


class LeftOut(NamedTuple):
    """Some runs, each as the global process sees it when it is fitted without that run's group."""

    runs: IntArray
    residuals: FloatArray  # (run,)
    variances: Variances
    influences: FloatArray  # (run, weight): how much less the weights would then be


@dataclass(frozen=True, eq=False)
class Residuals:
    process: GlobalProcess
    points: FloatArray
    groups: Groups
    values: FloatArray  # (run,)

    @cached_property
    def means(self) -> FloatArray:
        return self.groups.means(self.values)

    @cached_property
    def _squares_within(self) -> FloatArray:
        """At the first run of each group, its runs' sum of squares about their mean."""
        deviations = self.values - self.means[self.groups.first_runs]
        return np.asarray(self.groups.means(deviations**2) * self.groups.counts)

    def pure_error(self, neighbours: IntArray) -> FloatArray:
        """The variance among the repeated runs near each point, or 0 if the repeats are too few."""
        degrees_of_freedom = len(self.values) - len(self.groups.distinct)
        if degrees_of_freedom < _LEAST_REPEATS:
            return np.zeros(len(neighbours))
        nearest = neighbours[:, :NEAREST]
        squares = self._squares_within[nearest].sum(axis=1)
        squares += _WEIGHT_OF_POOLED * self._sum_within / degrees_of_freedom
        repeats = (self.groups.counts[nearest] - 1).sum(axis=1)
        return np.asarray(squares / (repeats + _WEIGHT_OF_POOLED))

    @cached_property
    def _sum_within(self) -> float:
        return float(self._squares_within.sum())

    def left_out(self, runs: IntArray) -> LeftOut:
        """A least-squares fit without one point follows from that point's leverage."""
        first_runs, points = self.groups.first_runs[runs], self.points[runs]
        counts, means = self.groups.counts[first_runs], self.means[first_runs]
        of_coefficients, beyond_basis = self.process.variances(points)
        growth = 1 / (1 - np.minimum(counts * of_coefficients, _MOST_LEVERAGE))
        return LeftOut(
            runs=runs,
            residuals=self.values[runs] + (growth - 1) * means,
            variances=Variances(growth * of_coefficients, beyond_basis),
            influences=self.process.influences(points) * (counts * growth * means)[:, None],
        )

    def around(self, left_out: LeftOut, neighbours: IntArray) -> FloatArray:
        """The mean residuals of each run's neighbours, from the fit without that run."""
        covariances = self.process.basis.covariances
        changes = [
            covariances.weighted_sums(self.points[near], influence)
            for near, influence in zip(neighbours, left_out.influences, strict=True)
        ]
        return np.asarray(self.means[neighbours] + changes)
