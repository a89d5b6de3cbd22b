"""A fitted model as plain numbers and text, which the exported Python and JavaScript both read."""

from typing import Any

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset.limits import Limit
from compexp_dist.engine import blas
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.model import report
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.kinds.model.verdict import warning_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.goals import keys_of_limits
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Integer, NumberList
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.curves.emulator import CurveEmulator, CurvesAt
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.emulator.transforms import Power
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.prediction import STUDENT_DF
from compexp_dist.surrogates.projection import Legendre, Projection
from compexp_dist.surrogates.solver import Solution
from compexp_dist.surrogates.trend import Trend


def factor_keys(factor: Factor) -> Json:
    keys: Json = {}
    if isinstance(factor, Category):
        keys["categories"] = list(factor.labels)
    else:
        keys["range"] = [float(factor.low), float(factor.high)]
    if isinstance(factor, NumberList):
        keys["values"] = list(factor.values)
    if isinstance(factor, Integer):
        keys["integer"] = True
    if factor.log:
        keys["log"] = True
    if factor.unit:
        keys["unit"] = factor.unit
    return keys


def constants_of(model: FittedModel) -> Json:
    """What was the same in every run."""
    return model.description.conditions | model.description.constants


def constraints_of(model: FittedModel) -> list[Json]:
    """The linear constraints of the runs' job, each as a sum of factors that has a maximum."""
    space = model.description.constrained_space
    return [
        {
            "coefficients": {name: c for name, c in zip(space.names, row, strict=True) if c},
            "max": limit,
        }
        for row, limit in zip(space.rows, space.limits, strict=True)
    ]


def mixture_keys(space: Space) -> Json | None:
    if not (mixture := space.mixture):
        return None
    return {"factors": mixture.names, "total": mixture.total, "tolerance": mixture.tolerance}


def output_keys(model: FittedModel, limit: Limit) -> Json:
    """What a person is told of an output."""
    description, summary = model.description, summary_of(model)
    keys: Json = {}
    if description.unit:
        keys["unit"] = description.unit
    if description.along:
        keys["along"] = description.along
    if description.along_unit:
        keys["along_unit"] = description.along_unit
    if limit.ends:
        keys["limit"] = keys_of_limits([limit])[limit.output]
    if model.holds_at_zero:
        keys["keeps_sign"] = True
    keys["verdict"] = _verdict(model, summary)
    if warning := warning_of(summary):
        keys["warning"] = warning
    return keys


def _verdict(model: FittedModel, summary: Json) -> str:
    sentences = [report.answer(summary)]
    if "trust" not in summary and summary.get("blind_spot"):  # An emulator's answer has it.
        sentences.append(f"It may be far off: {summary['blind_spot']}.")
    if failed := len(model.failed):
        sentences.append(f"{counted(failed, 'run')} gave no value, so it only guesses near those.")
    if model.description.constrained_space.unloaded:
        sentences.append("The runs met a constraint in code, which is not checked here.")
    return " ".join(sentences)


def fitted_numbers(model: FittedModel) -> Json:
    """All that a prediction needs. It holds no text of the user's.

    Its `type` names the class that predicts from it.
    """
    with blas.one_thread():  # More threads would change the digits.
        match model.surrogate:
            case CurvesAt(emulator=emulator):
                predictor = _curve(emulator, model.span)
            case Ensemble() as ensemble:
                predictor = _ensemble(ensemble)
            case KrigingProcess() as process:
                predictor = _kriging(process)
            case Projection() as projection:
                predictor = _projection(projection)
            case _:
                raise InputError(
                    f"the model of {model.response} is too large to export: it has "
                    f"{len(model.dataset):,} runs, and the limit is {MAX_MATRIX_POINTS:,}; "
                    "fit fewer of them, or hand on a table from `compexp predict`"
                )
    needs_points = predictor["type"] != "Projection" or len(model.failed)
    runs = {
        "points": model.dataset.points.tolist() if needs_points else [],
        "failed": model.failed.points.tolist(),
        "reach": model.reach.tolist(),
        "categories": model.space.categories.tolist(),
    }
    return {"predictor": predictor, "runs": runs}


def number_count(value: Any) -> int:
    """How many numbers a record holds."""
    if isinstance(value, dict):
        value = list(value.values())
    if not isinstance(value, list):
        return 1
    if value and isinstance(value[0], float):
        return len(value)
    return sum(map(number_count, value))


def process_count(value: Any) -> int:
    """How many Gaussian processes a predictor's record holds."""
    if isinstance(value, list):
        return sum(process_count(one) for one in value if isinstance(one, dict))
    if not isinstance(value, dict):
        return 0
    return 1 if "kernel" in value else sum(map(process_count, value.values()))


def _terms(trend: Trend) -> Json:
    return {
        "degrees": trend.powers.tolist(),
        "is_legendre": False,
        "frequencies": trend.frequencies.tolist(),
        "indicators": [[one.factor, one.coordinate] for one in trend.indicators],
    }


def _process(process: GaussianProcess, solution: Solution) -> Json:
    covariance, candidate = process.covariances, process.candidate
    bends, warps = covariance.bends()
    return {
        "kernel": candidate.kernel,
        "theta": np.square(covariance.scales).tolist(),
        "factor_weights": covariance.correlation.weights.tolist(),
        "bends": bends.tolist(),
        "warps": warps.tolist(),
        "trend": candidate.trend,
        "trend_variance": covariance.trend_variance,
        "nugget": process.nugget,
        "terms": _terms(Trend.named("constant", len(bends))),
        "coefficients": solution.coefficients.tolist(),
        "weights": solution.weights.tolist(),
    }


def _transform(process: GaussianProcess) -> Json:
    transform, name, shape = process.transform, process.candidate.transform, process.transform_shape
    keys = {
        "name": name,
        "origin": transform.origin,
        "unit": transform.unit,
        "centre": process.centre,
    }
    if isinstance(transform, Power):
        power, edge = transform.power_and_edge(shape)
        return keys | {"power": power, "edge": finite(edge)}
    if name == "shifted_log":
        return keys | {"shift": float(np.exp(shape))}
    return keys


def _sign(sign: Sign) -> Json:
    return {"value": sign.value, "sure_sds": sign.sure_sds, "least_sd": sign.least_sd}


def _ensemble(ensemble: Ensemble) -> Json:
    members = [
        {
            "count": count,
            "sigma2": process.sigma2,
            "transform": _transform(process),
            "process": _process(process, process.solver.solution),
        }
        for process, count in zip(ensemble.distinct, ensemble.members.counts.tolist(), strict=True)
    ]
    noise_df = len(ensemble.points) - 1
    return {
        "type": "Ensemble",
        "cut": ensemble.members.cut,
        "has_noise": ensemble.has_noise,
        "noise_df": noise_df,
        "smooth_df": min(STUDENT_DF, noise_df),
        "sign": _sign(ensemble.members.sign),
        "members": members,
    }


def _kriging(kriging: KrigingProcess) -> Json:
    factors = len(kriging.theta)
    process = {
        "kernel": kriging.kernel,
        "theta": kriging.theta.tolist(),
        "factor_weights": [],
        "bends": [0.0] * factors,
        "warps": [1.0] * factors,
        "trend": "constant",
        "trend_variance": 0.0,
        "nugget": kriging.nugget,
        "terms": _terms(kriging.trend),
        "coefficients": kriging.coefficients.tolist(),
        "weights": kriging.solver.solution.weights.tolist(),
    }
    return {"type": "Kriging", "sigma2": kriging.sigma2, "process": process}


def _projection(projection: Projection) -> Json:
    basis = projection.basis
    coefficients, root = projection.coefficients, projection.covariance_root
    if isinstance(basis, Legendre):
        terms = _terms(Trend(basis.degrees, basis.degrees[:0])) | {"is_legendre": True}
    else:  # Its terms are those of a trend, in another order and on another scale.
        terms, (order, scales) = _terms(basis.trend), basis.trend.reporting
        coefficients = (coefficients * scales)[order.argsort()]
        root = (root * scales)[:, order.argsort()]
    return {
        "type": "Projection",
        "terms": terms,
        "coefficients": coefficients.tolist(),
        "covariance_root": root.tolist(),
        "residual_variance": projection.residual_variance,
    }


def _curve(emulator: CurveEmulator, span: FloatArray) -> Json:
    decomposition, shared = emulator.decomposition, emulator.shared
    of_bends, of_steps = decomposition.interpolation.cell_variances
    return {
        "type": "Curve",
        "axis": emulator.axis.tolist(),
        "span": span.tolist(),
        "is_log": emulator.scale.is_log,
        "knee": decomposition.compression.knee,
        "widening": emulator.widening,
        "df": STUDENT_DF,
        "sign": _sign(emulator.sign),
        "ensembles": list(map(_ensemble, emulator.ensembles)),
        "shared": _process(shared.process, shared.solution) if shared else None,
        "shared_scales": shared.scales.tolist() if shared else [],
        "knots": decomposition.knots.tolist(),
        "shift_mean": decomposition.shifts.mean.tolist(),
        "shift_basis": decomposition.shifts.basis.tolist(),
        "nodes": decomposition.nodes.tolist(),
        "height_mean": decomposition.heights.mean.tolist(),
        "height_basis": decomposition.heights.basis.tolist(),
        "cut_off_variance": decomposition.cut_off_variance.tolist(),
        "interpolation": {
            "is_of_heights": decomposition.interpolation.is_of_heights,
            "of_bends": of_bends.tolist(),
            "of_steps": of_steps.tolist(),
        },
    }
