"""How far a model can be trusted."""

import numpy as np
from scipy.special import bdtr

from compexp_dist.dataset import Dataset
from compexp_dist.errors import join_names
from compexp_dist.json_values import Json
from compexp_dist.space.discrete import Category

_HIGH_Q2, _MODERATE_Q2 = 0.95, 0.6
_LEAST_RUNS, _MORE_RUNS_PER_INPUT = 6, 2  # It takes their sum to check a model well.
_NOISE_SHARE = 0.7  # An error is mostly noise if the nugget's sd is this much of the RMSE.
# Intervals of 95% are too narrow if they cover less than this, and chance is this unlikely a cause.
_LEAST_COVERAGE, _UNLIKELY = 0.9, 0.01
# With fewer, a category is lost in a check of a sample of many runs, and its intervals too narrow.
_RUNS_OF_A_CATEGORY_PER_INPUT = 10
_MOST_NAMED = 5


def verdict(summary: Json, dataset: Dataset, left_out: Json) -> Json:
    """The keys `trust`, and `doubts`, which have lowered it."""
    runs, q2, coverage = len(dataset), left_out["q2"], left_out["coverage"]
    blind_spots = [summary["blind_spot"]] if summary["blind_spot"] else []
    if q2 is None:
        doubts = ["the response never varies in these runs", *blind_spots]
        return {"trust": "moderate", "doubts": doubts}

    doubts = []
    if q2 < _HIGH_Q2:
        if summary.get("nugget_sd", 0) > _NOISE_SHARE * left_out["rmse"]:
            cause = "most of which looks like noise"
        else:
            cause = "which more runs would lower unless it is noise"
        doubts.append(f"it leaves {min(1 - q2, 1):.0%} of the variance unexplained, {cause}")
    if summary.get("weak"):
        doubts.append(f"it is weak for {weak_stretches(summary)}")
    has_few_runs = runs < _LEAST_RUNS + _MORE_RUNS_PER_INPUT * len(dataset.space)
    if has_few_runs:
        doubts.append("there are too few runs to check it well")
    checked = summary.get("checked_runs", runs)
    if checked < runs and (rare := _rare_categories(dataset)):
        doubts.append(f"too few runs have {join_names(rare, _MOST_NAMED)} to check it there")
    if coverage < _LEAST_COVERAGE and bdtr(round(coverage * checked), checked, 0.95) < _UNLIKELY:
        doubts.append("its intervals are too narrow")
    if names := _barely_varied(dataset):
        doubts.append(
            f"two values of {join_names(names)} cannot show how the response bends between"
        )
    else:
        doubts += blind_spots
    if outliers := [outlier["place"] for outlier in summary["outliers"]]:
        doubts.append(f"the other runs contradict {' and '.join(outliers)}")

    if q2 < _MODERATE_Q2 or (has_few_runs and q2 < _HIGH_Q2):
        return {"trust": "low", "doubts": doubts}
    return {"trust": "moderate" if doubts else "high", "doubts": doubts}


def warning_of(summary: Json) -> str | None:
    """What anyone who uses a prediction must be told of its model, if anything."""
    subject, q2 = f"the model of {summary['response']}", summary["leave_one_out"]["q2"]
    if summary.get("trust") == "low":
        return f"{subject} cannot be trusted: {summary['doubts'][0]}"
    if q2 is not None and q2 < _MODERATE_Q2:
        return f"{subject} cannot be trusted: its Q2 is only {q2:.2f}"
    if summary.get("weak"):
        return f"{subject} is weak for {weak_stretches(summary)}"
    if summary.get("blind_spot"):
        return f"{subject} may be far off: {summary['blind_spot']}"
    return None


def weak_stretches(summary: Json) -> str:
    """Where a curve's model is weak, as in "t = 2 to 3 (Q2 0.55)"."""
    texts = []
    for stretch in summary["weak"]:
        ends = dict.fromkeys(f"{stretch[end]:.4g}" for end in ("from", "to"))
        texts.append(f"{' to '.join(ends)} (Q2 {max(stretch['q2'], 0):.2f})")
    return f"{summary['along']} = {' and '.join(texts)}"


def _barely_varied(dataset: Dataset) -> list[str]:
    """The ordered inputs that were run at two values at most, and may take others."""
    names = []
    for factor, column in zip(dataset.space, dataset.points.T, strict=True):
        wanted = min(factor.levels, 3) if factor.levels else 3
        if len(np.unique(column)) < wanted and not isinstance(factor, Category):
            names.append(factor.name)
    return names


def _rare_categories(dataset: Dataset) -> list[str]:
    """The categories that have few runs, each as "alloy = tin"."""
    least_runs = _RUNS_OF_A_CATEGORY_PER_INPUT * len(dataset.space)
    names = []
    for factor, column in zip(dataset.space, dataset.values.T, strict=True):
        if isinstance(factor, Category):
            values, counts = np.unique(column, return_counts=True)
            labels = factor.labelled(values[counts < least_runs]).tolist()
            names += [f"{factor.name} = {label}" for label in labels]
    return names
