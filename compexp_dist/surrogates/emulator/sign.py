"""The sign that an output has had in every run, which its predictions keep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.protocols import Surrogate

_ZEROS_OF_A_FLOOR = 2
_LEAST_RUNS = 8  # Fewer share a sign too often by chance.
_SURE_SDS, _SURE_SDS_IF_FLOORED = 6.0, 50.0
_LEAST_SD = 1e-5  # As a share of the runs' span. Less is rounding.


class Sign(NamedTuple):
    """A prediction does cross 0 where the model is sure of it, as for a straight line that is
    followed beyond its runs. If runs stop at exactly 0, it must be far surer."""

    value: int  # 1 if no run is negative, or else -1 if none is positive, or else 0.
    is_floored: bool  # Whether several runs are exactly 0.
    span: float

    @classmethod
    def of(cls, responses: FloatArray) -> "Sign":
        is_floored = int(np.sum(responses == 0)) >= _ZEROS_OF_A_FLOOR
        value = int(responses.min() >= 0) or -int(responses.max() <= 0)
        is_known = is_floored or len(responses) >= _LEAST_RUNS
        return cls(value if is_known else 0, is_floored, float(np.ptp(responses)))

    @property
    def least_sd(self) -> float:
        return _LEAST_SD * self.span

    @property
    def sure_sds(self) -> float:
        """How many sds beyond 0 a prediction must be, to stand."""
        return _SURE_SDS_IF_FLOORED if self.is_floored else _SURE_SDS

    def holds(self, means: FloatArray, sds_at: Callable[[Array], FloatArray]) -> Array:
        """Whether it holds at each point. `sds_at` is asked only about a mask of doubtful ones."""
        holds = np.full(len(means), bool(self.value))
        is_crossed = self.value * means < 0
        if is_crossed.any():
            sds = np.maximum(sds_at(is_crossed), self.least_sd)
            holds[is_crossed] = np.abs(means[is_crossed]) < self.sure_sds * sds
        return holds

    def kept(self, values: FloatArray, holds: Array) -> FloatArray:
        return np.where(holds & (self.value * values < 0), 0.0, values)


def with_sign(means: FloatArray, sign: Sign, model: Surrogate, points: FloatArray) -> FloatArray:
    """A model's means at these points, which were found without their sds, with its sign kept."""
    holds = sign.holds(means, lambda rows: model.predict(points[rows]).sd_observation)
    return sign.kept(means, holds)
