"""Outputs that can be exactly at a limit. Such a run meets it, but a smooth model wavers there."""

import numpy as np

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import Array, FloatArray

_STEPS = 10.0 ** -np.arange(7)
_LEAST_RUNS = 5  # Fewer may be round numbers by chance.
_MOST_CHANCE_TIES = 2
_CLEAR_SHARE = 0.01  # A model can tell a tie from a failure that is this share of the span away.


def between_steps(limit: Limit, responses: FloatArray, joint: JointDistribution) -> Limit:
    """The limit for a smooth model of an output that moves in steps, since all its factors do.

    An end that is at a step goes half way to the next.
    """
    if len(responses) >= _LEAST_RUNS and not joint.is_smooth.any():
        for step in _STEPS[np.ptp(responses) >= _STEPS].tolist():
            if _are_multiples(responses, step).all():
                low, high = step / 2 * _are_multiples(np.array([limit.low, limit.high]), step)
                return limit._replace(low=limit.low - low, high=limit.high + high)
    return limit


def plateau_runs(limit: Limit, responses: FloatArray, joint: JointDistribution) -> int:
    """How many runs are exactly at the limit, if that leaves a model no way to count failures."""
    if len(np.unique(responses)) < 2:
        return 0
    margins = between_steps(limit, responses, joint).margins(responses)
    is_unclear = (limit.margins(responses) == 0) & (margins < _CLEAR_SHARE * np.ptp(responses))
    count = int(is_unclear.sum())
    return 0 if joint.is_smooth.any() and count <= _MOST_CHANCE_TIES else count


def _are_multiples(values: FloatArray, step: float) -> Array:
    counts = np.nan_to_num(values, posinf=0, neginf=0) / step
    return np.asarray(np.abs(counts - counts.round()) < 1e-6)
