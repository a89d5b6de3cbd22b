"""The model of many runs as a `Surrogate`, made from the arrays of its state.

A fit finds those arrays in turn. Each property here reads only the ones that it needs, so the
later steps of a fit use a model whose state is not yet whole.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.candidates import Candidate, Draw, Parameters
from compexp_dist.surrogates.emulator.covariance import Covariance
from compexp_dist.surrogates.emulator.ensemble import draws_of_state
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.forecast import EnsembleForecast, Members, Spread
from compexp_dist.surrogates.emulator.many_runs.calibration import Calibration, Moments
from compexp_dist.surrogates.emulator.many_runs.groups import Groups
from compexp_dist.surrogates.emulator.many_runs.inducing import Basis, GlobalProcess
from compexp_dist.surrogates.emulator.many_runs.neighbours import (
    KERNELS,
    LocalParameters,
    LocalProcess,
)
from compexp_dist.surrogates.emulator.many_runs.process import SumPosterior
from compexp_dist.surrogates.emulator.many_runs.residuals import Residuals
from compexp_dist.surrogates.emulator.sign import Sign, with_sign
from compexp_dist.surrogates.emulator.transforms import TRANSFORMS, Transform, Transformed
from compexp_dist.surrogates.prediction import Prediction, in_blocks
from compexp_dist.surrogates.protocols import State

_BLOCK_POINTS = 4096


class SampleFit(NamedTuple):
    """What the process of a sample has, besides its draw."""

    origin: float  # Of the transform.
    unit: float
    centre: float  # What is taken off the transformed responses.
    sigma2: float
    nugget: float
    has_noise: float  # 1 if repeated runs differ, among all the runs. Else 0.


@dataclass(frozen=True, eq=False)
class ManyRunModel:
    """A `Surrogate` that is its own only `ConditionedProcess`. docs/store.md lists the arrays."""

    dataset: Dataset
    arrays: State

    process_count = 1

    def process(self, number: int) -> Self:
        return self

    def state(self) -> State:
        return self.arrays

    @property
    def points(self) -> FloatArray:
        return self.dataset.points

    @property
    def responses(self) -> FloatArray:
        return self.dataset.responses

    # What the search of a sample has found

    @cached_property
    def _draw(self) -> Draw:
        return draws_of_state(self.arrays)[0]

    @property
    def candidate(self) -> Candidate:
        return self._draw.candidate

    @cached_property
    def sample_fit(self) -> SampleFit:
        return SampleFit(*self.arrays["sample_fit"].tolist())

    @property
    def sigma2(self) -> float:
        return self.sample_fit.sigma2

    @property
    def has_noise(self) -> bool:
        return bool(self.sample_fit.has_noise)

    @cached_property
    def covariance(self) -> Covariance:
        return Covariance(Features(self.dataset), *self._draw)

    # The modelled scale

    @property
    def transform_shape(self) -> float:
        return float(Parameters.of(self._draw.parameters).shape[0])

    @cached_property
    def _transform(self) -> Transform:
        origin, unit = self.sample_fit[:2]
        return TRANSFORMS[self.candidate.transform].scaled_by(self.responses, origin, unit)

    @cached_property
    def _transformed(self) -> Transformed:
        return self._transform.at_runs(self.transform_shape)

    @property
    def modelled(self) -> FloatArray:
        return self._transformed.values - self.sample_fit.centre

    @property
    def log_slopes(self) -> FloatArray:
        return self._transformed.log_slopes

    @property
    def is_decreasing(self) -> bool:
        return self._transform.unit < 0

    def responses_of(self, modelled: FloatArray) -> FloatArray:
        return self._transform.responses(modelled + self.sample_fit.centre, self.transform_shape)

    def modelled_of(self, responses: FloatArray) -> FloatArray:
        return self._transform.modelled(responses, self.transform_shape) - self.sample_fit.centre

    # The two processes

    @cached_property
    def groups(self) -> Groups:
        return Groups(self.arrays["first_runs"].astype(np.int64))

    @cached_property
    def basis(self) -> Basis:
        runs = self.arrays["inducing_runs"]
        runs = runs[~np.isnan(runs)].astype(np.int64)
        return Basis(self.covariance, self.points[runs], self._triangle("inducing_root", len(runs)))

    @cached_property
    def global_process(self) -> GlobalProcess:
        size = len(self.basis.points)
        root = self._triangle("normal_root", size)
        return GlobalProcess(self.basis, root, self.arrays["inducing_weights"][:size])

    def _triangle(self, name: str, size: int) -> FloatArray:
        return unpacked(self.arrays[name], size)

    @cached_property
    def residuals(self) -> Residuals:
        return Residuals(self.global_process, self.points, self.groups, self.arrays["residuals"])

    @cached_property
    def local_process(self) -> LocalProcess:
        kernel, nugget, *theta = self.arrays["local_parameters"].tolist()
        parameters = LocalParameters(KERNELS[int(kernel)], np.array(theta), nugget)
        return LocalProcess(self.points, self.groups, self.dataset.space.categories, parameters)

    @cached_property
    def posterior(self) -> SumPosterior:
        calibration = Calibration(*self.arrays["calibration"].tolist())
        return SumPosterior(self.residuals, self.local_process, calibration, self.points[:0])

    @property
    def nugget_variance(self) -> float:
        return float(self.left_out_moments.nugget.mean())

    # Predictions

    @cached_property
    def _sign(self) -> Sign:
        return Sign.of(self.responses)

    def mean(self, points: FloatArray) -> FloatArray:
        return with_sign(self.responses_of(self.posterior.mean(points)), self._sign, self, points)

    def forecast(self, points: FloatArray) -> EnsembleForecast:
        moments = self.posterior.unconditioned(points)
        return self.forecast_about(self.global_process.mean(points), moments)

    def forecast_about(self, base: FloatArray, moments: Moments) -> EnsembleForecast:
        """The forecast whose modelled mean is `base` plus the correction."""
        correction, variance, nugget = np.array(moments)[:, None]
        members = Members([self], np.ones(1, np.int64), self._sign)
        spread = Spread(variance, nugget, self.has_noise)
        return EnsembleForecast(members, base + correction, spread)

    def predict(self, points: FloatArray) -> Prediction:
        parts = [self.forecast(block).prediction for block in in_blocks(points, _BLOCK_POINTS)]
        return Prediction(*np.concatenate(parts, axis=1))

    @property
    def checked_runs(self) -> IntArray:
        return self.arrays["checked_runs"].astype(np.int64)

    @property
    def left_out_moments(self) -> Moments:
        """The checked runs' moments. Each correction is to the run's own modelled value."""
        return Moments(*self.arrays["checks"].T)

    def left_out(self) -> EnsembleForecast:
        return self.forecast_about(self.modelled[self.checked_runs], self.left_out_moments)


def packed(lower: FloatArray, size: int) -> FloatArray:
    """The rows of a lower triangle end to end, and then zeros for one of this size."""
    entries = lower[np.tri(len(lower), dtype=np.bool_)]
    return np.pad(entries, (0, size * (size + 1) // 2 - len(entries)))


def unpacked(entries: FloatArray, size: int) -> FloatArray:
    """The first rows of a `packed` triangle, in LAPACK's order."""
    lower = np.zeros((size, size), order="F")
    lower[np.tri(size, dtype=np.bool_)] = entries[: size * (size + 1) // 2]
    return lower
