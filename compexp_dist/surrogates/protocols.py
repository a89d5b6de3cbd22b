"""What every fitted model offers, so that no caller needs to know which one it has."""

from typing import Protocol

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.prediction import Forecast, Prediction
from compexp_dist.surrogates.solver import Solver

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

    def left_out(self) -> Forecast:
        """The forecast of each run from the runs at other points."""

    @property
    def process_count(self) -> int:
        """How many Gaussian processes it averages. A model that is not made of any has 0."""

    def process(self, number: int) -> "ConditionedProcess":
        """One of those, to condition on pending points or to draw paths from."""

    def state(self) -> State:
        """What its fit has found. With the runs and the settings, it makes the model again."""


class ConditionedProcess(Protocol):
    """A Gaussian process that has seen the runs.

    It may model a transform of the response. On that *modelled* scale, the runs have a mean that
    is a sum of `terms`, and the covariance sigma2 (`covariances` + nugget I).
    """

    @property
    def points(self) -> FloatArray: ...

    @property
    def modelled(self) -> FloatArray:
        """The responses on the modelled scale."""

    @property
    def log_slopes(self) -> FloatArray:
        """At each run, the logarithm of how fast the modelled value changes with the response."""

    @property
    def is_decreasing(self) -> bool:
        """Whether the modelled value falls as the response rises."""

    @property
    def sigma2(self) -> float: ...

    @property
    def nugget(self) -> float: ...

    @property
    def solver(self) -> Solver: ...

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        """Modelled values on the scale of the response."""

    def terms(self, points: FloatArray) -> FloatArray:
        """The terms of the mean, as (point, term)."""

    def correlations(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """The kernel, as (point, other)."""

    def covariances(self, points: FloatArray, others: FloatArray) -> FloatArray:
        """The prior covariances over sigma2: the kernel, and any trend that is random."""

    def variances(self, points: FloatArray) -> FloatArray:
        """The prior variances over sigma2."""
