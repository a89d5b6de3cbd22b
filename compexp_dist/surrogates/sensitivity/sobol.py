"""Sobol indices of independent factors.

First-order indices are as in Saltelli et al. (2010), and total ones as in Jansen (1999).
"""

import numpy as np
from scipy.stats import qmc

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.ndarrays import FloatArray


class SobolSample:
    """A `FactorSample` whose blocks are A, B, and for each factor A with that column from B."""

    indices = ("first", "total")

    def __init__(self, joint: JointDistribution, rows: int, random: np.random.Generator) -> None:
        factors = len(joint.space)
        uniform = qmc.Sobol(2 * factors, rng=random).random(rows)
        a, b = map(joint.at_probabilities, np.hsplit(uniform, 2))
        mixed = (np.where(is_own, b, a) for is_own in np.eye(factors, dtype=bool))
        self.blocks = np.array([a, b, *mixed])

    def held(self, column: int, coordinates: FloatArray, rows: int) -> FloatArray:
        points = np.tile(self.blocks[0, :rows], (len(coordinates), 1, 1))
        points[:, :, column] = coordinates[:, None]
        return points

    def estimates(self, standardised: FloatArray) -> FloatArray:
        at_a, at_b, at_mixed = standardised[0], standardised[1], standardised[2:]
        changes = at_mixed - at_a
        first = np.einsum("krp,rp->kp", changes, at_b) / len(at_a)
        total = np.einsum("krp,krp->kp", changes, changes) / (2 * len(at_a))
        return np.array([first, total])
