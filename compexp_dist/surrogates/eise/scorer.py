"""The EISE of designs: by the expansion where it is safe, and else by the direct sum."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.eise.direct import squared_errors
from compexp_dist.surrogates.eise.expansion import Expansion, Moments
from compexp_dist.surrogates.eise.problem import EiseProblem, noise
from compexp_dist.surrogates.lattice import Lattice, Tile
from compexp_dist.surrogates.solver import Solution


class EiseScorer:
    """Gives the EISE of any designs, once the moments have been summed.

    `sums` are the moments of the whole lattice, for cells of these `levels`. With one level in each
    factor there is no expansion. `values` are the stored values of the user's function on each
    tile, which are read only if a direct sum is needed.
    """

    def __init__(
        self,
        problem: EiseProblem,
        lattice: Lattice,
        levels: tuple[int, ...],
        sums: Moments,
        values: Iterable[FloatArray],
    ) -> None:
        self._problem = problem
        self._lattice = lattice
        self._unread_values = values
        self.noise = noise(sums.square.item(), lattice.points)  # An EISE below it is rounding.
        self._expansions = []  # One for each theta, or none.
        if max(levels) > 1:
            self._expansions = [
                Expansion(lattice, levels, theta, problem.trend, sums._replace(cells=cells))
                for theta, cells in zip(problem.thetas, sums.cells, strict=True)
            ]

    def __call__(self, designs: Sequence[tuple[FloatArray, IntArray | None]]) -> FloatArray:
        """The EISE of each design at each theta: (design, theta). NaN where R is ill-conditioned.

        A design is its points, and their levels if they lie on the cells that were summed.
        """
        eise = np.full((len(designs), len(self._problem.thetas)), np.nan)
        # The fits that need a direct sum, by their row and column in `eise`.
        unexpanded: dict[int, dict[int, Solution]] = defaultdict(dict)
        for row, (points, runs) in enumerate(designs):
            for column, solution in enumerate(self._problem.fit(points, points)):
                if solution is None:
                    continue
                expanded = None
                if self._expansions and runs is not None:
                    expanded = self._expansions[column].eise(runs, solution)
                if expanded is None:
                    unexpanded[row][column] = solution
                    eise[row, column] = 0.0
                else:
                    eise[row, column] = expanded
        if unexpanded:
            self._add_direct_sums([points for points, _ in designs], unexpanded, eise)
        return eise

    def _add_direct_sums(
        self,
        designs: Sequence[FloatArray],
        solutions: dict[int, dict[int, Solution]],
        eise: FloatArray,
    ) -> None:
        """Add each of these fits' errors to its entry of `eise`, in one pass over the grid."""
        thetas = self._problem.thetas
        for number in range(self._lattice.tiles):
            tile = self._lattice.tile(number)
            truth = self._truth(number, tile)
            for row, by_column in solutions.items():
                fits = [(thetas[column], solution) for column, solution in by_column.items()]
                sums = squared_errors(tile, truth, designs[row], self._problem.trend, fits)
                eise[row, list(by_column)] += np.divide(sums, self._lattice.points)

    def _truth(self, number: int, tile: Tile) -> FloatArray:
        if self._problem.simulator.is_builtin:
            return self._problem.simulator(tile.columns)
        # Every tile is stored at the size of the largest.
        return self._stored_values[number][: len(tile.left), : len(tile.right)].copy()

    @cached_property
    def _stored_values(self) -> list[FloatArray]:
        return list(self._unread_values)
