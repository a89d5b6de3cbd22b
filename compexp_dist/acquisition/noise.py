"""Outputs that are noisy, and the best point by their models, which owes nothing to luck."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from compexp_dist.acquisition.base import Acquisition
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.limits import LimitChances
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.acquisition.optimiser import Optimiser
from compexp_dist.acquisition.standings import Standings
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.surrogates.emulator.forecast import EnsembleForecast, Members, Spread
from compexp_dist.surrogates.emulator.sign import Sign
from compexp_dist.surrogates.protocols import Surrogate

LEAST_CHANCE = 0.95  # That the best point's smooth responses meet the limits.
# Intervals are tabulated for these numbers of a normal law's sd, so that any level can be read.
SCORES = np.linspace(0, 6, 61)

_LEAST_NOISE = 1e-3  # As a share of the responses' sd.
_DOUBTING_SHARE = 0.25  # An output is noisy unless this share of its processes finds less.
_MOST_RUNS_MEASURED = 1000
_UNSAFE = -1e5  # Below the score of any point that is likely enough to meet the limits.
_STEPS_IN_SPREAD = 1e3  # A point's score is in these, which outweigh a small chance of failure.


class Estimate(NamedTuple):
    """What the models say of a goal's outputs. Without a best point, all but the noise is NaN."""

    noise: FloatArray  # Each output's sd, or 0 if it shows none.
    point: FloatArray  # In the user's units.
    means: FloatArray
    ends: FloatArray  # Of the smooth response's interval, as (output, score, low or high).

    def intervals(self, confidence: float) -> FloatArray:
        """The ends as (output, low or high)."""
        score = ndtri((1 + confidence) / 2)
        return np.array([[np.interp(score, SCORES, end) for end in ends.T] for ends in self.ends])


def estimate(models: FittedModels, goal: Goal, seed: int) -> Estimate:
    """There is a best point only for one objective, and only if some output is noisy."""
    surrogates = [models.surrogates.get(name) for name in goal.outputs]
    noise = np.array([noise_sd(surrogate) if surrogate else 0.0 for surrogate in surrogates])
    space = models.dataset.space
    means = np.full(len(noise), np.nan)
    ends = np.full((len(noise), len(SCORES), 2), np.nan)
    is_sought = noise.any() and not goal.seeks_front and surrogates[0] is not None
    point = _best_point(models, goal, seed) if is_sought else None
    if point is None:
        return Estimate(noise, np.full(len(space), np.nan), means, ends)
    for i, (name, surrogate) in enumerate(zip(goal.outputs, surrogates, strict=True)):
        if surrogate is None:  # It has had only one value.
            means[i] = ends[i] = np.nanmax(models.all_runs.outputs[name].values)
            continue
        forecast = _smooth_forecast(surrogate, models.to_model(point[None]), bool(noise[i]))
        means[i] = forecast.mean[0]
        ends[i] = [forecast.interval(2 * ndtr(s) - 1, observation=False)[:, 0] for s in SCORES]
    return Estimate(noise, space.from_unit(point[None])[0], means, ends)


def noise_sd(surrogate: Surrogate) -> float:
    """The sd of a usual run about the smooth response, or 0 if the runs do not show any.

    Detail that the runs do not resolve looks the same.
    """
    responses = surrogate.responses[:: 1 + len(surrogate.responses) // _MOST_RUNS_MEASURED]
    sds = []
    for process in map(surrogate.process, range(surrogate.process_count)):
        modelled, sd = process.modelled_of(responses), math.sqrt(process.nugget_variance)
        rises = process.responses_of(modelled + sd) - process.responses_of(modelled - sd)
        sds.append(np.median(np.abs(rises)) / 2)
    is_noisy = np.quantile(sds, _DOUBTING_SHARE) > _LEAST_NOISE * responses.std()
    return float(np.median(sds)) if is_noisy else 0.0


def _smooth_forecast(surrogate: Surrogate, points: FloatArray, is_noisy: bool) -> EnsembleForecast:
    """A surrogate's own forecast takes a nugget for noise only if repeated runs differ."""
    processes = list(map(surrogate.process, range(surrogate.process_count)))
    means, variances = np.swapaxes([one.posterior.moments(points) for one in processes], 0, 1)
    nuggets = np.array([[process.nugget_variance] for process in processes])
    members = Members(processes, np.ones(len(processes), np.int64), Sign.of(surrogate.responses))
    return EnsembleForecast(members, means, Spread(variances, nuggets, is_noisy))


def _best_point(models: FittedModels, goal: Goal, seed: int) -> FloatArray | None:
    """None if no point is likely enough to meet the limits."""
    if models.is_stuck_outside(goal.limits):
        return None
    no_points = models.dataset.points[:0]
    optimiser = Optimiser(models.fixed, no_points, np.random.default_rng(seed))
    if not len(optimiser.candidates):
        return None
    gain = _PredictedGain(models, goal, no_points, optimiser.candidates)
    point = optimiser.best_point(gain)
    return point if point is not None and gain.are_safe(point[None])[0] else None


class _PredictedGain(Acquisition):
    @cached_property
    def _chances(self) -> LimitChances:
        return LimitChances(self.models, self.goal.limits, self.pending, with_noise=False)

    @cached_property
    def _is_noisy(self) -> dict[str, bool]:
        return {name: bool(noise_sd(model)) for name, model in self.models.surrogates.items()}

    def are_safe(self, points: FloatArray) -> Array:
        """Whether the limits are likely enough to be met, also by the intervals that are shown."""
        is_safe = np.asarray(self._chances.log_chance(points) >= math.log(LEAST_CHANCE))
        for limit in self.goal.limits:
            if is_safe.any() and (surrogate := self.models.surrogates.get(limit.output)):
                likely = self.models.to_model(points[is_safe])
                forecast = _smooth_forecast(surrogate, likely, self._is_noisy[limit.output])
                ends = forecast.interval(2 * LEAST_CHANCE - 1, observation=False)
                is_safe[is_safe] = (limit.margins(ends) >= 0).all(axis=0)
        return is_safe

    def promising_runs(self) -> FloatArray:
        standings = Standings(self.goal, self.models.allowed_runs)
        return standings.runs.points[standings.best_first]

    def log_values(self, points: FloatArray) -> FloatArray:
        (objective,) = self.goal.objectives
        surrogate = self.models.surrogates[objective.output]
        excesses = surrogate.mean(self.models.to_model(points)) - np.median(surrogate.responses)
        scores = objective.sign * _STEPS_IN_SPREAD * excesses / np.ptp(surrogate.responses)
        log_chances = self._chances.log_chance(points)
        return np.where(self.are_safe(points), scores, _UNSAFE * (1 - log_chances))
