"""The noise against which effects are judged."""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.regression.least_squares import Fit, Squares

_FEWEST_FOR_LENTH = 3
# Without replicates, so many effects make Lenth's method surer than so few spare runs.
_ENOUGH_FOR_LENTH, _FEW_SPARE_RUNS = 7, 2


class Noise(NamedTuple):
    method: str  # "residual" or "lenth"
    squares: Squares

    @property
    def sd(self) -> float:
        """The standard deviation of one run."""
        return float(np.sqrt(self.squares.mean))

    def quantile(self, confidence: float) -> float:
        """The standard errors in half of an interval."""
        return float(stdtrit(self.squares.freedom, (1 + confidence) / 2))


def noise_of(fit: Fit, names: list[str], has_replicates: bool) -> Noise | None:
    """The noise for the effects of these blocks of the fit, if the runs can show any."""
    effects = [fit.squares(name) for name in names]
    contrasts = len(effects) if all(one.freedom == 1 for one in effects) else 0
    spare_runs = fit.residual.freedom
    prefers_lenth = contrasts >= _ENOUGH_FOR_LENTH and spare_runs <= _FEW_SPARE_RUNS
    if has_replicates or (spare_runs and not prefers_lenth):
        return Noise("residual", fit.residual)
    if contrasts < _FEWEST_FOR_LENTH:
        return None
    sd = pseudo_standard_error(np.sqrt([one.total for one in effects]))
    freedom = contrasts / 3
    return Noise("lenth", Squares(sd**2 * freedom, freedom))


def pseudo_standard_error(sizes: FloatArray) -> float:
    """The sd of the effects that are mere noise, if most are (Lenth 1989)."""
    first_guess = 1.5 * np.median(sizes)
    if not first_guess:
        return 0.0
    return float(1.5 * np.median(sizes[sizes < 2.5 * first_guess]))
