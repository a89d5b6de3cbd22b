"""What every fitted model offers, so that no caller needs to know which one it has."""

from typing import Protocol

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray
from compexp_dist.surrogates.prediction import Forecast, Prediction
from compexp_dist.surrogates.solver import DenseSolver

State = dict[str, Array]


class Surrogate(Protocol):
    """A fitted model of one response. Points are (point, factor), in the unit cube."""

    @property
    def points(self) -> FloatArray:
        """The runs that it was fitted to."""

    @property
    def responses(self) -> FloatArray: ...

    def mean(self, points: FloatArray) -> FloatArray:
        """The predicted response alone, which costs least."""

    def predict(self, points: FloatArray) -> Prediction:
        """The predicted response and its sd, in memory that does not grow with the model."""

    def forecast(self, points: FloatArray) -> Forecast:
        """The predictive distribution, which gives intervals too."""

    @property
    def checked_runs(self) -> IntArray:
        """The runs that are left out in turn: all, or of very many a random sample."""

    def left_out(self) -> Forecast:
        """The forecast of each of those from the runs at other points."""

    @property
    def process_count(self) -> int:
        """How many Gaussian processes it averages. A model that is not made of any has 0."""

    def process(self, number: int) -> "ConditionedProcess":
        """One of those, to condition on pending points or to draw paths from."""

    def state(self) -> State:
        """What its fit has found. With the runs and the settings, it makes the model again."""


class ConditionedProcess(Protocol):
    """A Gaussian process that has seen the runs. It may model a transform of the response."""

    @property
    def points(self) -> FloatArray: ...

    @property
    def log_slopes(self) -> FloatArray:
        """At each run, the logarithm of how fast the modelled value changes with the response."""

    @property
    def is_decreasing(self) -> bool:
        """Whether the modelled value falls as the response rises."""

    @property
    def sigma2(self) -> float:
        """The prior variance, on the modelled scale."""

    @property
    def nugget_variance(self) -> float:
        """The usual variance of a run about the smooth response, on the modelled scale."""

    @property
    def posterior(self) -> "Posterior": ...

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        """Modelled values on the scale of the response."""

    def modelled_of(self, responses: FloatArray) -> FloatArray:
        """The inverse of that. A response that the transform rules out is taken to its very end."""


class Posterior(Protocol):
    """What a process says of the smooth response at new points, on its modelled scale."""

    def mean(self, points: FloatArray) -> FloatArray: ...

    def quick_mean(self, points: FloatArray) -> FloatArray:
        """The mean as its `paths` have it, which is exact enough for sums over many points."""

    def moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The mean, and its variance."""

    def covariance(self, points: FloatArray) -> FloatArray:
        """The covariance matrix of the errors."""

    def given(self, pending: FloatArray) -> "Posterior":
        """The posterior that is as sure as this one will be once these points have been run.

        Its mean stays as it is, as if each of those runs gave just what is predicted (Ginsbourger,
        Le Riche and Carraro 2010).
        """

    def surprise(self, points: FloatArray) -> FloatArray:
        """The squared error over its variance, of the runs near each point when left out."""

    def paths(self, pool: FloatArray, count: int, random: np.random.Generator) -> "Paths":
        """Random functions that it finds plausible, for points that are spread as `pool` is."""


class Paths(Protocol):
    def __call__(self, points: FloatArray) -> FloatArray:
        """The paths as (point, path), on the modelled scale, but for their `remainder`."""

    def remainder_sds(self, points: FloatArray) -> FloatArray:
        """The sd of what the paths lack, as (point, path)."""

    def remainder(self, groups: FloatArray, sampled: int) -> FloatArray:
        """What the paths lack, as (point, group, path), for groups as (point, group, factor).

        It has a short range. So it is taken to be independent between the groups, and within each
        to have the mean covariance of the first `sampled` of them.
        """


class DenseProcess(Protocol):
    """A process whose runs have a mean that is a sum of `terms`, and the covariance
    sigma2 (`covariances` + nugget I), which its `solver` has factorised."""

    @property
    def points(self) -> FloatArray: ...

    @property
    def sigma2(self) -> float: ...

    @property
    def nugget(self) -> float: ...

    @property
    def solver(self) -> DenseSolver: ...

    def terms(self, points: FloatArray) -> FloatArray:
        """The terms of the mean, as (point, term)."""

    def correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """The kernel, as (point, other)."""

    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """The prior covariances over sigma2: the kernel, and any trend that is random."""

    def variances(self, points: FloatArray) -> FloatArray:
        """The prior variances over sigma2."""
