"""What the EISE of any design depends on, and what computing it costs."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from compexp_dist.criteria.correlation import gaussian, squared_distances
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.direct import squared_errors
from compexp_dist.surrogates.lattice import Lattice, Tile
from compexp_dist.surrogates.solver import Solution, solve
from compexp_dist.surrogates.trend import Trend

MAX_GRID_POINTS = 10**15
MAX_KEPT_POINTS = 1 << 24  # Of the user's function, whose values are stored so that it runs once.
_MAX_MOMENTS = 20_000_000
LARGEST_TILE = 1 << 20


class Function(Protocol):
    """Of the unit cube, given an array for each factor."""

    @property
    def space(self) -> Space: ...
    @property
    def is_builtin(self) -> bool: ...
    @property
    def user_code(self) -> Sequence[Any]: ...
    def __call__(self, columns: Sequence[FloatArray]) -> FloatArray: ...


def noise(square: float, points: int) -> float:
    """The EISE that is only rounding error, given the function's sum of squares over the grid."""
    return max(1e-24 * square / points, 1e-300)


def check_space(space: Space) -> None:
    """The grid is one of the whole cube, with its faces."""
    remedy = 'kind = "compare" can judge designs of such factors'
    space.refuse(lambda factor: factor.levels or not factor.is_bounded, "the EISE", remedy)
    space.refuse_mixture("the EISE", remedy)


def check_grid(side: int, factors: int) -> None:
    if (digits := factors * math.log10(side)) > math.log10(MAX_GRID_POINTS):
        raise InputError(
            f"grid = {side} in {factors} factors is 10^{digits:.1f} points, "
            f"and the limit is 10^{math.log10(MAX_GRID_POINTS):.0f}; lower it"
        )


@dataclass(frozen=True)
class EiseProblem:
    """A function to predict, the predictor's trend and thetas, and the grid that judges it."""

    simulator: Function
    trend: Trend
    thetas: tuple[float, ...]
    side: int
    noise: float = 0.0  # 1 / eta2

    @property
    def factors(self) -> int:
        return len(self.simulator.space)

    def lattice(self, tile_points: int = LARGEST_TILE) -> Lattice:
        return Lattice(self.side, self.factors, tile_points)

    def fit(self, sites: FloatArray, points: FloatArray) -> list[Solution | None]:
        """To the function's values at `points`, for each theta. None where R is ill-conditioned."""
        squared, terms = squared_distances(sites, sites), self.trend.matrix(sites)
        responses, error = self.simulator(list(points.T)), self.noise * np.eye(len(sites))
        return [solve(gaussian(squared, t) + error, terms, responses) for t in self.thetas]

    def direct_sums(
        self, tiles: Iterable[Tile], designs: Callable[[], Iterable[FloatArray]], fits: Solution
    ) -> tuple[FloatArray, float]:
        """Of the squared errors, (design, theta), and of the squared function.

        `fits` are stacked likewise, with NaN where R is ill-conditioned.
        """
        sound = ~np.isnan(fits.weights[:, :, 0])
        sums, squares = np.where(sound, 0.0, np.nan), 0.0
        for tile in tiles:
            truth = self.simulator(tile.columns)
            squares += float(np.vdot(truth, truth))
            for i, sites in enumerate(designs()):
                coefficients, weights = fits.coefficients[i], fits.weights[i, :, : len(sites)]
                own = [
                    (self.thetas[t], Solution(coefficients[t], weights[t]))
                    for t in np.flatnonzero(sound[i])
                ]
                sums[i, sound[i]] += squared_errors(tile, truth, sites, self.trend, own)
            del truth  # The next tile can then take its memory, which is in the cache.
        return sums, squares

    def fit_seconds(self, runs: int) -> float:
        return (
            2e-4
            + 3e-9 * runs**2 * self.factors
            + len(self.thetas) * (1.2e-4 + 1e-8 * runs**2 + 1e-11 * runs**3)
        )

    def grid_seconds(self, runs: int) -> float:
        """Of one design's direct sums."""
        lattice = self.lattice()
        edges = lattice.tiles * (3e-4 + 1e-8 * sum(lattice.tile_shape) * runs)
        return len(self.thetas) * (lattice.points * (5e-10 + 5e-11 * runs) + edges)

    @property
    def function_seconds(self) -> float:
        return self.lattice().points * (3e-9 if self.simulator.is_builtin else 2e-8 * self.factors)

    def can_expand(self, levels: Sequence[int]) -> bool:
        is_kept = self.simulator.is_builtin or self.lattice().points <= MAX_KEPT_POINTS
        return (
            is_kept
            and math.prod(levels) * len(self.thetas) <= _MAX_MOMENTS
            and self.side <= 100_000
        )

    def moment_seconds(self, levels: Sequence[int]) -> float:
        lattice = self.lattice()
        summing = 4e-9 * lattice.points + lattice.tiles * (1e-3 + 6e-9 * math.prod(levels))
        return self.function_seconds + 3e-9 * lattice.points + len(self.thetas) * summing

    def expanded_seconds(self, runs: int) -> float:
        return self.fit_seconds(runs) + len(self.thetas) * self.factors * (1.5e-5 + 3e-9 * runs**2)
