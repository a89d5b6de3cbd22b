"""A fitted predictor in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from compexp_dist.engine.storage.objects import Json
from compexp_dist.kinds.base import finite
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.settings.schema import Settings
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.kriging.process import Process
from compexp_dist.surrogates.prediction import Prediction, explained
from compexp_dist.surrogates.projection import Projection

_MARGIN = 0.25  # Of the runs' span, how far beyond them a point may lie without a warning.


class ModelSettings(Settings, PredictorKeys):
    pass


@dataclass(frozen=True, eq=False)
class Model:
    """`record` is all that the fit found, as JSON. See docs/store.md."""

    settings: ModelSettings
    record: Json

    @property
    def inputs(self) -> list[str]:
        """The columns that it was given."""
        return list(self.record["inputs"])

    @cached_property
    def factors(self) -> list[Factor]:
        """The inputs that vary."""
        return [Factor(**factor) for factor in self.record["factors"]]

    @property
    def constants(self) -> dict[str, float]:
        """The others, with their values."""
        return dict(self.record["constants"])

    @cached_property
    def surrogate(self) -> Process | Projection:
        points, responses = np.array(self.record["points"]), np.array(self.record["responses"])
        if self.settings.projection:
            return self.settings.projected(points, responses)
        found = self.record["parameters"]
        return replace(
            self.settings.search(points, responses).given,
            theta=np.array(found["theta"]),
            noise=found["noise"],
            jitter=found["jitter"],
            given_sigma2=found["sigma2"],
        )

    @cached_property
    def reach(self) -> FloatArray:
        """(least or most, factor), in the cube. A point beyond it extrapolates."""
        points = np.array(self.record["points"])
        margin = _MARGIN * np.ptp(points, axis=0)
        limits = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
        return np.asarray(limits.clip(0, 1) + np.array([[-1e-9], [1e-9]]))

    @property
    def exceeds_runs(self) -> bool:
        """Whether part of the ranges is beyond its reach."""
        return bool((self.reach[0] > 0).any() or (self.reach[1] < 1).any())

    @cached_property
    def left_out(self) -> Prediction:
        return self.surrogate.left_out()

    def summary(self) -> Json:
        fitted, names = self.surrogate, [factor.name for factor in self.factors]
        errors = fitted.responses - self.left_out.mean
        common = {
            "response": self.record["response"],
            "inputs": names,
            "ranges": {factor.name: [factor.low, factor.high] for factor in self.factors},
            "runs": len(fitted.points),
        }
        if isinstance(fitted, Projection):
            own = dict.fromkeys(("theta", "sigma2", "eta2", "loglik")) | {
                "predictor": "projection",
                "basis": self.settings.projection,
                "terms": fitted.basis.labels(names),
                "beta": fitted.coefficients.tolist(),
            }
        else:
            own = self._of_process(fitted, names)
        left_out = {
            "rmse": finite(np.sqrt(np.mean(errors**2))),
            "q2": finite(explained(fitted.responses, self.left_out.mean)),
        }
        return common | own | {"leave_one_out": left_out, "warnings": self.record["warnings"]}

    def _of_process(self, process: Process, names: list[str]) -> Json:
        s, (order, scales) = self.settings, process.trend.reporting
        is_isotropic = not s.anisotropic and len(s.theta or ()) <= 1
        return {
            "predictor": "kriging",
            "kernel": s.kernel,
            "trend": s.trend_name,
            "method": "reml" if s.reml else "ml",
            "estimated": self.record["estimated"],
            "theta": process.theta[0].item() if is_isotropic else process.theta.tolist(),
            "sigma2": process.sigma2,
            "eta2": s.eta2 if isinstance(s.eta2, float) else 1 / process.noise if s.eta2 else None,
            "error_variance": process.sigma2 * process.noise,
            "jitter": process.jitter,
            "terms": process.trend.labels(names),
            "beta": (process.coefficients[order] / scales).tolist(),
            "loglik": finite(process.log_likelihood),
        }
