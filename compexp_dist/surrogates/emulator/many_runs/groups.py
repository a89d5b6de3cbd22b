"""Runs at one point, which count as one run with their mean and less noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray


@dataclass(frozen=True, eq=False)
class Groups:
    """A group is known by its first run. Most groups have no other."""

    first_runs: IntArray  # (run,): the first run of each run's group

    @cached_property
    def counts(self) -> IntArray:
        """The size of each run's group if it is the first, and else 0."""
        return np.bincount(self.first_runs, minlength=len(self.first_runs))

    @cached_property
    def distinct(self) -> IntArray:
        """The first run of each group."""
        return np.flatnonzero(self.counts)

    def means(self, values: FloatArray) -> FloatArray:
        """At the first run of each group, the mean of its runs' values."""
        sums = np.bincount(self.first_runs, values, len(self.first_runs))
        return np.asarray(sums / np.maximum(self.counts, 1))
