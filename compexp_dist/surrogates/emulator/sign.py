"""The sign that an output has had in every run, which its predictions keep."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.protocols import Surrogate

_ZEROS_THAT_PROVE = 2
_LEAST_RUNS = 8  # Fewer share a sign too often by chance.
_SURE_SDS = 6.0


class Sign(NamedTuple):
    """Runs that stop at exactly 0 prove that an output cannot cross it.

    Without that proof, a prediction does cross 0 where the model is sure of it, as for a straight
    line that is followed beyond its runs.
    """

    value: int  # 1 if no run is negative, or else -1 if none is positive, or else 0.
    is_proven: bool

    @classmethod
    def of(cls, responses: FloatArray) -> "Sign":
        is_proven = int(np.sum(responses == 0)) >= _ZEROS_THAT_PROVE
        if len(responses) < _LEAST_RUNS and not is_proven:
            return cls(0, False)
        if responses.min() >= 0:
            return cls(1, is_proven)
        return cls(-1 if responses.max() <= 0 else 0, is_proven)

    def holds(self, means: FloatArray, sds_at: Callable[[Array], FloatArray]) -> Array:
        """Whether it holds at each point. `sds_at` is asked only about a mask of doubtful ones."""
        holds = np.full(len(means), bool(self.value))
        is_crossed = self.value * means < 0
        if is_crossed.any() and not self.is_proven:
            holds[is_crossed] = np.abs(means[is_crossed]) < _SURE_SDS * sds_at(is_crossed)
        return holds

    def kept(self, values: FloatArray, holds: Array) -> FloatArray:
        return np.where(holds & (self.value * values < 0), 0.0, values)


def with_sign(means: FloatArray, sign: Sign, model: Surrogate, points: FloatArray) -> FloatArray:
    """A model's means at these points, which were found without their sds, with its sign kept."""
    holds = sign.holds(means, lambda rows: model.predict(points[rows]).sd_observation)
    return sign.kept(means, holds)
