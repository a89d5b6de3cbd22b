"""What an emulator's members have in common, and how far it can be trusted."""

from collections import Counter

import numpy as np
from scipy.special import bdtr

from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.surrogates.emulator.candidates import Candidate
from compexp_dist.surrogates.emulator.ensemble import Ensemble

_HIGH_Q2, _MODERATE_Q2 = 0.95, 0.6
_FEW_RUNS, _RUNS_PER_INPUT = 6, 2  # The first, and the second for each input, are too few to check.
_UNLIKELY, _LEAST_COVERAGE = 0.01, 0.9


def described(average: Ensemble) -> Json:
    members = average.members
    choices = zip(Candidate._fields, zip(*(m.candidate for m in members), strict=True), strict=True)
    shares = {
        key: {str(name).lower(): n / len(members) for name, n in Counter(names).most_common()}
        for key, names in choices
    }
    powers = [m.parameters.shape[0] for m in members if m.candidate.transform == "power"]
    # On the response's own scale, it differs from run to run.
    noises = (
        np.subtract(
            *(m.responses_of(m.modelled + side * (m.sigma2 * m.noise) ** 0.5) for side in (1, -1))
        )
        for m in members
    )
    return {
        "predictor": "emulator",
        "members": len(members),
        "shares": shares,
        "power": float(np.median(powers)) if powers else None,
        "nugget_sd": float(np.median([np.sqrt(np.mean(noise**2)) / 2 for noise in noises])),
        "repeats_differ": average.data.has_noise,
    }


def barely_varied(space: Space, points: FloatArray) -> list[str]:
    """The inputs that were run at two values at most, and may take others."""
    counts = (len(np.unique(column)) for column in points.T)
    pairs = zip(space, counts, strict=True)
    return [
        f.name
        for f, count in pairs
        if count < min(3, f.levels or 3) and not isinstance(f, Category)
    ]


def verdict(summary: Json, barely: list[str]) -> Json:
    """`trust`, and the `doubts` that have lowered it."""
    runs, (rmse, q2, coverage) = summary["runs"], summary["leave_one_out"].values()
    unseen = [summary["blind_spot"]] if summary["blind_spot"] else []
    if q2 is None:
        return {"trust": "moderate", "doubts": ["the response never varies in these runs", *unseen]}
    doubts = []
    if q2 < _HIGH_Q2:
        is_noise = summary["nugget_sd"] > 0.7 * rmse
        cause = (
            ", most of which looks like noise"
            if is_noise
            else ", which more runs would lower unless it is noise"
        )
        doubts.append(f"it leaves {min(1 - q2, 1):.0%} of the variance unexplained{cause}")
    if is_few := runs < _FEW_RUNS + _RUNS_PER_INPUT * len(summary["inputs"]):
        doubts.append("there are too few runs to check it well")
    if coverage < _LEAST_COVERAGE and bdtr(round(coverage * runs), runs, 0.95) < _UNLIKELY:
        doubts.append("its intervals are too narrow")
    if barely:
        doubts.append(
            f"two values of {join_names(barely)} cannot show how the response bends between"
        )
    else:
        doubts += unseen
    if places := [outlier["place"] for outlier in summary["outliers"]]:
        doubts.append(f"the other runs contradict {' and '.join(places)}")
    is_low = q2 < _MODERATE_Q2 or (is_few and q2 < _HIGH_Q2)
    return {"trust": "low" if is_low else "moderate" if doubts else "high", "doubts": doubts}
