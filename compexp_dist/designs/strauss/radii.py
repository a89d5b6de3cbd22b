"""The radii that pilot chains try, and the best of them."""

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

# The neighbours that a point would have within the radius, if points did not repel.
_FEWEST, _MOST = 0.1, 40.0
_PAIRS, _RAREST = 200_000, 1e-3


class Trial(NamedTuple):
    radius: float
    mean: float
    mcse: float  # From block means, so only a guide.


def trials(pilots: Iterable[Mapping[str, Array]]) -> list[Trial]:
    """By rising radius, from each pilot's `radius` and block `means`."""
    blocks: dict[float, list[float]] = {}
    for pilot in pilots:
        blocks.setdefault(pilot["radius"].item(), []).extend(pilot["means"].ravel())
    with np.errstate(invalid="ignore"):
        return [
            Trial(radius, float(np.mean(means)), float(np.std(means, ddof=1) / len(means) ** 0.5))
            for radius, means in sorted(blocks.items())
        ]


def best_trial(criterion: str, tried: Sequence[Trial]) -> int:
    merits = merit(criterion, np.array([trial.mean for trial in tried]))
    if not np.isfinite(merits).any():
        raise RunError(f"{criterion} is undefined at every radius; choose another pilot.criterion")
    return int(merits.argmax())


def spanning(model: Model, count: int) -> FloatArray:
    """Rising radii, from one that hardly any pair is within, to one that crowds every point."""
    others = max(1, model.total - 1)
    chances = np.geomspace(_FEWEST / others, min(_MOST / others, 0.99), count)
    places = np.empty((2048, model.factors))
    if model.domain.is_restricted:
        places = np.unique(Region(model.domain).places, axis=0)
    else:
        scatter(model.domain.arrays, stream(0, 0, 1), places)
    first, shift = np.random.default_rng(0).integers(1, len(places), size=(2, _PAIRS))
    squared = np.zeros(_PAIRS)
    for column, weight in zip(places.T, model.potentials[0].weights, strict=True):
        squared += weight * (column[first] - column[(first + shift) % len(places)]) ** 2
    # Chances too small to sample follow the volume of a ball.
    sampled = np.maximum(chances, _RAREST)
    return _rounded(
        np.quantile(squared, sampled) ** 0.5 * (chances / sampled) ** (1 / model.factors)
    )


def around(radii: FloatArray, best: int, count: int) -> FloatArray:
    """Radii between the neighbours of the best so far."""
    low = radii[best - 1] if best else radii[0] ** 2 / radii[1]
    high = radii[best + 1] if best + 1 < len(radii) else radii[-1] ** 2 / radii[-2]
    return _rounded(np.geomspace(low, high, count + 2)[1:-1])


def _rounded(radii: FloatArray) -> FloatArray:
    """To four digits, so that a user can copy one into a job file exactly."""
    return np.array([float(f"{radius:.4g}") for radius in radii])
