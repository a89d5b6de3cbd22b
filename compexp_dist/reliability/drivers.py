"""Which factors drive a failure: those whose law among the failures differs most from their own.

Where the boundary is a plane in the normal scores, a factor's share is the square of its direction
cosine, as in the first-order reliability method. A factor that only goes along with another has
none (Der Kiureghian 2005). One that fails at both of its ends counts by its wider spread.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.sampling import BLOCK_POINTS, STREAMS, Survey, own_scores

NEGLIGIBLE = 1e-100  # The square of a lesser chance may underflow.
_NOISE_SDS = 2.0  # So many standard errors of a variance may be chance.


class Drivers(NamedTuple):
    """Arrays as (event, factor). They are NaN for an event that no point has shown."""

    shares: FloatArray
    shifts: FloatArray  # The factor's mean score among the failures.


def drivers_of(joint: JointDistribution, pooled: Survey) -> Drivers:
    """`pooled` is the mean of all the streams' surveys."""
    chances = np.where(pooled.chances > NEGLIGIBLE, pooled.chances, np.nan)[:, None]
    shifts = pooled.scores / chances
    squared_means = np.square(own_scores(joint, shifts))
    usual_variances = np.linalg.inv(joint.space.correlation_matrix).diagonal()
    inverse_counts = pooled.squared_chances[:, None] / chances / chances / (STREAMS * BLOCK_POINTS)
    allowed_variances = usual_variances * (1 + _NOISE_SDS * np.sqrt(2 * inverse_counts))
    widening = np.maximum(pooled.own_squares / chances - squared_means - allowed_variances, 0)
    weights = squared_means + widening
    return Drivers(weights / weights.sum(axis=1, keepdims=True).clip(1e-300), shifts)
