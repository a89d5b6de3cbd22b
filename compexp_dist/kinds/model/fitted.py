"""A fitted model of one response, as every command and estimator holds it."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.predictors.base import Predictor
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.prediction import Forecast
from compexp_dist.surrogates.protocols import Surrogate

# How far beyond the runs a point may lie without a warning, as a share of their span.
_MARGIN = 0.25
_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class FittedModel:
    settings: ModelSettings
    description: Description
    arrays: Values  # As the module `arrays` names them.

    def __reduce__(self) -> tuple[Any, ...]:
        """The factorised matrices stay behind. They are large, and quick to compute again."""
        return type(self), (self.settings, self.description, self.arrays)

    @property
    def response(self) -> str:
        return self.description.response

    @property
    def space(self) -> Space:
        return self.description.space

    @property
    def predictor(self) -> Predictor[Any]:
        return predictor_of(self.settings, len(self.arrays["response"]))

    @property
    def notes(self) -> Json:
        """What the fit found besides its state: its `warnings`, and what its predictor adds."""
        return dict(json.loads(self.arrays["notes"].item()))

    @cached_property
    def dataset(self) -> Dataset:
        """The runs that it was fitted to."""
        return self._dataset_of(self.arrays["points"], self.arrays["response"])

    @property
    def failed(self) -> Dataset:
        """The runs that had no response."""
        points = self.arrays.get("failed", self.arrays["points"][:0])
        return self._dataset_of(points, np.full(len(points), np.nan))

    def _dataset_of(self, points: FloatArray, responses: FloatArray) -> Dataset:
        outputs = {self.response: responses}
        constants = self.description.constants
        return Dataset.of_points(self.space, points, outputs, constants=constants)

    @cached_property
    def surrogate(self) -> Surrogate:
        surrogate: Surrogate = self.predictor.surrogate(self.dataset, self.arrays)
        return surrogate

    @cached_property
    def factorised(self) -> Surrogate:
        """The surrogate, once its matrices are factorised. More threads would change the digits."""
        with blas.one_thread():
            self.surrogate.predict(self.dataset.points[:1])
        return self.surrogate

    @cached_property
    def checked(self) -> Dataset:
        """The runs that are left out in turn."""
        return self.dataset.only(self.surrogate.checked_runs)

    @cached_property
    def left_out(self) -> Forecast:
        with blas.one_thread():
            return self.surrogate.left_out()

    def left_out_columns(self) -> Values:
        """Each run's prediction from the others, which is NaN if the run was not checked."""
        prediction = self.left_out.prediction
        means, sds = np.full((2, len(self.dataset)), np.nan)
        means[self.surrogate.checked_runs] = prediction.mean
        sds[self.surrogate.checked_runs] = prediction.sd_observation
        return {"left_out_mean": means, "left_out_sd": sds}

    @cached_property
    def reach(self) -> FloatArray:
        """The box beyond which it extrapolates, as (least or most, factor), in the unit cube."""
        points = self.dataset.points
        margin = _MARGIN * np.ptp(points, axis=0)
        least = (points.min(axis=0) - margin).clip(0, 1) - _ROUNDING
        most = (points.max(axis=0) + margin).clip(0, 1) + _ROUNDING
        return np.array([least, most])

    @property
    def exceeds_runs(self) -> bool:
        """Whether part of the ranges is beyond its reach."""
        least, most = self.reach
        return bool((least > 0).any() or (most < 1).any())

    @property
    def centre(self) -> FloatArray:
        """The median run, or for the parts of a mixture the mean. A category is the first."""
        points, parts = self.dataset.points, self.space.parts
        centre = np.where(self.space.categories, 0, np.median(points, axis=0))
        centre[parts] = points[:, parts].mean(axis=0)
        return np.asarray(self.space.snapped(centre[None])[0])
