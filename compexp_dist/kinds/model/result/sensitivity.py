"""Whether Sobol indices apply to a model, and what they are."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from compexp_dist.blocks import counted
from compexp_dist.engine.stage import Done
from compexp_dist.errors import InputError, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.result import summary
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.sensitivity.sobol import QUANTILES, Analysis
from compexp_dist.tables.ranges import FROM_EXTREMES, guessed_ranges

_NOT_INDEPENDENT = "the factors are not independent, and Sobol indices do not apply"
_DETERMINED = 0.02  # The sd of a combination of standardised inputs that is constant in effect.
_CHANCE, _CORRELATION, _NUGGET_SHARE, _GOOD_Q2 = 0.08, 0.3, 0.01, 0.8
_BEYOND, _MOST_BEYOND, _RUNS_BEYOND = 0.1, 0.4, 6  # A design's ends miss about two runs' shares.


def _correlations(model: ModelCase) -> tuple[list[str], FloatArray]:
    """Among the ordered inputs, in the runs."""
    points = np.array(model.inputs["points"])
    ordered = np.flatnonzero((model.space.categories == 0) & (np.ptp(points, axis=0) > 0))
    matrix = np.corrcoef(points[:, ordered].T) if len(ordered) > 1 else np.eye(len(ordered))
    return [model.space.names[k] for k in ordered], np.asarray(matrix)


def analysis_of(model: ModelCase) -> Analysis:
    if model.settings.projection:
        raise InputError("a projection has no paths to draw; fit the runs with --auto")
    if mixture := model.space.mixture:
        raise InputError(
            f"{join_names(mixture.names)} are parts of a mixture, so {_NOT_INDEPENDENT}"
        )
    if model.inputs.get("constraints"):
        raise InputError(f"the design has constraints, so {_NOT_INDEPENDENT}")
    names, correlations = _correlations(model)
    if len(names) > 1 and len(model.inputs["points"]) >= 2 * len(names) + 4:
        variances, combinations = np.linalg.eigh(correlations)
        if variances[0] < _DETERMINED**2:
            tied = join_names(np.compress(np.abs(combinations[:, 0]) > 0.05, names))
            raise InputError(
                f"in these runs each of {tied} follows from the others, as in a mixture, "
                f"so {_NOT_INDEPENDENT}"
            )
    return Analysis(model.space, model.distributions)


def _estimate(row: FloatArray) -> Json:
    mean, *ends = row.tolist()
    return {"mean": mean, "ci": ends}


def result_of(model: ModelCase, analysis: Analysis, done: Done, confidence: float) -> Json:
    samples = [(values["paths"][0], values["control"][0]) for values in done.values()]
    found, names, fit = analysis.summary(samples, confidence), model.space.names, summary(model)
    is_constant = not np.ptp(model.surrogate.responses)
    indices = {
        order: {
            name: dict.fromkeys(("mean", "ci")) if is_constant else _estimate(row)
            for name, row in zip(names, getattr(found, order), strict=True)
        }
        for order in ("first", "total")
    }
    mean, sd = map(_estimate, found.moments)
    quantiles = dict(zip(map(str, QUANTILES), map(_estimate, found.quantiles), strict=True))
    effects = {
        factor.name: {
            "values": factor.labelled(factor.from_unit(places)).tolist(),
            "mean": rows[:, 0].tolist(),
            "ci": rows[:, 1:].tolist(),
        }
        for factor, places, rows in zip(model.space, analysis.places, found.effects, strict=True)
    }
    return {
        "response": fit["response"],
        "runs": fit["runs"],
        "q2": fit["leave_one_out"]["q2"],
        "confidence": confidence,
        **indices,
        "output": {"mean": mean, "sd": sd, "quantiles": quantiles},
        "main_effects": effects,
        "factors": {f.name: model.distributions.get(f.name, f).keys for f in model.space},
        "blind_spot": fit["blind_spot"],
        "check_runs": fit["check_runs"],
        "warnings": [
            *_of_model(model, fit, analysis.has_heavy_tail(samples)),
            *_of_factors(model, fit, analysis),
        ],
    }


def _of_model(model: ModelCase, fit: Json, has_heavy_tail: bool) -> Iterator[str]:
    response, q2, spread = (
        fit["response"],
        fit["leave_one_out"]["q2"],
        model.surrogate.responses.var(),
    )
    if fit["blind_spot"]:
        runs = counted(len(fit["check_runs"]), "run")
        yield (
            f"the indices of {response} may be far outside their intervals: {fit['blind_spot']}; "
            f"to settle that, make the {runs} of check_runs, and fit the model again"
        )
    if not spread:
        yield f"{response} is constant, so there is no variance to share out"
        return
    if q2 is not None and q2 < _GOOD_Q2:
        yield f"the model of {response} has a Q2 of only {q2:.2f}, so its indices are unsure"
    if has_heavy_tail:
        yield (
            f"{response} has so heavy a tail that samples understate its sd, and the intervals are "
            "too narrow; give the distributions a range, or model its logarithm"
        )
    for outlier in fit.get("outliers", ()):
        yield f"the model of {response} has an outlier at {outlier['place']}, which distorts them"
    noise = fit["nugget_sd"] ** 2 if "nugget_sd" in fit else fit["error_variance"]
    if noise > _NUGGET_SHARE * spread:
        yield (
            f"the nugget is {min(noise / spread, 1):.0%} of the variance of {response} in the "
            "runs; the figures are those of the smooth response, without it"
        )
    if not model.settings.auto:
        yield "the intervals take the kernel and theta as known; those of fit --auto do not"


def _of_factors(model: ModelCase, fit: Json, analysis: Analysis) -> Iterator[str]:
    """Where the factors that are varied are not those of the runs, or not those that were meant."""
    shares, least = (
        analysis.beyond(model.surrogate.points),
        max(_BEYOND, _RUNS_BEYOND / fit["runs"]),
    )
    for name, share in zip(model.space.names, shares, strict=True):
        if share > min(least, _MOST_BEYOND):
            yield (
                f"{share:.0%} of the values of {name} lie beyond the runs, where the model "
                "extrapolates; the figures may be far outside their intervals"
            )
    if failed := len(model.inputs.get("failed", ())):
        yield (
            f"{fit['response']} is missing in {counted(failed, 'run')}; the figures are for all of "
            "the ranges, and take the model's word where runs fail"
        )
    for name, labels in model.inputs.get("unrun", {}).items():
        yield f"{name} never takes {join_names(map(str, labels))} here, since no run has"
    if model.constants:
        yield f"{join_names(model.constants)} is constant in the runs, and so it is here"
    roles = fit.get("roles", ())
    if guessed := [role["column"] for role in roles if role["reason"] == FROM_EXTREMES]:
        yield (
            f"the runs' own extremes stand for the range of {join_names(guessed)}; the indices depend "
            "on the ranges and distributions, so give fit those with --factors"
        )
    names, correlations = _correlations(model)
    least = max(_CORRELATION, -ndtri(_CHANCE / max(len(names), 1) ** 2) / np.sqrt(fit["runs"]))
    if guessed_ranges(roles):
        for i, j in np.argwhere(np.triu(np.abs(correlations), 1) > least)[:1]:
            yield (
                f"{names[i]} and {names[j]} are correlated in the runs ({correlations[i, j]:.2f}); "
                f"if a constraint ties them, {_NOT_INDEPENDENT}"
            )
