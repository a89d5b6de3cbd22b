"""The emulator as a `Surrogate`: its processes' predictions, averaged on the response's scale."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.emulator.candidates import CANDIDATES, Draw
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.posterior import posterior_mean, posterior_moments
from compexp_dist.surrogates.prediction import Prediction, blocks
from compexp_dist.surrogates.protocols import State
from compexp_dist.surrogates.repeats import shows_noise
from compexp_dist.surrogates.solver import SolverFactory, dense_solver

# A simulator is smoother in some places than in others, which gives the errors heavy tails.
STUDENT_DF = 6.0
# The outer two of Gauss and Hermite's three nodes, and the weight of each.
_OUTER_NODES = np.array([-1, 1]) * np.sqrt(3)
_OUTER_WEIGHT = 1 / 6
_WINSORISED_SHARE = 0.1  # This share of the processes is pulled in at each end.


class Ensemble:
    """A process is factorised only when it is first needed."""

    def __init__(
        self, dataset: Dataset, draws: Sequence[Draw], make_solver: SolverFactory = dense_solver
    ) -> None:
        self.points = dataset.points
        self.responses = dataset.responses
        self._draws = draws
        self._features = Features(dataset)
        self._make_solver = make_solver
        self._processes: dict[int, GaussianProcess] = {}

    def state(self) -> State:
        return state_of_draws(self._draws)

    @property
    def process_count(self) -> int:
        return len(self._draws)

    def process(self, number: int) -> GaussianProcess:
        if number not in self._processes:
            candidate, parameters = self._draws[number]
            process = GaussianProcess(self._features, candidate, parameters, self._make_solver)
            self._processes[number] = process
        return self._processes[number]

    @property
    def processes(self) -> list[GaussianProcess]:
        return [self.process(number) for number in range(self.process_count)]

    @property
    def has_noise(self) -> bool:
        """Whether repeated runs differ."""
        return shows_noise(self._features.repeats)

    def _in_blocks(self, points: FloatArray) -> list[FloatArray]:
        return [points[rows] for rows in blocks(max(len(points), 1), len(self.points))]

    def mean(self, points: FloatArray) -> FloatArray:
        parts = []
        for block in self._in_blocks(points):
            means = np.array([posterior_mean(process, block) for process in self.processes])
            parts.append(EnsembleForecast(self, means).mean)
        return np.concatenate(parts)

    def forecast(self, points: FloatArray) -> "EnsembleForecast":
        parts = [
            [posterior_moments(process, block) for process in self.processes]
            for block in self._in_blocks(points)
        ]
        means, variances = np.concatenate(parts, axis=2).swapaxes(0, 1)
        return EnsembleForecast(self, means, variances)

    def predict(self, points: FloatArray) -> Prediction:
        parts = [self.forecast(block).prediction for block in self._in_blocks(points)]
        return Prediction(*np.concatenate(parts, axis=1))

    def left_out(self) -> "EnsembleForecast":
        """The forecast of each run from the runs at other points.

        A process counts for less the more that run has favoured it, which undoes much of the run's
        pull on the parameters (Gelfand, Dey and Chang 1992).
        """
        means, variances, log_weights = np.empty((3, self.process_count, len(self.points)))
        groups = [repeat.rows for repeat in self._features.repeats]
        for i, process in enumerate(self.processes):
            errors, relative_variances = process.solver.left_out(groups)
            means[i] = process.modelled - errors
            variances[i] = process.sigma2 * np.maximum(relative_variances - process.nugget, 0)
            sd = np.sqrt((process.sigma2 or 1.0) * relative_variances)
            log_weights[i] = np.square(errors / sd) / 2 + np.log(sd) - process.log_slopes
        weights = np.exp(log_weights - log_weights.max(axis=0))
        # Truncated, so that no single process takes all the weight (Ionides 2008).
        weights = np.minimum(weights, weights.mean(axis=0) * np.sqrt(len(weights)))
        return EnsembleForecast(self, means, variances, weights)


def state_of_draws(draws: Sequence[Draw]) -> State:
    return {
        "candidate": np.array([draw.candidate.label for draw in draws], "T"),
        "parameters": np.array([draw.parameters for draw in draws]),
    }


def draws_of_state(state: State) -> list[Draw]:
    pairs = zip(state["candidate"].tolist(), state["parameters"], strict=True)
    return [Draw(CANDIDATES[label], parameters) for label, parameters in pairs]


@dataclass(frozen=True, eq=False)
class EnsembleForecast:
    """What each process predicts at some points, on its own scale. Arrays are (process, point)."""

    ensemble: Ensemble
    means: FloatArray
    variances: FloatArray | None = None  # Without the nugget. The mean alone needs none.
    weights: FloatArray | None = None  # By default the processes count alike.

    def _as_responses(self, modelled: FloatArray) -> FloatArray:
        pairs = zip(self.ensemble.processes, modelled, strict=True)
        return np.array([process.responses_of(row) for process, row in pairs])

    def _average(self, values: FloatArray) -> FloatArray:
        """The mean over the processes. It is winsorised, since a transform may take one process
        very far where it is unsure."""
        ordered = np.sort(values, axis=0)
        cut = int(_WINSORISED_SHARE * len(values))
        least, most = ordered[cut], ordered[-1 - cut]
        return np.asarray(least + np.average(values.clip(least, most) - least, 0, self.weights))

    @cached_property
    def _medians(self) -> FloatArray:
        return self._as_responses(self.means)

    @cached_property
    def mean(self) -> FloatArray:
        """The average of the processes' medians, since a logarithm's mean hangs on its far tail."""
        return self._average(self._medians)

    def _student_laws(self, observation: bool) -> tuple[FloatArray, FloatArray]:
        """The scale of each process's Student law, and their degrees of freedom at each point.

        Noise is normal, so it brings more degrees of freedom (Satterthwaite 1946).
        """
        assert self.variances is not None
        nuggets = np.array([[one.sigma2 * one.nugget] for one in self.ensemble.processes])
        if self.ensemble.has_noise and not observation:
            # Without repeats that differ, a nugget may stand for detail, and so it stays.
            nuggets = np.zeros_like(nuggets)
        totals = self.variances + nuggets
        noise_share = self._average(nuggets / np.where(totals, totals, 1))
        normal_df = len(self.ensemble.points) - 1
        smooth_df = min(STUDENT_DF, normal_df)
        df = 1 / ((1 - noise_share) ** 2 / smooth_df + noise_share**2 / normal_df)
        return np.sqrt(totals), np.minimum(df, normal_df)

    def sd(self, observation: bool) -> FloatArray:
        """The root of the mean squared error that the processes expect of `mean`."""
        scales, df = self._student_laws(observation)
        sds = scales * np.sqrt(1 + 2 / np.maximum(df - 2, 1))
        squares = np.square(self._medians - self.mean) * (1 - 2 * _OUTER_WEIGHT)
        for node in _OUTER_NODES:
            at_node = self._as_responses(self.means + node * sds)
            squares += _OUTER_WEIGHT * (at_node - self.mean) ** 2
        return np.sqrt(self._average(squares))

    @cached_property
    def prediction(self) -> Prediction:
        sd_observation = self.sd(observation=True)
        sd = self.sd(observation=False) if self.ensemble.has_noise else sd_observation
        return Prediction(self.mean, sd, sd_observation)

    def interval(self, confidence: float, observation: bool = True) -> FloatArray:
        """The ends as (low or high, point).

        On each side, the processes' own widths and the spread between them add up in squares.
        """
        scales, df = self._student_laws(observation)
        quantile = stdtrit(df, (1 + confidence) / 2)
        ends = [self._as_responses(self.means + side * quantile * scales) for side in (-1, 1)]
        lows, highs = np.sort(ends, axis=0)
        spread = np.square(quantile * (self._medians - self.mean))
        below = np.sqrt(self._average((lows - self._medians) ** 2 + spread))
        above = np.sqrt(self._average((highs - self._medians) ** 2 + spread))
        interval = np.array([self.mean - below, self.mean + above])
        return interval.clip(lows.min(axis=0), highs.max(axis=0))
