"""Iterated MINQUE: the prior that gives itself back as the estimate, which is the REML estimate."""

from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.progress_log import ProgressLog
from compexp_dist.variogram.definite import is_definite
from compexp_dist.variogram.layout import Layout
from compexp_dist.variogram.minque import GivenPrior

_MAX_ROUNDS, _HALVINGS = 60, 20
_SETTLED, _ROUNDING = 1e-8, 1e-9


class Iteration(NamedTuple):
    estimator: GivenPrior
    rounds: int
    converged: bool


def iterated(layout: Layout, yields: FloatArray) -> Iteration:
    """Taking each estimate for the next prior is Fisher scoring, which may circle for ever.

    So a step is Newton's where that leads uphill, and is halved until the likelihood rises.
    """
    residuals = layout.residuals(yields)
    residuals /= residuals.std()
    estimator = GivenPrior(layout, np.eye(len(layout.components))[0])
    note = ProgressLog("Iterating the prior")
    for done in range(1, _MAX_ROUNDS + 1):
        note(f"round {done} of at most {_MAX_ROUNDS}")
        change = estimator.estimate(residuals) - estimator.prior
        if np.abs(change).max() <= _SETTLED:
            return Iteration(estimator, done, True)
        if np.linalg.eigvalsh(curvature := estimator.curvature(residuals))[0] > 0:
            change[:] = np.linalg.solve(curvature, estimator.equations @ change)
        floor = estimator.log_likelihood(residuals) - _ROUNDING
        tried = (GivenPrior(layout, estimator.prior + change / 2**i) for i in range(_HALVINGS))
        sound = (found for found in tried if is_definite(layout, found.prior))
        if not (better := next((e for e in sound if e.log_likelihood(residuals) > floor), None)):
            break
        estimator = better
    return Iteration(estimator, done, False)
