"""The theta and noise that maximise a process's likelihood, from several starts."""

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

_LEAST_THETA = 1e-12  # On the runs' own span, like the others here.
_NOISE_BOUNDS, _NOISE_STARTS = (1e-12, 1e6), (1e-5, 1.0)
_CATEGORY_STARTS = (0.02, 1.0)
_SCAN = 8
_STEPS, _PATIENCE, _CLIFF = 300, 5, 1e6
_ROUGH, _FINE = 1e-2, 1e-7  # Gains in the log-likelihood that are worth another step.
_FLAT = 1e-4  # A change in the log-likelihood that no data could show.

Bound = Literal["lower", "upper"]


class LocalMaximum(NamedTuple):
    log_likelihood: float
    place: FloatArray  # The logarithms of the free thetas, then of the noise if it is free.


class Estimate(NamedTuple):
    process: KrigingProcess
    bounds: list[Bound | None]  # On which each free parameter sits.


@dataclass(frozen=True, eq=False)
class Search:
    """It always adds the jitter, since adding it only when needed would make the surface jump."""

    given: KrigingProcess  # Has the values of the parameters that are not free.
    thetas: int  # How many are free: none, one for all factors, or one for each.
    frees_noise: bool

    @property
    def dimension(self) -> int:
        return self.thetas + self.frees_noise

    @property
    def seconds(self) -> float:
        """Of one climb."""
        runs, factors = self.given.points.shape
        step = 3e-4 + runs**2 * (6e-9 + 1e-10 * factors + 3e-11 * runs)
        return float((15 + 2 * self.dimension) * step)

    def _box(self, theta: Sequence[float], noise: Sequence[float]) -> FloatArray:
        """(low or high, parameter), from limits that refer to the runs' own span."""
        squares = np.ptp(self.given.points, axis=0) ** 2
        squares = np.array([squares.mean()]) if self.thetas == 1 else squares[: self.thetas]
        columns = [np.divide.outer(theta, squares), *[np.reshape(noise, (2, 1))] * self.frees_noise]
        return np.asarray(np.log(np.hstack(columns)))

    @cached_property
    def _bounds(self) -> FloatArray:
        return self._box((_LEAST_THETA, 100.0 * len(self.given.points) ** 2), _NOISE_BOUNDS)

    @cached_property
    def _likely(self) -> FloatArray:
        """From runs that are all correlated to runs whose neighbours barely are."""
        runs, factors = self.given.points.shape
        box = self._box((0.5 / factors, 6 * runs ** (2 / factors) / factors), _NOISE_STARTS)
        if (
            self.thetas > 1
        ):  # Categories are 1 apart, where such a theta leaves the likelihood flat.
            box[:, np.flatnonzero(self.given.categories)] = np.log(_CATEGORY_STARTS)[:, None]
        return box

    def _at(self, place: FloatArray) -> KrigingProcess:
        given, values = self.given, np.exp(place)
        theta = np.resize(values[: self.thetas], len(given.theta)) if self.thetas else given.theta
        noise = float(values[-1]) if self.frees_noise else given.noise
        return replace(given, theta=theta, noise=noise).jittered()

    def _height(self, place: FloatArray) -> float:
        try:
            return self._at(place).log_likelihood
        except np.linalg.LinAlgError:
            return -math.inf

    def _origin(self, start: int, seed: int) -> FloatArray:
        """The first start is the best of a scan with equal thetas, and the others are random."""
        low, high = self._likely
        if not start:
            places = np.linspace(low, high, _SCAN)
            if self.thetas and self.frees_noise:
                places[:, -1] = (low[-1] + high[-1]) / 2
            return np.asarray(max(places, key=self._height))
        random = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(start,)))
        shares = random.random(self.dimension)
        if self.thetas > 1:
            shares[: self.thetas] += random.uniform(-0.5, 0.5)
        return np.asarray((low + shares * (high - low)).clip(*self._bounds))

    def _look(self, place: FloatArray) -> tuple[float, FloatArray]:
        """The height and the slope."""
        process = self._at(place)
        try:
            by_theta, by_noise = process.gradient()
        except np.linalg.LinAlgError:
            return -math.inf, np.zeros(self.dimension)
        by_theta = by_theta.sum(keepdims=True) if self.thetas == 1 else by_theta[: self.thetas]
        return process.log_likelihood, np.append(by_theta, [by_noise] * self.frees_noise)

    def maximise(self, start: int, seed: int) -> LocalMaximum:
        return self._ascent(self._origin(start, seed), _ROUGH)

    def _ascent(self, origin: FloatArray, tolerance: float) -> LocalMaximum:
        base, slope = self._look(origin)
        if not math.isfinite(base):
            return LocalMaximum(base, origin)
        # The first step is as long as the slope, and a long one would land on a plateau.
        scale = max(len(self.given.points), float(np.linalg.norm(slope)))
        best = LocalMaximum(base, origin)
        idle = 0

        def cost(place: FloatArray) -> tuple[float, FloatArray]:
            nonlocal best, idle
            height, uphill = (base, slope) if np.array_equal(place, origin) else self._look(place)
            idle = 0 if height > best.log_likelihood + tolerance else idle + 1
            if height > best.log_likelihood:
                best = LocalMaximum(height, place.copy())
            if idle >= _PATIENCE:  # Near a singular R, rounding hides any further gain.
                raise StopIteration
            return min((base - height) / scale, _CLIFF), -uphill / scale

        options = {"maxiter": _STEPS, "maxcor": 20, "ftol": 0.0, "gtol": 10 * tolerance / scale}
        with suppress(StopIteration):
            minimize(
                cost, origin, jac=True, method="L-BFGS-B", bounds=self._bounds.T, options=options
            )
        return best

    def settled(self, maxima: Sequence[LocalMaximum]) -> Estimate:
        """The highest maximum. Where the way on to a bound is level, a search stops short of it."""
        highest = max(maxima, key=lambda maximum: maximum.log_likelihood)
        height, place = self._ascent(highest.place, _FINE)
        sides = (place > self._likely.mean(axis=0)).astype(int).tolist()
        bounds: list[Bound | None] = [None] * self.dimension
        for i, side in enumerate(sides):
            moved = np.where(np.arange(self.dimension) == i, self._bounds[side], place)
            if (found := self._height(moved)) >= height - _FLAT:
                place, bounds[i], height = moved, "upper" if side else "lower", max(height, found)
        return Estimate(self._at(place).stabilised(), bounds)
