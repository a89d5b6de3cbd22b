"""The ergodic mean and its diagnostics (Vehtari, Gelman, Simpson, Carpenter and Buerkner 2021).

The MCSE is the Monte Carlo standard error of the mean. The ESS, or effective sample size, is the
number of independent draws that would have that error. R-hat is near 1 if the chains agree.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.stats import diagnostics
from compexp_dist.stats.condensed import Condensed

_MAX_RHAT = 1.01
_MIN_ESS = 400
_MIN_DRAWS = 8  # Shorter chains get a mean and nothing more.
_MIN_RHAT_DRAWS = 4  # Each half of a chain needs a variance.
_RHAT_CEILING = 1e6  # R-hat can be infinite, which JSON cannot hold.

Verdict = Literal["converged", "disagree", "few_draws", "never_moved", "constant", "undefined"]


@dataclass(frozen=True)
class Summary:
    """The mean of one trace, with its diagnostics. A figure that the draws cannot give is None."""

    verdict: Verdict
    mean: float | None = None
    mcse: float | None = None
    ci: tuple[float, float] | None = None
    ess: float | None = None
    rhat: float | None = None


def summarise(groups: Sequence[Condensed], confidence: float, is_constant: bool = False) -> Summary:
    """Pool independent groups of chains, each weighted by its number of draws.

    `is_constant` says that the law itself fixes the quantity, but for rounding.
    """
    if any(group.undefined_draws for group in groups):
        return Summary("undefined")
    least = min(group.least for group in groups)
    greatest = max(group.greatest for group in groups)
    if is_constant:
        return Summary("constant", float(least))
    if least == greatest and max(group.draws for group in groups) >= _MIN_DRAWS:
        # Its error would be 0, which a stuck chain earns as easily as a perfect one.
        return Summary("never_moved", float(least))

    weights = np.array([group.chains * group.draws for group in groups], np.float64)
    weights /= weights.sum()
    means = np.array([group.mean for group in groups])
    mean = float(weights @ means)
    if min(group.draws for group in groups) < _MIN_DRAWS:
        return Summary("few_draws", mean)
    mcse = math.hypot(*(weights * [_mcse(group) for group in groups]))
    if not mcse > 0:
        return Summary("disagree", mean)

    variances = np.array([group.variance for group in groups])
    pooled_variance = weights @ (variances + (means - mean) ** 2)
    ess = float(pooled_variance / mcse**2)
    rhat = _pooled_rhat([group.thinned for group in groups])
    # The error is itself estimated, from autocorrelations over a few times the chain's memory.
    degrees_of_freedom = max(1.0, ess / 4)
    half_width = mcse * float(stdtrit(degrees_of_freedom, (1 + confidence) / 2))
    ci = (mean - half_width, mean + half_width)
    return Summary(_verdict(ess, rhat), mean, mcse, ci, ess, rhat)


def _verdict(ess: float, rhat: float | None) -> Verdict:
    if rhat is None:
        return "few_draws"
    if rhat >= _MAX_RHAT:
        return "disagree"
    return "converged" if ess >= _MIN_ESS else "few_draws"


def _mcse(group: Condensed) -> float:
    block_means = group.means
    scale = float(np.ptp(block_means))
    if scale == 0:
        return 0.0
    scaled = (block_means - block_means.mean()) / scale  # So that no square overflows or vanishes.
    return scale * float(scaled.std(ddof=1)) / math.sqrt(diagnostics.effective_size(scaled))


def _pooled_rhat(groups: Sequence[FloatArray]) -> float | None:
    """The R-hat of all the groups' chains together, or None if they cannot give one.

    Longer chains are thinned evenly to the shortest. A lone chain's halves count as two chains.
    """
    draws = min(group.shape[1] for group in groups)
    chains = np.vstack([group[:, np.arange(draws) * group.shape[1] // draws] for group in groups])
    if len(chains) == 1:
        chains = chains[0, draws % 2 :].reshape(2, -1)
    if chains.shape[1] < _MIN_RHAT_DRAWS:
        return None
    rhat = diagnostics.rhat(chains)
    return None if math.isnan(rhat) else min(rhat, _RHAT_CEILING)
