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

LARGEST_TILE = 1 << 20  # points
_MAX_GRID_POINTS = 10**15
# The limits of the expansion. It stores the values of the user's function, so that it runs once.
MAX_KEPT_POINTS = 1 << 24
_MAX_MOMENTS = 20_000_000
_MAX_EXPANDED_SIDE = 100_000


class Function(Protocol):
    """A function on the unit cube. It is called with an array for each factor."""

    @property
    def space(self) -> Space: ...
    @property
    def is_builtin(self) -> bool: ...
    @property
    def user_code(self) -> Sequence[Any]: ...
    def __call__(self, columns: Sequence[FloatArray]) -> FloatArray: ...


def noise(square: float, points: int) -> float:
    """The EISE that is only rounding error, given the function's sum of squares over the grid.

    It is that of errors of 1e-12 times the function's size, and is never 0.
    """
    return max(1e-24 * square / points, 1e-300)


def check_space(space: Space) -> None:
    """Refuse factors that cannot take the grid, which fills the whole cube, with its faces."""
    remedy = 'kind = "compare" can judge designs of such factors'
    space.refuse(lambda factor: factor.levels or not factor.is_bounded, "the EISE", remedy)
    space.refuse_mixture("the EISE", remedy)
    space.refuse_correlations("the EISE", remedy)


def check_grid(side: int, factors: int) -> None:
    digits = factors * math.log10(side)
    max_digits = math.log10(_MAX_GRID_POINTS)
    if digits > max_digits:
        raise InputError(
            f"grid = {side} in {factors} factors is 10^{digits:.1f} points, "
            f"and the limit is 10^{max_digits:.0f}; lower it"
        )


@dataclass(frozen=True)
class EiseProblem:
    """A function to predict, the predictor's trend and thetas, and the grid that judges it."""

    simulator: Function
    trend: Trend
    thetas: tuple[float, ...]
    side: int  # The grid's points on each axis.
    noise: float = 0.0  # The nugget that is added to R's diagonal: 1 / eta2.

    @property
    def factors(self) -> int:
        return len(self.simulator.space)

    def lattice(self, tile_points: int = LARGEST_TILE) -> Lattice:
        return Lattice(self.side, self.factors, tile_points)

    def fit(self, sites: FloatArray, points: FloatArray) -> list[Solution | None]:
        """Fit a predictor for each theta. It is None where R is ill-conditioned.

        The function is evaluated at `points`, and the predictor takes the runs to be at `sites`.
        """
        squared = squared_distances(sites, sites)
        terms = self.trend.matrix(sites)
        responses = self.simulator(list(points.T))
        nugget = self.noise * np.eye(len(sites))
        return [solve(gaussian(squared, theta) + nugget, terms, responses) for theta in self.thetas]

    def direct_sums(
        self, tiles: Iterable[Tile], designs: Callable[[], Iterable[FloatArray]], fits: Solution
    ) -> tuple[FloatArray, float]:
        """Sum over these tiles the squared errors, (design, theta), and the squared function.

        `designs` gives the designs' sites, anew for each tile. The arrays of `fits` are stacked by
        design and theta, with NaN where R is ill-conditioned. The sum of the errors is NaN there.
        """
        is_fitted = ~np.isnan(fits.weights[:, :, 0])
        error_sums = np.where(is_fitted, 0.0, np.nan)
        function_squares = 0.0
        for tile in tiles:
            truth = self.simulator(tile.columns)
            function_squares += float(np.vdot(truth, truth))
            for row, sites in enumerate(designs()):
                coefficients = fits.coefficients[row]
                weights = fits.weights[row, :, : len(sites)]  # Smaller designs are padded.
                columns = np.flatnonzero(is_fitted[row])
                solved = [(self.thetas[i], Solution(coefficients[i], weights[i])) for i in columns]
                error_sums[row, columns] += squared_errors(tile, truth, sites, self.trend, solved)
            del truth  # The next tile can then take its memory, which is in the cache.
        return error_sums, function_squares

    def can_expand(self, levels: Sequence[int]) -> bool:
        """Whether the expansion for cells of these levels is small enough to store."""
        are_values_at_hand = self.simulator.is_builtin or self.lattice().points <= MAX_KEPT_POINTS
        return (
            are_values_at_hand
            and math.prod(levels) * len(self.thetas) <= _MAX_MOMENTS
            and self.side <= _MAX_EXPANDED_SIDE
        )

    # The cost model. It decides the method and the size of shards.

    def fit_seconds(self, runs: int) -> float:
        """The time to fit one design at every theta."""
        distances = 3e-9 * runs**2 * self.factors
        solving = 1.2e-4 + 1e-8 * runs**2 + 1e-11 * runs**3
        return 2e-4 + distances + len(self.thetas) * solving

    def grid_seconds(self, runs: int) -> float:
        """The time of one design's direct sums, at every theta."""
        lattice = self.lattice()
        factorising = lattice.tiles * (3e-4 + 1e-8 * sum(lattice.tile_shape) * runs)
        multiplying = lattice.points * (5e-10 + 5e-11 * runs)
        return len(self.thetas) * (multiplying + factorising)

    @property
    def function_seconds(self) -> float:
        """The time to evaluate the function on the whole grid."""
        per_point = 3e-9 if self.simulator.is_builtin else 2e-8 * self.factors
        return self.lattice().points * per_point

    def moment_seconds(self, levels: Sequence[int]) -> float:
        """The time of the pass over the grid that gives the expansion's moments."""
        lattice = self.lattice()
        per_theta = 4e-9 * lattice.points + lattice.tiles * (1e-3 + 6e-9 * math.prod(levels))
        return self.function_seconds + 3e-9 * lattice.points + len(self.thetas) * per_theta

    def expanded_seconds(self, runs: int) -> float:
        """The time to fit one design and score it by the expansion, at every theta."""
        return self.fit_seconds(runs) + len(self.thetas) * self.factors * (1.5e-5 + 3e-9 * runs**2)
