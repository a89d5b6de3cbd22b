"""Where the first runs of a study of failures go: much further out than the factors usually do."""

import math

import numpy as np
from scipy.special import ndtr

from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor

# The runs' mean squared distance from the centre, in sds, exceeds the factors' own by this. Two
# factors then reach 5 sds each, and very many still reach 1.7.
_MORE_SQUARED_DISTANCE = 44 / 3


def first_run_count(factors: int) -> int:
    return 2 * factors + 8


def widened(factor: Factor, factors: int) -> Factor:
    """The range that the runs fill evenly in the place of a distribution, among so many factors."""
    if not isinstance(factor, Distributed):
        return factor
    reach = math.sqrt(3 * (1 + _MORE_SQUARED_DISTANCE / max(factors, 2)))
    low, high = factor.from_unit(ndtr(np.array([-reach, reach]))).tolist()
    return Factor(factor.name, low, high, factor.as_range(np.array([low, high])).log)
