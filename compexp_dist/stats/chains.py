"""The ergodic mean and its diagnostics (Vehtari, Gelman, Simpson, Carpenter and Buerkner 2021)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import stdtrit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.stats import diagnostics
from compexp_dist.stats.condensed import Condensed

MAX_RHAT, MIN_ESS = 1.01, 400
_LEAST_DRAWS = 8

Verdict = Literal["converged", "disagree", "few_draws", "never_moved", "constant", "undefined"]


@dataclass(frozen=True)
class Summary:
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
    if any(group.undefined for group in groups):
        return Summary("undefined")
    least, greatest = min(g.least for g in groups), max(g.greatest for g in groups)
    if is_constant:
        return Summary("constant", float(least))
    if least == greatest and max(group.draws for group in groups) >= _LEAST_DRAWS:
        # Its error would be 0, which a stuck chain earns as easily as a perfect one.
        return Summary("never_moved", float(least))
    weights = np.array([group.chains * group.draws for group in groups], np.float64)
    weights /= weights.sum()
    means = np.array([group.mean for group in groups])
    mean = float(weights @ means)
    if min(group.draws for group in groups) < _LEAST_DRAWS:
        return Summary("few_draws", mean)
    mcse = math.hypot(*(w * _mcse(group) for w, group in zip(weights, groups, strict=True)))
    if not mcse > 0:
        return Summary("disagree", mean)
    variance = weights @ ([group.variance for group in groups] + (means - mean) ** 2)
    ess, rhat = float(variance / mcse**2), _rhat([group.thinned for group in groups])
    # The error is itself estimated, from autocorrelations over a few times the chain's memory.
    half = mcse * float(stdtrit(max(1.0, ess / 4), (1 + confidence) / 2))
    verdict: Verdict = "converged" if ess >= MIN_ESS and rhat is not None else "few_draws"
    if rhat is not None and rhat >= MAX_RHAT:
        verdict = "disagree"
    return Summary(verdict, mean, mcse, (mean - half, mean + half), ess, rhat)


def _mcse(group: Condensed) -> float:
    means = group.means
    if np.ptp(means) == 0:
        return 0.0
    scale = float(np.ptp(means))  # So that no square overflows or vanishes.
    scaled = (means - means.mean()) / scale
    return scale * float(scaled.std(ddof=1)) / math.sqrt(diagnostics.effective_size(scaled))


def _rhat(groups: Sequence[FloatArray]) -> float | None:
    """Longer chains are thinned evenly to the shortest. A lone chain is compared with itself."""
    draws = min(group.shape[1] for group in groups)
    chains = np.vstack([group[:, np.arange(draws) * group.shape[1] // draws] for group in groups])
    if len(chains) == 1:
        chains = chains[0, draws % 2 :].reshape(2, -1)
    rhat = diagnostics.rhat(chains) if chains.shape[1] >= 4 else math.nan
    return None if math.isnan(rhat) else min(rhat, 1e6)
