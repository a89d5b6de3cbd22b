"""Shapley effects of correlated factors (Owen 2014; Song, Nelson and Staum 2016).

The factors become known one by one, and each explains some more of the variance. A factor's effect
is the mean of that gain over all orders. The variance that is left once some are known is half the
mean squared change of the output when only the others are drawn anew.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri
from scipy.stats import qmc

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.ndarrays import FloatArray, IntArray, spread_evenly

_MOST_ROTATIONS = 32
# Fewer would lose the evenness of Sobol points, and more would leave too few orders.
_ROWS_PER_ORDER = 64
_LEAST_PROBABILITY = 2.0**-32  # A Sobol point may lie on a face of the cube.


class ShapleySample:
    """A `FactorSample` in which each row has an order of the factors, and the orders take turns.

    Its blocks are A, B, and for each count from 1 on, so many factors from A with the others drawn
    given those. The last count would give A itself.
    """

    indices = ("shapley",)

    def __init__(self, joint: JointDistribution, rows: int, random: np.random.Generator) -> None:
        self._joint = joint
        factors = len(joint.space)
        sets = 1 if factors <= 3 else max(rows // (2 * factors * _ROWS_PER_ORDER), 1)
        orders = np.vstack([_balanced_orders(factors, random) for _ in range(sets)])
        rows_per_order = 1 << max(round(np.log2(rows / len(orders))), 1)
        count = len(orders) * rows_per_order
        uniform = qmc.Sobol(2 * factors, rng=random).random_base2(int(np.ceil(np.log2(count))))
        normals = ndtri(uniform[:count].clip(_LEAST_PROBABILITY))
        a, b = (joint.scores(half) for half in np.hsplit(normals, 2))
        self._scores = a

        self.blocks = np.empty((factors + 1, count, factors))
        for number, order in enumerate(orders):
            its_rows = slice(number * rows_per_order, (number + 1) * rows_per_order)
            scores = _from_b_to_a(a[its_rows], b[its_rows], order, joint.space.correlation_matrix)
            points = joint.at_scores(np.concatenate([a[its_rows], *scores[:-1]]))
            self.blocks[:, number :: len(orders)] = points.reshape(factors + 1, -1, factors)
        self._positions = np.tile(orders.argsort(axis=1), (rows_per_order, 1))

    def held(self, column: int, coordinates: FloatArray, rows: int) -> FloatArray:
        joint, scores = self._joint, self._scores[:rows]
        gaps = joint.scores_of(column, coordinates)[:, None] - scores[:, column]
        moved = scores + gaps[:, :, None] * joint.space.correlation_matrix[column]
        points = joint.at_scores(np.concatenate(moved)).reshape(moved.shape)
        points[:, :, column] = coordinates[:, None]
        return points

    def estimates(self, standardised: FloatArray) -> FloatArray:
        at_a, rows = standardised[0], standardised.shape[1]
        unexplained = np.square(np.concatenate([standardised[1:], [at_a]]) - at_a)
        gains = -np.diff(unexplained, axis=0)  # (position, row, column)
        sums = gains[self._positions[:rows].T, np.arange(rows)].sum(axis=1)
        totals = sums.sum(axis=0)
        return np.asarray(sums / np.where(totals, totals, 1))[None]


def _balanced_orders(factors: int, random: np.random.Generator) -> IntArray:
    """Rotations of a random order, and their reverses. Each factor comes early as often as late,
    and before any other as often as after it. Three factors have no other orders."""
    order = random.permutation(factors)
    rotations = np.array([np.roll(order, n) for n in spread_evenly(factors, _MOST_ROTATIONS)])
    return np.vstack([rotations, rotations[:, ::-1]])


def _from_b_to_a(a: FloatArray, b: FloatArray, order: IntArray, matrix: FloatArray) -> FloatArray:
    """Scores as (count, row, factor). The first `count` factors of the order have those of A, and
    the others are drawn given them, with the innovations of B."""
    lower = np.linalg.cholesky(matrix[np.ix_(order, order)])
    innovations = solve_triangular(lower, (a - b)[:, order].T, lower=True)
    steps = innovations[:, :, None] * lower[order.argsort()].T[:, None, :]
    return np.asarray(b + np.concatenate([0 * steps[:1], steps.cumsum(axis=0)]))
