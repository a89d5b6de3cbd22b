"""Taguchi's signal-to-noise ratios of repeated runs, in decibels. A higher one is always better."""

import numpy as np

from compexp_dist.ndarrays import FloatArray

# Each goal, and why some repeats may have no ratio for it.
GOALS = {
    "larger": "it needs responses above 0",
    "smaller": "its responses are all 0",
    "nominal": "it needs repeats that differ, with a mean other than 0",
}


def ratios(repeats: FloatArray) -> dict[str, float]:
    """The ratio for each goal, which is not finite where it is undefined."""
    mean = repeats.mean()
    varies = len(repeats) > 1 and np.ptp(repeats) > 0
    with np.errstate(divide="ignore"):
        losses = {
            "larger": np.mean(repeats**-2.0) if repeats.min() > 0 else np.nan,
            "smaller": np.mean(repeats**2),
            "nominal": repeats.var(ddof=1) / mean**2 if varies else np.nan,
        }
        return {goal: float(-10 * np.log10(loss)) for goal, loss in losses.items()}
