"""What an output may do beyond its runs, where a Gaussian process cannot be taken at its word.

Far from the runs a process returns to its mean, and a transform may rule a limit out altogether.
A simulator usually goes on as it began. So where no run has broken a limit, and the model is unsure
out there, the interval reaches as far as an exponential tail of the output would put it.
"""

import math

import numpy as np
from scipy.special import ndtr

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.proposal import wide_sd
from compexp_dist.reliability.subsets import LEAST_PROBABILITY
from compexp_dist.surrogates.protocols import Surrogate

# The tail's rate is that between two quantiles. About so many runs lie beyond the further.
_NEAR_SHARE, _RUNS_BEYOND, _FAR_SHARES = 0.25, 2, (0.005, 0.1)
_SURE_SD = 0.25  # As a share of the tail's scale.
_WIDE_POINTS = 256


def extrapolated_probability(
    joint: JointDistribution,
    limit: Limit,
    surrogate: Surrogate,
    normals: FloatArray,
    values: FloatArray,
) -> float:
    """The probability by that tail, or 0 if the model needs no such check.

    `values` are the model's means at a sample of `normals`.
    """
    far_share = float(np.clip(_RUNS_BEYOND / len(surrogate.points), *_FAR_SHARES))
    total = 0.0
    for sign, end in ((-1, limit.low), (1, limit.high)):
        near, far = np.quantile(sign * values, [1 - _NEAR_SHARE, 1 - far_share]).tolist()
        is_unbroken = math.isfinite(end) and (sign * surrogate.responses <= sign * end).all()
        if not is_unbroken or far <= near:
            continue
        scale = (far - near) / math.log(_NEAR_SHARE / far_share)
        probability = far_share * math.exp(-max(sign * end - far, 0) / scale)
        sd = wide_sd(max(probability, LEAST_PROBABILITY), normals.shape[1])
        far_out = surrogate.predict(joint.at_normals(sd * normals[:_WIDE_POINTS]))
        if np.median(far_out.sd) > _SURE_SD * scale:
            total += probability
    return min(total, _chance_outside(joint, surrogate.points))


def _chance_outside(joint: JointDistribution, runs: FloatArray) -> float:
    """A bound on the chance that any continuous factor lies outside the span of these runs."""
    total = 0.0
    for k in np.flatnonzero(joint.is_smooth).tolist():
        low, high = joint.scores_of(k, np.array([runs[:, k].min(), runs[:, k].max()]))
        total += float(ndtr(low) + ndtr(-high))
    return total
