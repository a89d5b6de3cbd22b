"""Whether the model, at its best, fits one output's measurements."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from compexp_dist.calibration.emulated import Predicted
from compexp_dist.calibration.likelihood import Nuisance, OutputLikelihood
from compexp_dist.calibration.marginal import density
from compexp_dist.ndarrays import FloatArray, IntArray

LEAST_FOR_NOISE = 5  # Fewer measurements say little of their own noise.

_UNLIKELY = 1e-3
_MOST_ERROR_SCALE = 1.5  # The emulator's error may not grow further to hide a misfit.
_GUESSED_NOISE = 0.05  # As a share of the output's sd, where too few measurements show it.
# A discrepancy shows if it raises the log-likelihood by so much, at the best of these sizes of it
# and of any estimated noise. The sizes are multiples of the residuals' rms and of the noise's sd.
_PATTERN_GAIN = 7.0
_DISCREPANCY_SIZES, _NOISE_SIZES = (
    (0.3, 0.6, 1.2, 3.0),
    (1.0, 0.9, 0.75, 0.5, 0.25, 0.1, 0.02, 0.003),
)
_PATTERN_DRAWS = 4
_OWN_ERRORS = 1.5  # Misses within so many of the emulator's own error are smooth by right.


class FitCheck(NamedTuple):
    rmse: float  # Of the best draw's predictions.
    misfits: FloatArray  # Each draw's chi-square.
    exact_misfits: FloatArray  # The same if the emulator had no error.
    has_pattern: bool
    emulator_widening: float  # How many times wider the posterior is for the emulator's error.


def fit_check(output: OutputLikelihood, normal: FloatArray, nuisance: Nuisance) -> FitCheck:
    """`normal` and `nuisance` are of some draws from the posterior."""
    measurements, predicted = output.measurements, output.predicted(normal)
    nuisance = nuisance._replace(error_scale=nuisance.error_scale.clip(max=_MOST_ERROR_SCALE))
    judged = nuisance
    if not measurements.noise.is_given and len(measurements) < LEAST_FOR_NOISE:
        judged = nuisance._replace(noise=np.full(len(normal), _GUESSED_NOISE * output.spread))
    misfits = output.density(predicted, judged).misfit

    residuals = measurements.arranged(measurements.values) - predicted.means
    rmses = np.sqrt(np.square(residuals[:, measurements.is_present]).mean(axis=1))
    best = np.argsort(-output.density(predicted, nuisance).log_density)[:_PATTERN_DRAWS]
    has_pattern = not output.has_discrepancy and _has_pattern(
        output,
        Predicted(*(part[best] for part in predicted)),
        _of_draws(nuisance, best),
        rmses[best],
    )
    return FitCheck(
        rmse=float(rmses.min()),
        misfits=misfits,
        exact_misfits=output.density(predicted, _without_emulator_error(judged)).misfit,
        has_pattern=has_pattern,
        emulator_widening=_emulator_widening(output, predicted, nuisance, int(best[0])),
    )


def is_too_far(misfits: FloatArray, measurements: int) -> bool:
    """Whether even the least of these chi-squares is unlikely."""
    return bool(chdtrc(measurements, misfits.min()) < _UNLIKELY)


def _without_emulator_error(nuisance: Nuisance) -> Nuisance:
    return nuisance._replace(error_scale=0 * nuisance.error_scale)


def _of_draws(nuisance: Nuisance, rows: IntArray) -> Nuisance:
    return Nuisance(*(values[rows] for values in nuisance))


def _has_pattern(
    output: OutputLikelihood, predicted: Predicted, nuisance: Nuisance, rmses: FloatArray
) -> bool:
    """Whether the residuals are alike along the axis or between repeats, as no noise would be."""
    is_present = output.measurements.is_present.any(axis=2)
    own_variances = np.square(predicted.loadings).sum(axis=3) + predicted.variances
    own_error = np.sqrt(own_variances[:, is_present].mean())
    if len(output.measurements) < 2 or rmses.min() < _OWN_ERRORS * own_error:
        return False
    noise_sizes = (1.0,) if output.measurements.noise.is_given else _NOISE_SIZES

    def greatest_log_density(discrepancy_sizes: tuple[float, ...]) -> float:
        variants = (
            nuisance._replace(noise=noise * nuisance.noise, discrepancy=size * rmses)
            for noise, size in itertools.product(noise_sizes, discrepancy_sizes)
        )
        return float(np.max([output.density(predicted, one).log_density for one in variants]))

    return bool(
        greatest_log_density(_DISCREPANCY_SIZES) - greatest_log_density((0,)) > _PATTERN_GAIN
    )


def _emulator_widening(
    output: OutputLikelihood, predicted: Predicted, nuisance: Nuisance, best: int
) -> float:
    """The draws' predictions differ from the best by so many more sds if the emulator is exact."""
    differences = predicted.means - predicted.means[best]
    differences = np.broadcast_to(
        differences, (len(differences), *output.measurements.is_present.shape)
    )
    without, with_error = (
        np.median(density(differences, output.errors(predicted, one)).misfit)
        for one in (_without_emulator_error(nuisance), nuisance)
    )
    return float(np.sqrt(without / with_error)) if with_error > 0 else 1.0
