"""The EISE of designs: by the expansion where it is safe, and else by the direct sum."""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.eise.direct import squared_errors
from compexp_dist.surrogates.eise.expansion import Expansion, Moments
from compexp_dist.surrogates.eise.problem import EiseProblem, noise
from compexp_dist.surrogates.lattice import Lattice
from compexp_dist.surrogates.solver import Solution


class EiseScorer:
    """`sums` are over the whole lattice. `values` are the user's function on each tile."""

    def __init__(
        self,
        problem: EiseProblem,
        lattice: Lattice,
        levels: tuple[int, ...],
        sums: Moments,
        values: Iterable[FloatArray],
    ) -> None:
        self._problem, self._lattice, self._values = problem, lattice, values
        self.noise = noise(sums.square.item(), lattice.points)
        self._expansions = [
            Expansion(lattice, levels, theta, problem.trend, sums._replace(cells=cells))
            for theta, cells in zip(problem.thetas, sums.cells, strict=True)
            if max(levels) > 1
        ]

    @cached_property
    def _kept(self) -> list[FloatArray]:
        return list(self._values)

    def __call__(self, designs: Sequence[tuple[FloatArray, IntArray | None]]) -> FloatArray:
        """(design, theta), NaN where R is ill-conditioned.

        A design is its points, and their levels if they lie on the cells that were summed.
        """
        problem, lattice = self._problem, self._lattice
        errors = np.full((len(designs), len(problem.thetas)), np.nan)
        direct: dict[int, dict[int, Solution]] = {}
        for i, (points, runs) in enumerate(designs):
            for t, solution in enumerate(problem.fit(points, points)):
                if solution is None:
                    continue
                quick = None
                if self._expansions and runs is not None:
                    quick = self._expansions[t].eise(runs, solution)
                errors[i, t] = quick or 0.0
                if quick is None:
                    direct.setdefault(i, {})[t] = solution
        for number in range(lattice.tiles if direct else 0):
            tile = lattice.tile(number)
            if problem.simulator.is_builtin:
                truth = problem.simulator(tile.columns)
            else:
                truth = self._kept[number][: len(tile.left), : len(tile.right)].copy()
            for i, solutions in direct.items():
                fits = [(problem.thetas[t], solution) for t, solution in solutions.items()]
                sums = squared_errors(tile, truth, designs[i][0], problem.trend, fits)
                errors[i, list(solutions)] += np.divide(sums, lattice.points)
        return errors
