"""Design points: the failing normals that are nearest to the origin, each in its own region.

The iteration is that of Hasofer, Lind, Rackwitz and Fiessler, with the line search of Zhang and Der
Kiureghian (1995). All starts go together, since one call of a model costs as much as many points.
"""

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.reliability.subsets import Excess

_WIDE_SDS, _WIDE_POINTS = (1.5, 2.2, 3.0), 512
_NEAR_STARTS, _WIDE_STARTS = 6, 18
_MOST_ITERATIONS = 15
_DIFFERENCE = 0.01
_STEP_SHARES = np.array([1.0, 0.5, 0.2, 0.05, 0.0])
_LONGEST_STEP = 3.0
_SETTLED = 2e-3  # A distance in sds.


def design_points(
    excess: Excess, failing: FloatArray, is_free: Array, random: np.random.Generator
) -> FloatArray:
    """The nearest comes first, and some may be the same. Only the free coordinates move.

    Subset simulation follows the steepest rise, which may lead past a region that matters more.
    So the starts are some of its `failing` normals, and some that fail in a much wider sample.
    """
    dimensions = failing.shape[1]
    origin = np.zeros((1, dimensions))
    if excess(origin)[0] > 0:
        return origin
    sds = np.repeat(_WIDE_SDS, _WIDE_POINTS)[:, None]
    wide = np.where(is_free, sds, 1.0) * random.standard_normal((len(sds), dimensions))
    wide = wide[excess(wide) > 0]
    near = _nearest_first(np.unique(failing, axis=0))[:_NEAR_STARTS]
    starts = np.vstack([near, random.permutation(wide)[:_WIDE_STARTS]])
    if not len(starts):
        return starts
    return _nearest_first(np.vstack([_settled(excess, starts, is_free), near[:1]]))


def _nearest_first(normals: FloatArray) -> FloatArray:
    return np.asarray(normals[np.square(normals).sum(axis=1).argsort(kind="stable")])


def _settled(excess: Excess, normals: FloatArray, is_free: Array) -> FloatArray:
    """Where the iterations from these starts end, if that is on the boundary of failure."""
    for _ in range(_MOST_ITERATIONS):
        values, gradients = _linearised(excess, normals, is_free)
        slopes = np.maximum(np.linalg.norm(gradients, axis=1), 1e-100)
        directions = gradients / slopes[:, None]
        distances = np.einsum("ij,ij->i", directions, normals) - values / slopes
        steps = (distances[:, None] * directions - normals) * is_free
        lengths = np.linalg.norm(steps, axis=1)
        if lengths.max() < _SETTLED:
            break
        steps *= (_LONGEST_STEP / np.maximum(lengths, _LONGEST_STEP))[:, None]

        trials = normals + _STEP_SHARES[:, None, None] * steps
        misses = np.abs(excess(np.concatenate(trials))).reshape(len(trials), -1) / slopes
        penalties = 2 * np.linalg.norm(normals, axis=1) + 1
        merits = np.square(trials).sum(axis=2) / 2 + penalties * misses
        normals = trials[merits.argmin(axis=0), np.arange(len(normals))]
    return np.asarray(normals[np.abs(excess(normals)) < 5 * _SETTLED * slopes])


def _linearised(
    excess: Excess, normals: FloatArray, is_free: Array
) -> tuple[FloatArray, FloatArray]:
    """The excess at each row and its gradient, by central differences."""
    shifts = _DIFFERENCE * np.eye(normals.shape[1])[is_free]
    stencil = np.vstack([np.zeros(normals.shape[1]), shifts, -shifts])
    values = excess(np.concatenate(normals[:, None] + stencil)).reshape(len(normals), -1)
    above, below = np.hsplit(values[:, 1:], 2)
    gradients = np.zeros_like(normals)
    gradients[:, is_free] = (above - below) / (2 * _DIFFERENCE)
    return values[:, 0], gradients
