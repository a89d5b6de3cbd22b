"""Variance-based indices, main effects and the law of the output, by quasi-Monte Carlo."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Discrete
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.sensitivity.paths import Conditioned, Paths, interpolated

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
SAMPLES, PATHS = 24, 40  # Independent samples of the factors, and the paths on each.
_POOL, _REMAINDER_ROWS, _EFFECT_ROWS, _EFFECT_VALUES, _TAIL = 512, 16, 32, 25, 0.005
_TRIMMED, _UNSTEADY = 0.05, 0.04
# A model's errors cancel less over the cube than its paths do. This is set by the coverage.
_WIDER = 1.3


class Figures(NamedTuple):
    """Views of the rows of one array."""

    first: FloatArray  # A row for each factor,
    total: FloatArray  # in both.
    moments: FloatArray  # The output's mean and sd.
    quantiles: FloatArray
    effects: list[FloatArray]  # For each factor, its mean at each of `Analysis.places`.


@dataclass(frozen=True, eq=False)
class Analysis:
    """Each factor has its distribution if it has one. Else a design's spread is taken for it."""

    space: Space
    distributions: Mapping[str, Factor]

    @property
    def rows(self) -> int:
        """Of a sample."""
        return 2048 if len(self.space) <= 8 else 1024 if len(self.space) <= 40 else 256

    def _places(self, factor: Factor, uniform: FloatArray) -> FloatArray:
        if law := self.distributions.get(factor.name):
            return factor.to_unit(law.from_unit(uniform))
        return factor.placed(uniform)

    @cached_property
    def places(self) -> list[FloatArray]:
        """Along each factor, where its main effect is taken."""
        return list(map(self._along, self.space))

    def _along(self, factor: Factor) -> FloatArray:
        if isinstance(factor, Discrete) and factor.levels <= 2 * _EFFECT_VALUES:
            return factor.place_at(np.arange(factor.levels))
        if factor.name in self.distributions:
            low, high = self._places(factor, np.array([_TAIL, 1 - _TAIL]))
            return np.linspace(low, high, _EFFECT_VALUES)
        return np.unique(factor.snapped(np.linspace(0, 1, _EFFECT_VALUES)))

    @property
    def length(self) -> int:
        return 2 * len(self.space) + 2 + len(QUANTILES) + sum(map(len, self.places))

    def figures(self, rows: FloatArray) -> Figures:
        sizes = [*[len(self.space)] * 2, 2, len(QUANTILES), *map(len, self.places)]
        first, total, moments, quantiles, *effects = np.split(rows, np.cumsum(sizes)[:-1])
        return Figures(first, total, moments, quantiles, effects)

    def sample(
        self, process: Conditioned, control: Conditioned, random: np.random.Generator
    ) -> tuple[FloatArray, FloatArray]:
        """(figure, path) for paths of a process, and the figures of the control's mean.

        Both are from the same points, so their difference has almost no sampling error.
        """
        factors = len(self.space)
        uniform = qmc.Sobol(2 * factors, rng=random).random(self.rows).T.reshape(2, factors, -1)
        a, b = (np.transpose(list(map(self._places, self.space, half))) for half in uniform)
        groups = np.array([a, b, *np.where(np.eye(factors, dtype=bool)[:, None], b, a)])
        lines = np.concatenate(
            [
                np.where(np.arange(factors) == k, places[:, None, None], a[:_EFFECT_ROWS])
                for k, places in enumerate(self.places)
            ]
        )
        points = np.vstack([groups.reshape(-1, factors), lines.reshape(-1, factors)])
        paths = Paths(process, a[:_POOL], PATHS, random)
        values = paths(points)
        values[: groups[..., 0].size] += paths.remainder(groups, _REMAINDER_ROWS).reshape(-1, PATHS)
        mean = interpolated(control, control.points, control.system.solution, points)
        drawn, controlled = process.responses_of(values), control.responses_of(mean)
        return self._estimates(drawn), self._estimates(controlled[:, None])[:, 0]

    def _estimates(self, values: FloatArray) -> FloatArray:
        """First-order indices as in Saltelli et al. (2010), and total ones as in Jansen (1999)."""
        grouped, lines = np.split(values, [(len(self.space) + 2) * self.rows])
        independent = grouped[: 2 * self.rows]
        mean, sd = independent.mean(axis=0), independent.std(axis=0)
        scaled = ((grouped - mean) / np.where(sd, sd, 1)).reshape(-1, self.rows, len(mean))
        changes = scaled[2:] - scaled[0]
        first = np.einsum("krp,rp->kp", changes, scaled[1]) / self.rows
        total = np.einsum("krp,krp->kp", changes, changes) / (2 * self.rows)
        effects = lines.reshape(-1, _EFFECT_ROWS, len(mean)).mean(axis=1)
        return np.vstack([first, total, mean, sd, np.quantile(independent, QUANTILES, 0), effects])

    def has_heavy_tail(self, samples: Sequence[tuple[FloatArray, FloatArray]]) -> bool:
        """Whether rare points hold so much of the variance that each sample misses some of it."""
        sds = self.figures(np.transpose([control for _, control in samples])).moments[1]
        return bool(sds.std() > _UNSTEADY * sds.mean())

    def beyond(self, points: FloatArray) -> FloatArray:
        """For each factor, the chance that it lies outside the span of these runs."""
        places = np.transpose([self._places(f, (np.arange(1000) + 0.5) / 1000) for f in self.space])
        return np.asarray(
            np.mean((places < points.min(0) - 1e-9) | (places > points.max(0) + 1e-9), axis=0)
        )

    def summary(
        self, samples: Sequence[tuple[FloatArray, FloatArray]], confidence: float
    ) -> Figures:
        """Each figure's row is its estimate, and the ends of its interval."""
        controls = np.array([control for _, control in samples])
        draws = np.hstack([paths - control[:, None] for paths, control in samples])
        error = controls.std(axis=0, ddof=1) / np.sqrt(len(samples))
        errors = np.outer(error, np.random.default_rng(0).normal(size=draws.shape[1]))
        draws = np.sort(draws + errors + controls.mean(axis=0)[:, None], axis=1)
        cut = int(_TRIMMED * draws.shape[1])
        ends = np.quantile(draws, [(1 - confidence) / 2, (1 + confidence) / 2], axis=1)
        means = draws[:, cut:-cut].mean(axis=1).clip(*ends)
        found = self.figures(np.column_stack([means, *(means + _WIDER * (ends - means))]))
        for indices in (found.first, found.total):
            # Every path varies a little along every factor, so its index is never 0, though the
            # simulator's may be. The interval reaches as far down as up.
            indices[:, 1] = np.minimum(indices[:, 1], 2 * indices[:, 0] - indices[:, 2])
            indices[:] = indices.clip(0, 1)
        found.total[:] = np.maximum(found.total, found.first)
        return found
