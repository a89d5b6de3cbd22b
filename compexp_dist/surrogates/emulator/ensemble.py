"""The emulator as a `Surrogate`: its processes' predictions, averaged on the response's scale."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.candidates import CANDIDATES, Draw
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.forecast import EnsembleForecast, Members, Spread
from compexp_dist.surrogates.emulator.gaussian_process import GaussianProcess
from compexp_dist.surrogates.emulator.sign import Sign, with_sign
from compexp_dist.surrogates.prediction import Prediction, in_blocks
from compexp_dist.surrogates.protocols import Posterior, State
from compexp_dist.surrogates.repeats import shows_noise

_BLOCK_POINTS = 4096  # The processes' forecasts of so many stay in the processor's cache.


class Ensemble:
    """A process is factorised only when it is first needed, and equal draws share theirs."""

    def __init__(self, dataset: Dataset, draws: Sequence[Draw]) -> None:
        self.points = dataset.points
        self.responses = dataset.responses
        self._draws = draws
        self._features = Features(dataset)
        keys = [(draw.candidate, draw.parameters.tobytes()) for draw in draws]
        self._first_equal = [keys.index(key) for key in keys]
        self._processes: dict[int, GaussianProcess] = {}

    def state(self) -> State:
        return state_of_draws(self._draws)

    @property
    def process_count(self) -> int:
        return len(self._draws)

    def process(self, number: int) -> GaussianProcess:
        first = self._first_equal[number]
        if first not in self._processes:
            self._processes[first] = GaussianProcess(self._features, *self._draws[first])
        return self._processes[first]

    @property
    def processes(self) -> list[GaussianProcess]:
        return [self.process(number) for number in range(self.process_count)]

    @property
    def has_noise(self) -> bool:
        """Whether repeated runs differ."""
        return shows_noise(self._features.repeats)

    @cached_property
    def distinct(self) -> list[GaussianProcess]:
        return [self.process(number) for number in np.unique(self._first_equal)]

    @cached_property
    def _posteriors(self) -> list[Posterior]:
        return [process.posterior for process in self.distinct]

    @cached_property
    def members(self) -> Members:
        _, counts = np.unique(self._first_equal, return_counts=True)
        return Members(self.distinct, counts, Sign.of(self.responses))

    def _spread(self, variances: FloatArray) -> Spread:
        nuggets = np.array([[process.nugget_variance] for process in self.distinct])
        return Spread(variances, nuggets, self.has_noise)

    def mean(self, points: FloatArray) -> FloatArray:
        parts = []
        for block in in_blocks(points, _BLOCK_POINTS):
            means = np.array([posterior.mean(block) for posterior in self._posteriors])
            parts.append(EnsembleForecast(self.members, means).centre)
        return with_sign(np.concatenate(parts), self.members.sign, self, points)

    def forecast(self, points: FloatArray) -> EnsembleForecast:
        moments = [posterior.moments(points) for posterior in self._posteriors]
        means, variances = np.swapaxes(moments, 0, 1)
        return EnsembleForecast(self.members, means, self._spread(variances))

    def predict(self, points: FloatArray) -> Prediction:
        parts = [self.forecast(block).prediction for block in in_blocks(points, _BLOCK_POINTS)]
        return Prediction(*np.concatenate(parts, axis=1))

    @property
    def checked_runs(self) -> IntArray:
        return np.arange(len(self.points))

    def left_out(self) -> EnsembleForecast:
        """The forecast of each run from the runs at other points.

        A process counts for less the more that run has favoured it, which undoes much of the run's
        pull on the parameters (Gelfand, Dey and Chang 1992).
        """
        means, variances, log_weights = np.empty((3, len(self.distinct), len(self.points)))
        groups = [repeat.rows for repeat in self._features.repeats]
        for i, process in enumerate(self.distinct):
            errors, relative_variances = process.solver.left_out(groups)
            means[i] = process.modelled - errors
            variances[i] = process.sigma2 * np.maximum(relative_variances - process.nugget, 0)
            sd = np.sqrt((process.sigma2 or 1.0) * relative_variances)
            log_weights[i] = np.square(errors / sd) / 2 + np.log(sd) - process.log_slopes
        weights = np.exp(log_weights - log_weights.max(axis=0))
        # Truncated, so that no single process takes all the weight (Ionides 2008).
        usual_weights = np.average(weights, axis=0, weights=self.members.counts)
        weights = np.minimum(weights, usual_weights * np.sqrt(self.process_count))
        return EnsembleForecast(self.members, means, self._spread(variances), weights)


def state_of_draws(draws: Sequence[Draw]) -> State:
    return {
        "candidate": np.array([draw.candidate.label for draw in draws], "T"),
        "parameters": np.array([draw.parameters for draw in draws]),
    }


def draws_of_state(state: State) -> list[Draw]:
    pairs = zip(state["candidate"].tolist(), state["parameters"], strict=True)
    return [Draw(CANDIDATES[label], parameters) for label, parameters in pairs]
