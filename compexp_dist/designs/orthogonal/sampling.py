"""The second stage of two-stage sampling (Jourdan 2002, section 3.2): a point in each run's cell.

An array cuts the unit cube into cells, with a slice for each level of each factor. A run's point
lies at its cell's lower "corner", at its "centre", or at "random" within it. "ends" spreads the
levels evenly from 0 to 1. "latin" is an array-based Latin hypercube, with points at their strata's
centres.
"""

from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Discrete

SAMPLINGS = ("corner", "centre", "ends", "random", "latin")
_OPTIMIZE_CAN = 'kind = "optimize" can'


def check_levels(space: Space, levels: Sequence[int]) -> None:
    """Raise InputError unless each factor's values can stand for its levels, all equally often."""
    space.refuse_mixture("an orthogonal array", _OPTIMIZE_CAN)
    space.refuse_correlations("an orthogonal array", _OPTIMIZE_CAN)
    for factor, array_levels in zip(space, levels, strict=True):
        if not factor.levels:  # It is continuous.
            continue
        can_skip_values = factor.levels > array_levels and not isinstance(factor, Category)
        if array_levels % factor.levels != 0 and not can_skip_values:
            raise InputError(
                f"{factor.name} has {factor.levels:,} values, which an array of {array_levels} "
                "levels cannot use equally often; change levels, or the factor. "
                f"With any number, {_OPTIMIZE_CAN}"
            )


def sampled(
    runs: IntArray,
    levels: Sequence[int],
    sampling: str,
    relabel: bool,
    seed: int,
    space: Space | None = None,
) -> FloatArray:
    """A point of the unit cube for each of an array's runs, which are (run, factor).

    `relabel` first permutes each factor's levels at random, which keeps the strength. A factor of
    `space` that has no more values than levels, or has an infinite end, cannot follow every choice
    of `sampling`.
    """
    runs = runs.astype(np.int64)  # Bytes would overflow.
    label_random, point_random = map(np.random.default_rng, np.random.SeedSequence(seed).spawn(2))
    if relabel:
        labels = [label_random.permutation(count) for count in levels]
        runs = np.column_stack([new[column] for new, column in zip(labels, runs.T, strict=True)])
    points = _points_in_cells(runs, np.array(levels), sampling, point_random)

    for j, factor in enumerate(space or ()):
        if isinstance(factor, Discrete) and factor.levels <= levels[j]:
            # The level alone decides the value.
            points[:, j] = factor.place_at(runs[:, j] * factor.levels // levels[j])
        elif factor.levels:
            # A point on the border between two values takes the upper, despite rounding.
            points[:, j] = factor.placed(np.nextafter(points[:, j], 1))
        elif not factor.is_bounded and sampling in ("corner", "ends"):
            # The value at 0 or 1 would be infinite, so the cells' centres are used.
            points[:, j] = (runs[:, j] + 0.5) / levels[j]
    return points


def _points_in_cells(
    runs: IntArray, levels: IntArray, sampling: str, random: np.random.Generator
) -> FloatArray:
    if sampling == "ends":
        return np.asarray(runs / (levels - 1))
    if sampling == "latin":
        # The runs' ranks in each factor, with ties between equal levels broken at random.
        strata = (runs + random.random(runs.shape)).argsort(axis=0).argsort(axis=0)
        return np.asarray((strata + 0.5) / len(runs))
    if sampling == "random":
        return np.asarray((runs + random.random(runs.shape)) / levels)
    if sampling == "centre":
        return np.asarray((runs + 0.5) / levels)
    return np.asarray(runs / levels)
