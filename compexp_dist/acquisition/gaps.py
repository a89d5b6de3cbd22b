"""The acquisition for runs that have nothing to model yet."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.limits import LimitChances
from compexp_dist.criteria.categories import embedded
from compexp_dist.ndarrays import FloatArray

_LEAST_DISTANCE = 2e-4  # It keeps the logarithm finite.


class DistanceFromRuns(Acquisition):
    """A point is worth its distance from the nearest run, if it meets the limits that are known."""

    @cached_property
    def _chances(self) -> LimitChances:
        return LimitChances(self.models, self.goal.limits, self.pending[:0])

    def log_values(self, points: FloatArray) -> FloatArray:
        dataset = self.models.dataset
        categories = dataset.space.categories
        runs = np.vstack([dataset.points, self.pending])
        logs = self._chances.log_chance(points)
        if not len(runs):
            return logs
        tree = KDTree(embedded(runs, categories, 1.0), balanced_tree=False)
        distances, _ = tree.query(embedded(points, categories, 1.0))
        return np.asarray(logs + np.log(distances + _LEAST_DISTANCE))
