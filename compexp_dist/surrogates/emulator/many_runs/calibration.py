"""From what the two processes say at a point to its mean and variance.

The settings come from runs that are left out, so the intervals hold whichever kernel is true.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.forecast import student_quantile
from compexp_dist.surrogates.emulator.many_runs.local_fit import StudentFit, fit_student

_CONFIDENCE, _COVERAGE = 0.95, 0.955  # Intervals of the first are sized to hold the second.
# The local mean is used if it raises the log-likelihood by this much, unless it raises the squared
# error too, by so many standard errors.
_LEAST_GAIN, _MOST_LOSS = 4.0, 2.0
_NEAR_SHARES = (0.0, 0.3, 0.6, 0.9, 0.99, 0.9999)
_LEAST_VARIANCE = 1e-60


class Parts(NamedTuple):
    """The fields of `Kriged`, the pure error, and the fields of `Variances`, at some points."""

    local_mean: FloatArray
    local_variance: FloatArray
    misfit: FloatArray
    mean_square: FloatArray
    pure_error: FloatArray
    of_coefficients: FloatArray
    beyond_basis: FloatArray


class Moments(NamedTuple):
    correction: FloatArray  # What is added to the global mean.
    variance: FloatArray  # Without the nugget.
    nugget: FloatArray  # Its variance.


class Calibration(NamedTuple):
    uses_neighbours: float  # 1 if the local mean is added. If 0, the residuals count as noise.
    local_nugget: float
    # The variance of the residuals at a point is the first, plus the second times the estimate
    # from its nearest runs.
    usual_variance: float
    near_weight: float
    # The global process's own variances count as far as they exceed all those among the runs.
    # So the intervals widen in gaps, where no run can check them.
    sigma2: float
    nugget_variance: float
    most_of_coefficients: float
    most_beyond_basis: float

    def moments(self, parts: Parts) -> Moments:
        if self.uses_neighbours:
            scale = self.usual_variance + self.near_weight * parts.misfit
            smooth, nugget = scale * parts.local_variance, scale * self.local_nugget
        else:
            nugget = self.usual_variance + self.near_weight * parts.mean_square
            smooth = np.zeros_like(nugget)
        # Where few points are run many times, the errors of leaving one out say little of noise.
        noise = np.maximum(nugget, parts.pure_error)
        in_gaps = self.nugget_variance * (parts.of_coefficients - self.most_of_coefficients).clip(0)
        in_gaps += self.sigma2 * (parts.beyond_basis - self.most_beyond_basis).clip(0)
        variance = smooth + noise * parts.of_coefficients + in_gaps
        return Moments(self.uses_neighbours * parts.local_mean, variance, noise)


def calibrate(
    residuals: FloatArray, parts: Parts, local_nugget: float, sigma2: float, nugget: float
) -> Calibration:
    """The arguments are of runs that are left out, and then of the global process's kernel."""
    most_variances = float(parts.of_coefficients.max()), float(parts.beyond_basis.max())
    start = Calibration(0.0, local_nugget, 1.0, 0.0, sigma2, sigma2 * nugget, *most_variances)
    without, likelihood_without = _likeliest(start, residuals, parts)
    with_local, likelihood = _likeliest(start._replace(uses_neighbours=1.0), residuals, parts)
    losses = (residuals - parts.local_mean) ** 2 - residuals**2
    is_worse = losses.sum() > _MOST_LOSS * losses.std() * np.sqrt(len(losses))
    is_likelier = likelihood > likelihood_without + _LEAST_GAIN
    best = with_local if is_likelier and not is_worse else without

    correction, variance, nuggets = best.moments(parts)
    totals = variance + nuggets + _LEAST_VARIANCE
    half_widths = student_quantile(_CONFIDENCE, nuggets / totals, len(totals)) * np.sqrt(totals)
    factor = float(np.quantile(np.abs(residuals - correction) / half_widths, _COVERAGE)) ** 2
    return best._replace(
        usual_variance=factor * best.usual_variance, near_weight=factor * best.near_weight
    )


def _likeliest(
    start: Calibration, residuals: FloatArray, parts: Parts
) -> tuple[Calibration, float]:
    """The likeliest mix of the usual variance and the near one, and its log-likelihood."""

    def fit(calibration: Calibration) -> StudentFit:
        correction, variance, nugget = calibration.moments(parts)
        return fit_student(residuals - correction, variance + nugget + _LEAST_VARIANCE)

    usual = fit(start).squared_scale
    mixes = [start._replace(usual_variance=(1 - s) * usual, near_weight=s) for s in _NEAR_SHARES]
    best = max(mixes, key=lambda mix: fit(mix).log_likelihood)
    return best, fit(best).log_likelihood
