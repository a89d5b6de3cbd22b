"""Gaussian processes for a curve's scores. The leading ones have an ensemble each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, NoReturn, Self

import numpy as np

from compexp_dist.dataset import Dataset, Observations
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.curves.decomposition import AxisScale, Decomposition
from compexp_dist.surrogates.curves.forecast import CurveForecast, ScoreMoments
from compexp_dist.surrogates.emulator.candidates import Draw
from compexp_dist.surrogates.emulator.ensemble import Ensemble, draws_of_state, state_of_draws
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.prediction import Prediction, in_blocks
from compexp_dist.surrogates.protocols import State

_VALUES_IN_A_BLOCK = 1 << 20


def of_score(dataset: Dataset, score: FloatArray) -> Dataset:
    """The same runs, with a score as their only output."""
    return replace(dataset, outputs={"score": Observations(np.ascontiguousarray(score))})


class SharedKernel:
    """One process for several scores, which differ only in their scales."""

    def __init__(self, features: Features, draw: Draw, scores: FloatArray) -> None:
        self.process = GaussianProcess(features, *draw)
        self._scores = scores
        self.solution = self.process.solver.solutions(scores)
        groups = [repeat.rows for repeat in features.repeats]
        self._errors, variances = self.process.solver.left_out(groups, self.solution)
        self._left_out_variances = variances[:, None]
        self.scales = np.sqrt(np.mean(self._errors**2 / self._left_out_variances, axis=0))

    def moments(self, points: FloatArray) -> ScoreMoments:
        process = self.process
        covariances, terms = process.covariances(points, process.points), process.terms(points)
        means = terms @ self.solution.coefficients + covariances @ self.solution.weights
        variances = process.solver.variance(covariances, terms, process.variances(points))
        return ScoreMoments(means, np.outer(np.sqrt(variances + process.nugget), self.scales))

    def left_out(self) -> ScoreMoments:
        sds = np.sqrt(self._left_out_variances) * self.scales
        return ScoreMoments(self._scores - self._errors, sds)


class Kernels(NamedTuple):
    """What a search has found for the scores."""

    leading: Sequence[Sequence[Draw]]
    shared: Draw | None  # For the other scores, if there are any.


@dataclass(frozen=True, eq=False)
class CurveEmulator:
    """The dataset has one output, a curve, which every run has given whole."""

    dataset: Dataset
    decomposition: Decomposition
    kernels: Kernels
    widening: float = 1.0

    @property
    def axis(self) -> FloatArray:
        return self.dataset.outputs[self.dataset.response].axis

    @cached_property
    def scale(self) -> AxisScale:
        return AxisScale.of(self.axis)

    @cached_property
    def sign(self) -> Sign:
        return Sign.of(self.dataset.responses.ravel())

    @cached_property
    def ensembles(self) -> list[Ensemble]:
        pairs = zip(self.decomposition.scores.T, self.kernels.leading, strict=False)
        return [Ensemble(of_score(self.dataset, score), draws) for score, draws in pairs]

    @cached_property
    def shared(self) -> SharedKernel | None:
        if self.kernels.shared is None:
            return None
        scores = self.decomposition.scores[:, len(self.ensembles) :]
        features = Features(of_score(self.dataset, scores[:, 0]))
        return SharedKernel(features, self.kernels.shared, scores)

    def process_of(self, score: int) -> GaussianProcess:
        """A process that has the kernel of this score."""
        if score < len(self.ensembles):
            return self.ensembles[score].process(0)
        assert self.shared
        return self.shared.process

    def moments(self, points: FloatArray) -> ScoreMoments:
        predictions = [ensemble.predict(points) for ensemble in self.ensembles]
        parts = [ScoreMoments(one.mean, one.sd_observation) for one in predictions]
        if self.shared:
            parts.append(self.shared.moments(points))
        return _side_by_side(parts, len(points))

    def mean_scores(self, points: FloatArray) -> FloatArray:
        """The means of `moments`, which cost far less alone."""
        parts = [np.empty((len(points), 0)), *(one.mean(points) for one in self.ensembles)]
        return np.column_stack(
            [*parts, self.shared.moments(points).means] if self.shared else parts
        )

    @cached_property
    def left_out_moments(self) -> ScoreMoments:
        predictions = [ensemble.left_out().prediction for ensemble in self.ensembles]
        parts = [ScoreMoments(one.mean, one.sd_observation) for one in predictions]
        if self.shared:
            parts.append(self.shared.left_out())
        return _side_by_side(parts, len(self.dataset))

    @cached_property
    def error_sizes(self) -> FloatArray:
        """How much each height score adds to the usual error of the heights."""
        sds = self.left_out_moments.sds[:, self.decomposition.shift_count :]
        return np.asarray(np.sqrt(np.square(sds).mean(axis=0)) * self.decomposition.height_sizes)

    def forecast_of(self, moments: ScoreMoments, coordinates: FloatArray) -> CurveForecast:
        """The curves at these coordinates, which must lie within its axis."""
        positions = self.scale(coordinates)
        return CurveForecast(self.decomposition, moments, positions, self.sign, self.widening)

    def state(self) -> State:
        """The shared kernel's draw is the last. Each draw has the number of its first score."""
        groups = [*self.kernels.leading, [self.kernels.shared] if self.kernels.shared else []]
        draws = [draw for group in groups for draw in group]
        scores = [score for score, group in enumerate(groups) for _ in group]
        return {
            "landmarks": self.decomposition.landmarks,
            "knee": np.array([self.decomposition.compression.knee]),
            "widening": np.array([self.widening]),
            "shares_kernel": np.array([float(self.kernels.shared is not None)]),
            "first_score": np.array(scores, np.float64),
            **state_of_draws(draws),
        }

    @classmethod
    def of_state(cls, dataset: Dataset, state: State) -> Self:
        """The state's arrays may be padded with NaN."""
        landmarks = state["landmarks"][:, np.isfinite(state["landmarks"][0])]
        decomposition = decomposition_of(dataset, landmarks, state["knee"].item())
        is_draw = np.isfinite(state["first_score"])
        draws = draws_of_state({name: state[name][is_draw] for name in ("candidate", "parameters")})
        groups: dict[float, list[Draw]] = {}
        for score, draw in zip(state["first_score"][is_draw].tolist(), draws, strict=True):
            groups.setdefault(score, []).append(draw)
        leading = list(groups.values())
        count = decomposition.scores.shape[1]
        shared = leading.pop()[0] if state["shares_kernel"].item() else None
        shared = shared if count > len(leading) else None  # Rounding may have lost the last score.
        return cls(dataset, decomposition, Kernels(leading, shared), state["widening"].item())


def decomposition_of(dataset: Dataset, landmarks: FloatArray, knee: float) -> Decomposition:
    axis = dataset.outputs[dataset.response].axis
    return Decomposition(AxisScale.of(axis)(axis), dataset.responses, landmarks, knee)


@dataclass(frozen=True, eq=False)
class CurvesAt:
    """The emulator at some coordinates, as a `Surrogate` whose arrays are (point, coordinate)."""

    emulator: CurveEmulator
    coordinates: FloatArray

    process_count = 0  # Its processes are of the scores, and none is of the response.

    @property
    def points(self) -> FloatArray:
        return self.emulator.dataset.points

    @property
    def responses(self) -> FloatArray:
        """The runs' values, if the coordinates are some of theirs."""
        emulator = self.emulator
        return emulator.dataset.responses[:, emulator.axis.searchsorted(self.coordinates)]

    def forecast(self, points: FloatArray) -> CurveForecast:
        return self.emulator.forecast_of(self.emulator.moments(points), self.coordinates)

    def mean(self, points: FloatArray) -> FloatArray:
        blocks = in_blocks(points, self.block_height)
        return np.concatenate([self.forecast(block).mean for block in blocks])

    def predict(self, points: FloatArray) -> Prediction:
        parts = [self.forecast(block).prediction for block in in_blocks(points, self.block_height)]
        return Prediction(*np.concatenate(parts, axis=1))

    @property
    def block_height(self) -> int:
        """How many points one forecast should have."""
        width = max(self.coordinates.shape[-1], len(self.emulator.decomposition.nodes))
        return max(1, _VALUES_IN_A_BLOCK // width)

    @property
    def checked_runs(self) -> IntArray:
        return np.arange(len(self.points))

    def left_out(self) -> CurveForecast:
        return self.emulator.forecast_of(self.emulator.left_out_moments, self.coordinates)

    def process(self, number: int) -> NoReturn:
        raise IndexError(number)

    def state(self) -> State:
        return self.emulator.state()


def _side_by_side(parts: Sequence[ScoreMoments], points: int) -> ScoreMoments:
    nothing = np.empty((points, 0))
    means = np.column_stack([nothing, *(part.means for part in parts)])
    return ScoreMoments(means, np.column_stack([nothing, *(part.sds for part in parts)]))
