"""The expected gain in the hypervolume of a Pareto front (Emmerich, Giannakoglou, Naujoks 2006)."""

import math
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import qmc

from compexp_dist.acquisition.base import EVEN_ODDS
from compexp_dist.acquisition.goals import Objective
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.acquisition.optimum import Improvement, Loss, OptimumSearch
from compexp_dist.acquisition.pareto import front_rows, reaches, undominated_boxes
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.emulator.sign import Sign

MOST_PROCESSES = 4  # For each objective.
_MOST_EXACT_OBJECTIVES = 3
_DIRECTIONS = 2048
_MOST_RIVALS = 500
# How far the reference point is beyond the front, in spans of the front. With many objectives, a
# wide margin holds most of the volume, and draws the runs away from the front.
_MARGIN, _MARGIN_OF_MANY = 0.3, 0.1
_LEAST_SPAN = 0.01  # As a share of the runs' span.
_LEAST_SD = 1e-9  # As a share of the front's span.
_LEAST_GAIN = 1e-300


class _Gains:
    """The objectives as independent normal laws, signed so that more is better."""

    def __init__(
        self, models: FittedModels, objectives: tuple[Objective, ...], pending: FloatArray
    ):
        self._models = models
        self._posteriors = {
            objective: models.posteriors(objective.output, pending, MOST_PROCESSES)
            for objective in objectives
        }
        self._signs = {one: Sign.of(models.surrogates[one.output].responses) for one in objectives}

    def moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The means and the sds, as (objective, point).

        A transform skews the law, and only its better side can improve a front. So that gives the
        sd. The differences between processes are left out, since no pending point shrinks them.
        """
        points = self._models.to_model(points)
        means, sds = [], []
        for objective, posteriors in self._posteriors.items():
            levels = []  # For each process, the median and the value one sd better.
            for process, posterior in posteriors:
                mean, variance = posterior.moments(points)
                way = objective.modelled_sign(process.is_decreasing)
                levels.append(process.responses_of(np.array([mean, mean + way * variance**0.5])))
            sign = self._signs[objective]
            kept = sign.kept(np.swapaxes(levels, 0, 1), np.array(sign.is_floored))
            medians, betters = objective.sign * kept
            means.append(medians.mean(axis=0))
            sds.append(np.sqrt(np.square(betters - medians).mean(axis=0)))
        return np.array(means), np.array(sds)


class HypervolumeImprovement(OptimumSearch):
    """The front is that of the rivals' predicted values, which noise does not flatter."""

    def promising_runs(self) -> FloatArray:
        """Runs of the front, and for each point of a batch other ones."""
        standings = self.standings
        if not len(standings.front):
            return standings.runs.points[standings.best_first]
        random = np.random.default_rng([len(standings.runs), len(self.pending)])
        return random.permutation(standings.runs.points[standings.front])

    def _improvement_on(self, runs: FloatArray, pending: FloatArray) -> Improvement:
        gains = _Gains(self.models, self.goal.objectives, self.pending)
        if len(runs) > _MOST_RIVALS and len(self.standings.front):
            runs = self.standings.runs.points[self.standings.front]
        rivals = np.vstack([runs[:: 1 + len(runs) // _MOST_RIVALS], pending])
        predicted = gains.moments(rivals)[0].T
        front = predicted[front_rows(predicted)]
        reference, spans = self._frame(gains, front)
        is_exact = len(self.goal.objectives) <= _MOST_EXACT_OBJECTIVES
        return (_InBoxes if is_exact else _AlongRays)(gains, front, reference, spans)

    def _frame(self, gains: _Gains, front: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The reference point, and the front's span along each objective.

        The front is taken with the points that would join it if they were an sd better than is
        predicted, so that its ends are sought too.
        """
        trials = self._points_beside_front()
        likely = trials[self.chances.log_chance(trials) > EVEN_ODDS]
        if len(likely):
            means, sds = gains.moments(likely)
            front = np.vstack([front, (means + sds).T])
            front = front[front_rows(front)]
        surrogates = [self.models.surrogates[one.output] for one in self.goal.objectives]
        least_spans = [_LEAST_SPAN * np.ptp(surrogate.responses) for surrogate in surrogates]
        spans = np.maximum(np.ptp(front, axis=0), least_spans)
        margin = _MARGIN if len(spans) <= _MOST_EXACT_OBJECTIVES else _MARGIN_OF_MANY
        return front.min(axis=0) - margin * spans, spans

    def _points_beside_front(self) -> FloatArray:
        """Runs of the front, each with one factor taken from a candidate.

        Among several factors, hardly any candidate is itself near the front.
        """
        runs = self.standings.runs.points[self.standings.front]
        if not len(runs):
            return self.candidates
        count, factors = self.candidates.shape
        random = np.random.default_rng(len(self.pending))
        is_taken = random.integers(factors, size=(count, 1)) == np.arange(factors)
        points = np.where(is_taken, self.candidates, random.choice(runs, count))
        return self.models.dataset.space.snapped(points)


class _FrontImprovement:
    """Gains are counted from the reference point, in spans of the front."""

    def __init__(
        self, gains: _Gains, front: FloatArray, reference: FloatArray, spans: FloatArray
    ) -> None:
        self._gains = gains
        self._front = (front - reference) / spans
        self._reference, self._spans = reference[:, None], spans[:, None]

    def _moments(self, points: FloatArray) -> tuple[FloatArray, FloatArray]:
        means, sds = self._gains.moments(points)
        return (means - self._reference) / self._spans, sds / self._spans + _LEAST_SD


class _InBoxes(_FrontImprovement):
    """The exact sum over the undominated boxes. In each, the objectives' integrals multiply."""

    @cached_property
    def _edges(self) -> list[tuple[FloatArray, IntArray]]:
        """The distinct ends of the boxes along each objective, and which of them each box has."""
        boxes = undominated_boxes(self._front, np.zeros(self._front.shape[1]))
        return [np.unique(ends, return_inverse=True) for ends in np.vstack(boxes).T]

    def _expected(self, points: FloatArray) -> FloatArray:
        volumes = np.ones((1, len(points)))
        for (levels, rows), mean, sd in zip(self._edges, *self._moments(points), strict=True):
            excesses = np.zeros((len(levels), len(points)))  # The last level is inf.
            scores = (mean - levels[:-1, None]) / sd
            densities = np.exp(-(scores**2) / 2) / math.sqrt(2 * math.pi)
            excesses[:-1] = sd * (scores * ndtr(scores) + densities)
            over_lows, over_highs = np.split(excesses[rows], 2)
            volumes = volumes * (over_lows - over_highs)
        return np.asarray(np.maximum(volumes.sum(axis=0), _LEAST_GAIN))

    def log_values(self, points: FloatArray) -> FloatArray:
        return np.log(self._expected(points))

    def loss(self) -> Loss:
        return lambda points: -self.log_values(points)


class _AlongRays(_FrontImprovement):
    """The mean over random directions, each with a random draw of the objectives."""

    @cached_property
    def _draws(self) -> tuple[FloatArray, FloatArray]:
        """The directions as (direction, objective), and normal scores as (objective, direction)."""
        objectives = self._front.shape[1]
        uniform = qmc.Sobol(2 * objectives, rng=len(self._front)).random(_DIRECTIONS)
        directions = ndtri((1 + uniform[:, :objectives]) / 2).clip(1e-9)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return directions, ndtri(uniform[:, objectives:].clip(1e-9)).T

    @cached_property
    def _front_reaches(self) -> FloatArray:
        return np.asarray(reaches(self._front.T[:, :, None], self._draws[0]).max(axis=0))

    def log_values(self, points: FloatArray) -> FloatArray:
        """A point that gains in no direction is ranked, below the others, by its nearest miss."""
        means, sds = self._moments(points)
        directions, scores = self._draws
        drawn = means[:, :, None] + sds[:, :, None] * scores[:, None]
        ratios = reaches(drawn, directions) / self._front_reaches
        rows, columns = np.nonzero(ratios > 1)
        power = len(means)
        gains = (ratios[rows, columns] ** power - 1) * self._front_reaches[columns] ** power
        expected = np.bincount(rows, gains, len(points)) / _DIRECTIONS
        misses = np.minimum(ratios.max(axis=1) - 1, 0)
        return np.asarray(np.log(expected + _LEAST_GAIN) + misses)

    def loss(self) -> None:
        """The mean over a sample is not smooth."""
