"""A fitted predictor of one response. The manifest holds it, and one shard its runs as arrays."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property

import numpy as np

from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages.emulation import draw_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.factors import factor_of
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.gaussian_process import Data
from compexp_dist.surrogates.kriging.process import KrigingProcess
from compexp_dist.surrogates.prediction import AnyForecast, Prediction
from compexp_dist.surrogates.projection import Projection

_MARGIN = 0.25  # Of the runs' span, how far beyond them a point may lie without a warning.


def recorded(factor: Factor) -> Json:
    return asdict(factor) if factor.is_range else {"name": factor.name} | factor.keys


def _factor(record: Json) -> Factor:
    if record.get("type") == "category":  # A table's words need not be fit for a job.
        return Category.seen(record["name"], record["values"])
    keys = {key: value for key, value in record.items() if key != "name"}
    return Factor(**record) if "low" in record else factor_of(record["name"], keys)


class ModelCase(Case[ModelSettings]):
    """Its `inputs` are all that the fit found. See docs/store.md."""

    kind, schema = "model", ModelSettings

    @property
    def files(self) -> list[str]:
        return [self.inputs["table"]]

    def stages(self, layout: Json) -> list[Stage]:
        return [RunArrays(self)]

    @property
    def columns(self) -> list[str]:
        """Those that it was given as inputs."""
        return list(self.inputs["inputs"])

    @cached_property
    def space(self) -> Space:
        """The inputs that vary."""
        factors = tuple(map(_factor, self.inputs["factors"]))
        if not (keys := self.inputs.get("mixture")):
            return Space(factors)
        return Space(factors, mixture=Mixture.of(factors, keys["factors"], keys["total"]))

    @property
    def constants(self) -> dict[str, float | str]:
        """The others, with their values."""
        return dict(self.inputs["constants"])

    @cached_property
    def surrogate(self) -> Ensemble | KrigingProcess | Projection:
        points, responses = np.array(self.inputs["points"]), np.array(self.inputs["responses"])
        if self.settings.auto:
            data = Data(points, responses, self.space.categories)
            return Ensemble(data, list(map(draw_of, self.inputs["members"])))
        if self.settings.projection:
            return self.settings.projected(points, responses)
        found = self.inputs["parameters"]
        return replace(
            self.settings.search(points, responses, self.space).given,
            theta=np.array(found["theta"]),
            noise=found["noise"],
            jitter=found["jitter"],
            given_sigma2=found["sigma2"],
        )

    @cached_property
    def reach(self) -> FloatArray:
        """(least or most, factor), in the cube. A point beyond it extrapolates."""
        points = np.array(self.inputs["points"])
        margin = _MARGIN * np.ptp(points, axis=0)
        limits = np.array([points.min(axis=0) - margin, points.max(axis=0) + margin])
        return np.asarray(limits.clip(0, 1) + np.array([[-1e-9], [1e-9]]))

    @property
    def centre(self) -> FloatArray:
        """The median run, or for a mixture the mean. A category is the first."""
        points, parts = np.array(self.inputs["points"]), self.space.parts
        centre = np.where(self.space.categories, 0, np.median(points, axis=0))
        centre[parts] = points[:, parts].mean(axis=0)
        return np.asarray(self.space.snapped(centre[None])[0])

    @property
    def exceeds_runs(self) -> bool:
        """Whether part of the ranges is beyond its reach."""
        return bool((self.reach[0] > 0).any() or (self.reach[1] < 1).any())

    @property
    def distributions(self) -> dict[str, Factor]:
        """Of the inputs that have one. `space` has ranges in their place."""
        return {keys["name"]: _factor(keys) for keys in self.inputs.get("distributions", ())}

    def forecast(self, points: FloatArray) -> AnyForecast:
        found = self.surrogate
        return found.forecast(points) if isinstance(found, Ensemble) else found.predict(points)

    @cached_property
    def left_out_forecast(self) -> AnyForecast:
        return self.surrogate.left_out()

    @property
    def left_out(self) -> Prediction:
        return self.left_out_forecast.prediction


@dataclass(frozen=True)
class RunArrays(Stage):
    model: ModelCase

    name, seconds = "runs", 0.0

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": 1}

    @property
    def outputs(self) -> Mapping[str, Output]:
        runs = len(self.model.inputs["responses"])
        by_run = Output({"run": runs}, (runs,))
        points = Output({"run": runs, "factor": len(self.model.space)}, (runs,))
        return {"points": points} | dict.fromkeys(
            ("response", "left_out_mean", "left_out_sd"), by_run
        )

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return {
            "points": self.model.surrogate.points,
            "response": self.model.surrogate.responses,
            "left_out_mean": self.model.left_out.mean,
            "left_out_sd": self.model.left_out.sd_observation,
        }
