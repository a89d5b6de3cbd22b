"""Iterated MINQUE: the prior that gives itself back as the estimate, which is the REML estimate."""

from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.variogram.definite import is_definite
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.minque import GivenPrior

_MAX_ROUNDS = 60
_MAX_HALVINGS = 20
_TOLERANCE = 1e-8  # Between the estimate and its prior, for yields of variance 1.
_ROUNDING = 1e-9  # A log-likelihood that falls by less than this has not fallen.


class Iteration(NamedTuple):
    estimator: GivenPrior
    rounds: int
    converged: bool


def iterated(layout: Layout, yields: FloatArray) -> Iteration:
    """Improve the prior, from the identity on, until the estimate equals it.

    Taking each estimate for the next prior is Fisher scoring, which may circle for ever. So a step
    is Newton's where that leads uphill, and is halved until the likelihood rises.
    """
    residuals = layout.residuals(yields)
    residuals /= residuals.std()
    estimator = GivenPrior.identity(layout)
    log_progress = ProgressLog("Iterating the prior")
    for rounds in range(1, _MAX_ROUNDS + 1):
        log_progress(f"round {rounds} of at most {_MAX_ROUNDS}")
        step = estimator.estimate(residuals) - estimator.prior
        if np.abs(step).max() <= _TOLERANCE:
            return Iteration(estimator, rounds, converged=True)
        curvature = estimator.curvature(residuals)
        if np.linalg.eigvalsh(curvature)[0] > 0:
            step = np.asarray(np.linalg.solve(curvature, estimator.equations @ step), np.float64)
        better = _line_search(estimator, step, residuals)
        if better is None:
            break
        estimator = better
    return Iteration(estimator, rounds, converged=False)


def _line_search(start: GivenPrior, step: FloatArray, residuals: FloatArray) -> GivenPrior | None:
    """Halve a step until its prior is positive definite and no less likely. None if it never is."""
    floor = start.log_likelihood(residuals) - _ROUNDING
    for halvings in range(_MAX_HALVINGS):
        prior = start.prior + step / 2**halvings
        if is_definite(start.layout, prior):
            candidate = GivenPrior(start.layout, prior)
            if candidate.log_likelihood(residuals) > floor:
                return candidate
    return None
