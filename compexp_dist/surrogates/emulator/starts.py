"""The parameters from which the search for a mode starts."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Parameters
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.parameter_posterior import Mode, ParameterPosterior

# Pairs of a shift in the logarithms of all the thetas, and a logarithm of the nugget.
_SCAN = (-2, -12), (0, -9), (2, -9), (-2, -5), (0, -3)
_TRANSFORM_SHAPES = {"none": [0.0], "power": [0.0, 0.5, 0.9], "shifted_log": [-1.0, 1.0, 3.0]}
_LEAST_SPAN = 1e-6


def unit_log_thetas(features: Features) -> FloatArray:
    """The logarithms of the thetas at which the runs span one length along each factor."""
    spans = np.where(features.is_ordered, np.ptp(features.dataset.points, axis=0), 1.0)
    return np.asarray(-2 * np.log(np.where(spans, spans, 1).clip(_LEAST_SPAN)))


def mode_from_scan(
    features: Features, candidates: Sequence[Candidate], near: Mode | None = None
) -> Mode:
    """The mode that is reached from the best of a few starts of each of these candidates.

    The starts have equal thetas, or else the parameters of the mode `near`.
    """
    posteriors = [ParameterPosterior(features, candidate) for candidate in candidates]
    starts = [
        (posterior, start)
        for posterior in posteriors
        for start in _starts(features, posterior, near)
    ]
    posterior, start = max(starts, key=lambda pair: pair[0].log_density(pair[1]))
    return posterior.mode(start)


def _starts(
    features: Features, posterior: ParameterPosterior, near: Mode | None
) -> Iterator[FloatArray]:
    level = unit_log_thetas(features)
    log_factors = math.log(len(level))
    # In the radial form, the gaps along all the factors add up.
    crowding = log_factors if posterior.candidate.form == "radial" else 0.0
    for shift, log_nugget in _SCAN:
        start = posterior.prior.centre.copy()
        named = Parameters.of(start)
        named.log_theta[:] = level + shift + 1 - crowding
        named.weight[:] = -log_factors / 2
        named.log_nugget[:] = log_nugget
        yield start
    if near:
        for shape in _TRANSFORM_SHAPES[posterior.candidate.transform]:
            start = near.parameters.copy()
            Parameters.of(start).shape[:] = shape
            yield start


def mode_from_shifts(
    posterior: ParameterPosterior, base: FloatArray, shifts: Sequence[float]
) -> Mode:
    """The mode that is reached from the best of these shifts in the logarithms of the thetas."""
    starts = []
    for shift in shifts:
        starts.append(base.copy())
        Parameters.of(starts[-1]).log_theta[:] += shift
    return posterior.mode(max(starts, key=posterior.log_density))
