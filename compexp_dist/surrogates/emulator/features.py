"""What all the Gaussian processes of one dataset derive from it, computed only once."""

import math
from functools import cached_property

import numpy as np

from compexp_dist.criteria.categories import embedded
from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import TrendName
from compexp_dist.surrogates.emulator.correlation import padded
from compexp_dist.surrogates.emulator.transforms import TRANSFORMS, Transform, TransformName
from compexp_dist.surrogates.repeats import Repeat, find_repeats

_CATEGORY_GAP = 0.5  # Between two categories, in the regressors of a trend.


class Features:
    """The dataset has one output, which every run has given."""

    def __init__(self, dataset: Dataset) -> None:
        self.dataset = dataset
        self._categories = dataset.space.categories
        self.is_ordered = np.asarray(self._categories == 0)
        self.stretches = np.maximum(self._categories, 1.0)  # They put categories at least 1 apart.
        self._transforms: dict[TransformName, Transform] = {}

    @cached_property
    def repeats(self) -> list[Repeat]:
        return find_repeats(self.dataset)

    def transform(self, name: TransformName) -> Transform:
        if name not in self._transforms:
            self._transforms[name] = TRANSFORMS[name].of(self.dataset.responses)
        return self._transforms[name]

    def centred(self, points: FloatArray) -> FloatArray:
        """Coordinates about 0, as (factor, point)."""
        return np.ascontiguousarray(((points - 0.5) * self.stretches).T)

    @cached_property
    def centred_runs(self) -> FloatArray:
        """The coordinates of the runs, padded for the kernels."""
        return padded(self.centred(self.dataset.points))

    @cached_property
    def _mean_run(self) -> FloatArray:
        runs = embedded(self.dataset.points, self._categories, _CATEGORY_GAP)
        return np.asarray(runs.mean(axis=0))

    def regressors(self, points: FloatArray) -> FloatArray:
        """The terms of a linear trend, scaled so that their squares add up to about 1."""
        deviations = embedded(points, self._categories, _CATEGORY_GAP) - self._mean_run
        return np.asarray(deviations * math.sqrt(12 / len(self._categories)))

    @cached_property
    def trends_among_runs(self) -> dict[TrendName, FloatArray]:
        """The covariance matrix of each random trend."""
        regressors = self.regressors(self.dataset.points)
        products = regressors @ regressors.T
        return {name: trend_covariance(name, products) for name in ("linear", "quadratic")}


def trend_covariance(name: TrendName, products: FloatArray) -> FloatArray:
    """The covariance of a trend with random coefficients, from inner products of regressors."""
    return products if name == "linear" else products * (1 + products / 2)
