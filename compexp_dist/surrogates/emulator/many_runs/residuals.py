"""What the global process leaves of the runs, and what it would leave without one of them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.many_runs.groups import Groups
from compexp_dist.surrogates.emulator.many_runs.inducing import GlobalProcess, Variances

_MOST_LEVERAGE = 1 - 1e-9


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
