"""The radii that pilot chains try, and the best of them."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.domain import scatter
from compexp_dist.designs.region import Region
from compexp_dist.designs.strauss.model import Model
from compexp_dist.errors import RunError
from compexp_dist.ndarrays import Array, FloatArray

# The neighbours that a point would have within the least and the greatest radius, if points did
# not repel.
_MIN_NEIGHBOURS = 0.1
_MAX_NEIGHBOURS = 40.0

_SAMPLE_POINTS = 2048
_SAMPLE_PAIRS = 200_000
_MIN_SAMPLED_CHANCE = 1e-3  # The lowest quantile that so many pairs can give.


class Trial(NamedTuple):
    """The mean of the pilots' criterion at one radius."""

    radius: float
    mean: float
    mcse: float  # From block means, so only a guide.


def trials(pilots: Iterable[Mapping[str, Array]]) -> list[Trial]:
    """Pool the block `means` of the pilots that share a `radius`. The radii come rising."""
    block_means: dict[float, list[float]] = defaultdict(list)
    for pilot in pilots:
        block_means[pilot["radius"].item()].extend(pilot["means"].ravel())
    with np.errstate(invalid="ignore"):
        return [
            Trial(radius, float(np.mean(means)), float(np.std(means, ddof=1) / len(means) ** 0.5))
            for radius, means in sorted(block_means.items())
        ]


def best_trial(criterion: str, tried: Sequence[Trial]) -> int:
    """The position of the trial with the best mean."""
    merits = merit(criterion, np.array([trial.mean for trial in tried]))
    if not np.isfinite(merits).any():
        raise RunError(f"{criterion} is undefined at every radius; choose another pilot.criterion")
    return int(merits.argmax())


def spanning(model: Model, count: int) -> FloatArray:
    """Rising radii, from one that hardly any pair is within, to one that crowds every point.

    They are quantiles of the distance between two independent points of the domain.
    """
    others = max(1, model.total - 1)
    chances = np.geomspace(_MIN_NEIGHBOURS / others, min(_MAX_NEIGHBOURS / others, 0.99), count)
    sampled_chances = np.maximum(chances, _MIN_SAMPLED_CHANCE)
    radii = np.quantile(_sample_squared_distances(model), sampled_chances) ** 0.5
    # Chances too small to sample follow the volume of a ball.
    return _round_radii(radii * (chances / sampled_chances) ** (1 / model.factors))


def _sample_squared_distances(model: Model) -> FloatArray:
    """The main potential's squared distances for random pairs of distinct points of the domain."""
    if model.domain.is_restricted:
        points = np.unique(Region(model.domain).places, axis=0)
    else:
        points = np.empty((_SAMPLE_POINTS, model.factors))
        scatter(model.domain.arrays, stream(0, 0, 1), points)
    first, shift = np.random.default_rng(0).integers(1, len(points), size=(2, _SAMPLE_PAIRS))
    second = (first + shift) % len(points)
    squared = np.zeros(_SAMPLE_PAIRS)
    for column, weight in zip(points.T, model.potentials[0].weights, strict=True):
        squared += weight * (column[first] - column[second]) ** 2
    return squared


def around(radii: FloatArray, best: int, count: int) -> FloatArray:
    """Finer radii, between the two on either side of radii[best].

    At an end of the list, the missing neighbour is one more geometric step out.
    """
    low = radii[best - 1] if best > 0 else radii[0] ** 2 / radii[1]
    high = radii[best + 1] if best + 1 < len(radii) else radii[-1] ** 2 / radii[-2]
    return _round_radii(np.geomspace(low, high, count + 2)[1:-1])


def _round_radii(radii: FloatArray) -> FloatArray:
    """Keep four digits, so that a user can copy a radius into a job file exactly."""
    return np.array([float(f"{radius:.4g}") for radius in radii])
