"""The radii that pilot chains try."""

import numpy as np

from compexp_dist.compiled.random import stream
from compexp_dist.designs.domain import arrays_of, scatter
from compexp_dist.designs.region import region_of
from compexp_dist.designs.strauss.model import Model
from compexp_dist.ndarrays import FloatArray

# The neighbours that a point would have within the radius, if points did not repel.
_FEWEST, _MOST = 0.1, 40.0
_PAIRS, _RAREST = 200_000, 1e-3


def spanning(model: Model, count: int) -> FloatArray:
    """Rising radii, from one that hardly any pair is within, to one that crowds every point."""
    others = max(1, model.total - 1)
    chances = np.geomspace(_FEWEST / others, min(_MOST / others, 0.99), count)
    places = np.empty((2048, model.factors))
    if model.domain.is_restricted:
        places = np.unique(region_of(model.domain).places, axis=0)
    else:
        scatter(arrays_of(model.domain), stream(0, 0, 1), places)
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
