"""A fitted model of one response, as every command and estimator holds it."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from compexp_dist.dataset import Dataset, Observations
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Values
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.predictors.base import Predictor
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.curves.emulator import CurveEmulator, CurvesAt
from compexp_dist.surrogates.curves.search import at_checked_positions
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.prediction import Forecast
from compexp_dist.surrogates.protocols import Surrogate

# How far beyond the runs a point may lie without a warning, as a share of their span.
_MARGIN = 0.25
_ROUNDING = 1e-9
_AXIS_SLACK = 0.02  # As a share of a step.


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
        return predictor_of(self.settings, self.arrays["response"])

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
        return self._dataset_of(
            points, np.full((len(points), *self.arrays["response"].shape[1:]), np.nan)
        )

    def _dataset_of(self, points: FloatArray, responses: FloatArray) -> Dataset:
        along = self.description.along
        axes = {along: self.arrays["axis"]} if along else {}
        outputs = {self.response: Observations(responses, axes)}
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
        """The runs that are left out in turn. Of a long curve, only some positions count."""
        dataset = at_checked_positions(self.dataset) if self.description.along else self.dataset
        return dataset.only(self.surrogate.checked_runs)

    @property
    def curve(self) -> CurveEmulator | None:
        """The emulator of a response that is a curve, which predicts it at any coordinates."""
        surrogate = self.surrogate
        return surrogate.emulator if isinstance(surrogate, CurvesAt) else None

    def at(self, coordinates: FloatArray | None) -> Surrogate:
        """The `factorised` surrogate. That of a curve predicts there, or else on its own axis."""
        surrogate, curve = self.factorised, self.curve
        if curve is None:
            return surrogate
        return CurvesAt(curve, curve.axis if coordinates is None else coordinates)

    @property
    def span(self) -> FloatArray:
        """The ends of a curve's axis, with room for a file's rounding."""
        axis = self.arrays["axis"]
        before, after = _AXIS_SLACK * np.diff(axis)[[0, -1]]
        return np.array([axis[0] - before, axis[-1] + after])

    def spans(self, coordinates: FloatArray) -> Array:
        first, last = self.span
        return np.asarray((first <= coordinates) & (coordinates <= last))

    def check_spans(self, coordinates: FloatArray, locate: Callable[[list[int]], str]) -> None:
        """Refuse a coordinate beyond the axis. `locate` says where some of them come from."""
        is_spanned = self.spans(coordinates)
        if not is_spanned.all():
            row, (first, last) = int(is_spanned.argmin()), self.arrays["axis"][[0, -1]]
            raise InputError(
                f"{locate([row])}: {self.description.along} = {coordinates[row]:.10g} is beyond "
                f"the model of {self.response}, which spans {first:.10g} to {last:.10g}"
            )

    @cached_property
    def left_out(self) -> Forecast:
        with blas.one_thread():
            return self.surrogate.left_out()

    def left_out_columns(self) -> Values:
        """Each run's prediction from the others, which is NaN if the run was not checked."""
        prediction = self.left_out.prediction
        means, sds = np.full((2, len(self.dataset), *prediction.mean.shape[1:]), np.nan)
        means[self.surrogate.checked_runs] = prediction.mean
        sds[self.surrogate.checked_runs] = prediction.sd_observation
        return {"left_out_mean": means, "left_out_sd": sds}

    @property
    def holds_at_zero(self) -> bool:
        """Whether it keeps its runs' sign only as a guess, since they have not shown a floor."""
        if not self.settings.auto or self.description.along:
            return False
        sign = Sign.of(self.dataset.responses)
        return bool(sign.value) and not sign.is_floored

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
        """The median run, or for the parts of a mixture the mean. A category is the first.

        A distribution is at its own median, and an input that the study now holds at that value.
        """
        points, parts = self.dataset.points, self.space.parts
        centre = np.where(self.space.categories, 0, np.median(points, axis=0))
        centre[parts] = points[:, parts].mean(axis=0)
        for k, factor in enumerate(self.space):
            if distribution := self.description.distributions.get(factor.name):
                (centre[k],) = factor.to_unit(distribution.from_unit(np.array([0.5])))
            if (held := self.description.joint.held.get(factor.name)) is not None:
                (centre[k],) = factor.to_unit(np.array([factor.value_of(held)]))
        return np.asarray(self.space.snapped(centre[None])[0])
