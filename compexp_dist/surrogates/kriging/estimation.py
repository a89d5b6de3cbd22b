"""The theta and noise that maximise a process's likelihood, from several starts.

A vector of *parameters* holds the logarithms of the free thetas, and then that of the noise if it
is free.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import minimize

from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.kriging.process import KrigingProcess

# The thetas here are for runs that span 1 along each factor.
_LEAST_THETA = 1e-12
_NOISE_BOUNDS, _LIKELY_NOISES = (1e-12, 1e6), (1e-5, 1.0)
# Categories are 1 apart, where the other factors' likely thetas leave the likelihood flat.
_LIKELY_CATEGORY_THETAS = (0.02, 1.0)
_SCANNED_STARTS = 8
_MOST_STEPS, _MOST_IDLE_STEPS = 300, 5
_LARGEST_COST = 1e6  # L-BFGS-B cannot step back from an infinite one.
# Gains in the log-likelihood that are worth another step: from each start, and from the best.
_ROUGH_GAIN, _FINE_GAIN = 1e-2, 1e-7
_UNSEEN_LOSS = 1e-4  # A fall in the log-likelihood that no data could show.

Bound = Literal["lower", "upper"]


class LocalMaximum(NamedTuple):
    log_likelihood: float
    parameters: FloatArray


class Estimate(NamedTuple):
    process: KrigingProcess
    bounds: list[Bound | None]  # The bound that each free parameter sits on, if any.


@dataclass(frozen=True, eq=False)
class LikelihoodSearch:
    """The search always adds the jitter. Adding it only when needed would make the surface jump."""

    base: KrigingProcess  # It has the values of the parameters that are not free.
    free_thetas: int  # None, one for all the factors, or one for each.
    frees_noise: bool

    @property
    def dimension(self) -> int:
        return self.free_thetas + int(self.frees_noise)

    @property
    def start_seconds(self) -> float:
        """The estimated time to find one local maximum."""
        runs, factors = self.base.points.shape
        step = 3e-4 + runs**2 * (6e-9 + 1e-10 * factors + 3e-11 * runs)
        return float((15 + 2 * self.dimension) * step)

    def maximise(self, start: int, seed: int) -> LocalMaximum:
        """The maximum that is reached from the start with this number."""
        parameters = self._random_start(start, seed) if start else self._scanned_start()
        return self._ascend(parameters, _ROUGH_GAIN)

    def estimate(self, maxima: Sequence[LocalMaximum]) -> Estimate:
        """Refine the highest maximum.

        A search stops short of a bound where the way there is level. So each parameter is moved
        to its nearer bound if that costs nothing.
        """
        highest = max(maxima, key=lambda maximum: maximum.log_likelihood)
        log_likelihood, parameters = self._ascend(highest.parameters, _FINE_GAIN)
        lows, highs = self._bounds
        bounds: list[Bound | None] = [None] * self.dimension
        for i, is_high in enumerate(parameters > self._likely.mean(axis=0)):
            moved = parameters.copy()
            moved[i] = highs[i] if is_high else lows[i]
            at_bound = self._log_likelihood(moved)
            if at_bound >= log_likelihood - _UNSEEN_LOSS:
                parameters = moved
                bounds[i] = "upper" if is_high else "lower"
                log_likelihood = max(log_likelihood, at_bound)
        return Estimate(self._process_at(parameters).stabilised(), bounds)

    def _box(self, thetas: tuple[float, float], noises: tuple[float, float]) -> FloatArray:
        """These limits as (low or high, parameter), with the thetas scaled to the runs' span."""
        squared_spans = np.ptp(self.base.points, axis=0) ** 2
        if self.free_thetas == 1:
            squared_spans = np.array([squared_spans.mean()])
        limits = np.divide.outer(thetas, squared_spans[: self.free_thetas])
        if self.frees_noise:
            limits = np.column_stack([limits, noises])
        return np.asarray(np.log(limits))

    @cached_property
    def _bounds(self) -> FloatArray:
        return self._box((_LEAST_THETA, 100.0 * len(self.base.points) ** 2), _NOISE_BOUNDS)

    @cached_property
    def _likely(self) -> FloatArray:
        """The box of the starts: from runs all correlated, to neighbours that barely are."""
        runs, factors = self.base.points.shape
        box = self._box((0.5 / factors, 6 * runs ** (2 / factors) / factors), _LIKELY_NOISES)
        if self.free_thetas > 1:
            box[:, np.flatnonzero(self.base.categories)] = np.log(_LIKELY_CATEGORY_THETAS)[:, None]
        return box

    def _process_at(self, parameters: FloatArray) -> KrigingProcess:
        values = np.exp(parameters)
        theta, noise = self.base.theta, self.base.noise
        if self.free_thetas:
            theta = np.resize(values[: self.free_thetas], len(theta))
        if self.frees_noise:
            noise = float(values[-1])
        return replace(self.base, theta=theta, noise=noise).jittered()

    def _log_likelihood(self, parameters: FloatArray) -> float:
        try:
            return self._process_at(parameters).log_likelihood
        except np.linalg.LinAlgError:
            return -math.inf

    def _value_and_gradient(self, parameters: FloatArray) -> tuple[float, FloatArray]:
        process = self._process_at(parameters)
        try:
            by_theta, by_noise = process.gradient()
        except np.linalg.LinAlgError:
            return -math.inf, np.zeros(self.dimension)
        if self.free_thetas == 1:
            by_theta = by_theta.sum(keepdims=True)
        gradient = by_theta[: self.free_thetas]
        if self.frees_noise:
            gradient = np.append(gradient, by_noise)
        return process.log_likelihood, gradient

    def _scanned_start(self) -> FloatArray:
        """The best of a few starts along the diagonal of the likely thetas."""
        low, high = self._likely
        starts = np.linspace(low, high, _SCANNED_STARTS)
        if self.free_thetas and self.frees_noise:
            starts[:, -1] = (low[-1] + high[-1]) / 2
        return np.asarray(max(starts, key=self._log_likelihood))

    def _random_start(self, start: int, seed: int) -> FloatArray:
        low, high = self._likely
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(start,)))
        shares = random.random(self.dimension)
        if self.free_thetas > 1:  # Else their mean would be much the same in every start.
            shares[: self.free_thetas] += random.uniform(-0.5, 0.5)
        return np.asarray((low + shares * (high - low)).clip(*self._bounds))

    def _ascend(self, start: FloatArray, least_gain: float) -> LocalMaximum:
        first_value, first_gradient = self._value_and_gradient(start)
        best = LocalMaximum(first_value, start)
        if not math.isfinite(first_value):
            return best
        # The first step is as long as the gradient, and a long one would land on a plateau.
        scale = max(len(self.base.points), float(np.linalg.norm(first_gradient)))
        idle_steps = 0

        def cost(parameters: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best, idle_steps
            value, gradient = first_value, first_gradient
            if not np.array_equal(parameters, start):
                value, gradient = self._value_and_gradient(parameters)
            idle_steps = 0 if value > best.log_likelihood + least_gain else idle_steps + 1
            if value > best.log_likelihood:
                best = LocalMaximum(value, parameters.copy())
            if idle_steps >= _MOST_IDLE_STEPS:  # Near a singular R, rounding hides any more gain.
                raise StopIteration
            return min((first_value - value) / scale, _LARGEST_COST), -gradient / scale

        least_slope = 10 * least_gain / scale
        options = {"maxiter": _MOST_STEPS, "maxcor": 20, "ftol": 0.0, "gtol": least_slope}
        with suppress(StopIteration):
            minimize(
                cost, start, jac=True, method="L-BFGS-B", bounds=self._bounds.T, options=options
            )
        return best
