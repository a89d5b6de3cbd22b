"""The summary of a model, and its runs."""

from collections.abc import Iterable, Sequence

import numpy as np

from compexp_dist.engine import blas
from compexp_dist.json_values import Json, finite, finite_list
from compexp_dist.kinds.base import ExportOptions, Result
from compexp_dist.kinds.model.result import emulator
from compexp_dist.kinds.model.result.blind_spots import blind_spot
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.prediction import covered, explained, rmse
from compexp_dist.surrogates.projection import Projection


class ModelResult(Result[ModelCase]):
    def aggregate(self, confidence: float) -> Json:
        return summary(self.case)

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind)
        return np.array(self.case.inputs["points"])

    def rows(self, aggregate: Json) -> Iterable[Json]:
        model, names = self.case, [*aggregate["inputs"], aggregate["response"]]
        figures = model.surrogate.responses, model.left_out.mean, model.left_out.sd_observation
        runs = model.space.runs(model.surrogate.points)
        for run, row in zip(runs, finite_list(np.column_stack(figures)), strict=True):
            yield dict(zip([*names, "left_out_mean", "left_out_sd"], run + row, strict=True))


def by_response(results: Sequence[Json]) -> Json:
    """One document for the results of several responses. That of a single one is its own."""
    return {"outputs": {r["response"]: r for r in results}} if results[1:] else results[0]


@blas.one_thread()
def summary(model: ModelCase) -> Json:
    fitted, names = model.surrogate, model.space.names
    common = {
        "response": model.inputs["response"],
        "inputs": names,
        **model.space.extents,
        "runs": len(fitted.points),
    }
    if isinstance(fitted, Projection):
        own = dict.fromkeys(("theta", "sigma2", "eta2", "loglik")) | {
            "predictor": "projection",
            "basis": model.settings.projection,
            "terms": fitted.basis.labels(names),
            "beta": fitted.coefficients.tolist(),
        }
    elif isinstance(fitted, Ensemble):
        own = emulator.described(fitted) | {"outliers": model.inputs["outliers"]}
    else:
        own = _of_process(model, fitted, names)
    left_out = {
        "rmse": finite(rmse(fitted.responses, model.left_out.mean)),
        "q2": finite(explained(fitted.responses, model.left_out.mean)),
    }
    if not isinstance(fitted, Projection):
        own |= blind_spot(model)
    if isinstance(fitted, Ensemble):
        left_out["coverage"] = covered(fitted.responses, model.left_out_forecast.interval(0.95))
        barely = emulator.barely_varied(model.space, fitted.points)
        own |= emulator.verdict(common | own | {"leave_one_out": left_out}, barely)
    if "roles" in model.inputs:  # Not every store has them.
        common["roles"] = model.inputs["roles"]
    return common | own | {"leave_one_out": left_out, "warnings": model.inputs["warnings"]}


def _of_process(model: ModelCase, process: KrigingProcess, names: list[str]) -> Json:
    s, (order, scales) = model.settings, process.trend.reporting
    is_isotropic = not s.is_anisotropic(model.space) and len(s.theta or ()) <= 1
    return {
        "predictor": "kriging",
        "kernel": s.kernel,
        "trend": s.trend_name,
        "method": "reml" if s.reml else "ml",
        "estimated": model.inputs["estimated"],
        "theta": process.theta[0].item() if is_isotropic else process.theta.tolist(),
        "sigma2": process.sigma2,
        "eta2": s.eta2 if isinstance(s.eta2, float) else 1 / process.noise if s.eta2 else None,
        "error_variance": process.sigma2 * process.noise,
        "jitter": process.jitter,
        "terms": process.trend.labels(names),
        "beta": (process.coefficients[order] / scales).tolist(),
        "loglik": finite(process.log_likelihood),
    }
