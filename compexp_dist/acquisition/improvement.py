"""The expected improvement on the best run (Jones, Schonlau and Welch 1998), in logarithms."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import erfcx, logsumexp

from compexp_dist.acquisition.belief import PendingPosterior
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess

_FAR = 1e3


def log_excess(scores: FloatArray) -> FloatArray:
    """ln E max(score + Z, 0) for a standard normal Z. It does not underflow."""
    size = np.abs(scores)
    near = np.minimum(
        size, _FAR
    )  # Beyond, the ratio below is all rounding, and falls as 1 / size^2.
    ratio = 1 - near * math.sqrt(math.pi / 2) * erfcx(near / math.sqrt(2))
    tail = (
        np.log(ratio)
        - 2 * np.log(np.maximum(size / _FAR, 1))
        - (size**2 + math.log(2 * math.pi)) / 2
    )
    with np.errstate(divide="ignore"):
        return np.asarray(np.logaddexp(tail, np.log(np.maximum(scores, 0))))


class Improvement:
    """Each member's is taken on its own scale, and brought to the response's by the slope there.

    The runs that are `chosen` count as done, with their predicted values. Those that `failed`
    count as seen, or they would look worth a try for ever.
    """

    def __init__(
        self,
        members: Sequence[GaussianProcess],
        sign: float,
        chosen: FloatArray,
        failed: FloatArray,
    ) -> None:
        """`sign` is 1 to maximise, and -1 to minimise."""
        self._parts = []
        for member in members:
            belief, up = (
                PendingPosterior(member, np.vstack([failed, chosen])),
                sign * np.sign(member.transform.unit),
            )
            means = up * belief.predict(np.vstack([member.points, chosen]))[0]
            log_slope = member.log_slopes[means[: len(member.points)].argmax()]
            self._parts.append((belief, up, means.max(), log_slope))

    def __call__(self, points: FloatArray, doubt: float = 1.0) -> FloatArray:
        """`doubt` multiplies every sd. A small one trusts the mean."""
        logs = []
        for belief, up, best, log_slope in self._parts:
            mean, sd = belief.predict(points)
            sd = np.maximum(doubt * sd, 1e-100)
            logs.append(log_excess((up * mean - best) / sd) + np.log(sd) - log_slope)
        return np.asarray(logsumexp(logs, axis=0))
