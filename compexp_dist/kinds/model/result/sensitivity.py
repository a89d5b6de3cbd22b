"""Whether variance-based indices apply to a model, and what they are."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import ndtri

from compexp_dist.blocks import counted
from compexp_dist.dataset import Dataset
from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.result.curve_sensitivity import curve_estimates
from compexp_dist.kinds.model.result.doubts import doubts_of_factors
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.kinds.model.verdict import weak_stretches
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.prediction import variance_of
from compexp_dist.surrogates.sensitivity.analysis import QUANTILES, Analysis, Figures, Sample
from compexp_dist.surrogates.sensitivity.curves import CurveAnalysis
from compexp_dist.tables.ranges import guessed_ranges

_NOT_INDEPENDENT = "the factors are not independent, and Sobol indices do not apply"
# A combination of standardised inputs is constant in effect if its sd is below the first. The
# inputs that take part in it have more weight than the second.
_CONSTANT_SD, _LEAST_WEIGHT = 0.02, 0.05
# Two inputs are correlated above this, unless chance would give as much to some pair so often.
_LEAST_CORRELATION, _CHANCE = 0.3, 0.08
_GOOD_Q2 = 0.8
_NOTABLE_NUGGET = 0.01  # As a share of the responses' variance.
# A factor extrapolates if more of it lies beyond the runs than the share of so many runs, kept
# within these limits. The ends of a good design miss the share of about two.
_RUNS_BEYOND, _LIMITS_BEYOND = 6, (0.1, 0.4)


def analysis_of(model: FittedModel) -> Analysis:
    """Raises InputError if the indices do not apply."""
    if not (model.surrogate.process_count or model.curve):
        raise InputError("a projection has no paths to draw; fit the runs with --auto")
    if mixture := model.space.mixture:
        raise InputError(
            f"{join_names(mixture.names)} are parts of a mixture, so {_NOT_INDEPENDENT}"
        )
    if model.description.constraints:
        raise InputError(f"the design has constraints, so {_NOT_INDEPENDENT}")
    names, correlations = _correlations(model.dataset)
    can_tell = len(names) > 1 and len(model.dataset) >= 2 * len(names) + 4
    if can_tell and not model.space.copula:
        variances, combinations = np.linalg.eigh(correlations)
        if variances[0] < _CONSTANT_SD**2:
            tied = join_names(np.compress(np.abs(combinations[:, 0]) > _LEAST_WEIGHT, names))
            raise InputError(
                f"in these runs each of {tied} follows from the others, as in a mixture, "
                f"so {_NOT_INDEPENDENT}"
            )
    if model.curve:
        return CurveAnalysis(model.description.joint, axis=model.curve.axis)
    return Analysis(model.description.joint)


def _correlations(dataset: Dataset) -> tuple[list[str], FloatArray]:
    """The names of the ordered inputs, and their correlation matrix in the runs."""
    space, points = dataset.space, dataset.points
    ordered = np.flatnonzero((space.categories == 0) & (np.ptp(points, axis=0) > 0))
    matrix = np.corrcoef(points[:, ordered].T) if len(ordered) > 1 else np.eye(len(ordered))
    return [space.names[k] for k in ordered], np.asarray(matrix)


def result_of(
    model: FittedModel, analysis: Analysis, samples: Sequence[Sample], confidence: float
) -> Json:
    summary = summary_of(model)
    figures = analysis.summary(samples, confidence)
    if isinstance(analysis, CurveAnalysis):
        estimates = curve_estimates(model, analysis, figures)
    else:
        estimates = _estimates(model, analysis, figures)
    return {
        "response": model.response,
        "unit": model.description.unit,
        "runs": summary["runs"],
        "q2": summary["leave_one_out"]["q2"],
        "confidence": confidence,
        **estimates,
        **analysis.joint.keys,
        "blind_spot": summary["blind_spot"],
        "check_runs": summary["check_runs"],
        "warnings": [
            *_doubts_of_model(model, summary, analysis.has_heavy_tail(samples)),
            *_doubts_of_runs(model, analysis),
        ],
    }


def _estimates(model: FittedModel, analysis: Analysis, figures: Figures) -> Json:
    space = model.space
    if model.settings.auto:
        _keep_sign(figures, Sign.of(model.dataset.responses))

    def indices(rows: FloatArray) -> Json:
        if not np.ptp(model.dataset.responses):
            return {name: {"mean": None, "ci": None} for name in space.names}
        return dict(zip(space.names, map(_estimate, rows), strict=True))

    mean, sd = map(_estimate, figures.moments)
    quantiles = dict(zip(map(str, QUANTILES), map(_estimate, figures.quantiles), strict=True))
    effects = {
        factor.name: {
            "values": factor.labelled(factor.from_unit(points)).tolist(),
            "mean": rows[:, 0].tolist(),
            "ci": rows[:, 1:].tolist(),
        }
        for factor, points, rows in zip(space, analysis.effect_points, figures.effects, strict=True)
    }
    return {
        **{name: indices(rows) for name, rows in figures.indices.items()},
        "output": {"mean": mean, "sd": sd, "quantiles": quantiles},
        "main_effects": effects,
    }


def _keep_sign(figures: Figures, sign: Sign) -> None:
    """The paths may cross 0 where the emulator's predictions do not. A row's width is its sd."""
    for rows in (figures.moments[:1], figures.quantiles, *figures.effects):
        holds = sign.holds(rows[:, 0], np.ptp(rows, axis=1).__getitem__)
        rows[:] = sign.kept(rows, holds[:, None])


def _estimate(row: FloatArray) -> Json:
    mean, *ends = row.tolist()
    return {"mean": mean, "ci": ends}


def _doubts_of_model(model: FittedModel, summary: Json, has_heavy_tail: bool) -> Iterator[str]:
    response = model.response
    if summary["blind_spot"]:
        runs = counted(len(summary["check_runs"]), "run")
        yield (
            f"the indices of {response} may be far outside their intervals: "
            f"{summary['blind_spot']}; to settle that, make the {runs} of check_runs, and fit the "
            "model again"
        )
    variance = variance_of(model.dataset.responses)
    if not variance:
        yield f"{response} is constant, so there is no variance to share out"
        return
    q2 = summary["leave_one_out"]["q2"]
    if q2 is not None and q2 < _GOOD_Q2:
        yield f"the model of {response} has a Q2 of only {q2:.2f}, so its indices are unsure"
    elif summary.get("weak"):
        yield f"the indices of {response} are unsure for {weak_stretches(summary)}"
    if has_heavy_tail:
        yield (
            f"{response} has so heavy a tail that samples understate its sd, and the intervals are "
            "too narrow; give the distributions a range, or model its logarithm"
        )
    for outlier in summary.get("outliers", ()):
        yield f"the model of {response} has an outlier at {outlier['place']}, which distorts them"
    noise = model.predictor.noise_variance(summary)
    if noise > _NOTABLE_NUGGET * variance:
        yield (
            f"the nugget is {min(noise / variance, 1):.0%} of the variance of {response} in the "
            "runs; the figures are those of the smooth response, without it"
        )
    if not model.predictor.has_calibrated_intervals:
        yield "the intervals take the kernel and theta as known; those of fit --auto do not"


def _doubts_of_runs(model: FittedModel, analysis: Analysis) -> Iterator[str]:
    """Where the factors that are varied are not those of the runs, or not those that were meant."""
    description, dataset = model.description, model.dataset
    most_beyond = np.clip(_RUNS_BEYOND / len(dataset), *_LIMITS_BEYOND)
    for name, share in zip(model.space.names, analysis.chances_beyond(dataset.points), strict=True):
        if share > most_beyond:
            yield (
                f"{share:.0%} of the values of {name} lie beyond the runs, where the model "
                "extrapolates; the figures may be far outside their intervals"
            )
    if failed := len(model.failed):
        yield (
            f"{model.response} is missing in {counted(failed, 'run')}; the figures are for all of "
            "the ranges, and take the model's word where runs fail"
        )
    yield from doubts_of_factors(description, "indices")
    if guessed_ranges(description.roles):  # With a job's factors, its constraints are known too.
        yield from _doubt_of_correlation(dataset)


def _doubt_of_correlation(dataset: Dataset) -> Iterator[str]:
    names, correlations = _correlations(dataset)
    by_chance = -ndtri(_CHANCE / max(len(names), 1) ** 2) / np.sqrt(len(dataset))
    pairs = np.argwhere(np.triu(np.abs(correlations), 1) > max(_LEAST_CORRELATION, by_chance))
    if len(pairs):
        i, j = pairs[0]
        yield (
            f"{names[i]} and {names[j]} are correlated in the runs ({correlations[i, j]:.2f}); "
            f"if a constraint ties them, {_NOT_INDEPENDENT}"
        )
