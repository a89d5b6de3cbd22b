"""How one start packs its spheres: from a random design, and from a construction if it has one.

A Latin design is packed by `swaps`, and its construction is `periodic`. A free design is packed by
`hopping`, and its construction is one of the `lattices`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.optimal.packing import hopping, lattices, periodic, swaps
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray

# What an iteration buys: swaps, work on hops, and modelled time for constructions. That takes
# about as long as an iteration of the general annealer. A change here changes stored searches.
_SWAPS_PER_ITERATION = 3
_WORK_PER_ITERATION = 25
_CONSTRUCTION_SECONDS_PER_ITERATION = 1.2e-7
_POINTS_THAT_HALVE_SWAPS = 1000  # Their distances outgrow the caches.
_POINTS_THAT_DOUBLE_WORK = 300  # A hop's cost for each point does not grow.
# A try at a construction takes at least so many iterations. A small family is soon exhausted.
_LEAST_ITERATIONS_IF_LATIN, _LEAST_ITERATIONS_IF_FREE = 4000, 50_000


def is_packing(problem: Problem) -> bool:
    """Whether the problem's spheres move in a plain cube: all by swaps, or all freely."""
    if problem.region or problem.space.levels.any() or problem.total < 2:
        return False
    is_latin = problem.only_swaps and not problem.has_no_choice
    return is_latin or not problem.stratified.any()


class Packing(NamedTuple):
    """The phase of a start that packs spheres."""

    problem: Problem
    iterations: int
    is_given_start: bool
    may_construct: bool

    @property
    def _is_latin(self) -> bool:
        return self.problem.only_swaps

    @property
    def has_construction(self) -> bool:
        """Whether a constructed design is packed too.

        With under two points for each corner of the cube, no period repeats enough to help.
        """
        problem = self.problem
        if not self.may_construct or problem.fixed_runs or self.is_given_start:
            return False
        least_points = 2 ** (problem.factors + 1) if self._is_latin else 4
        return problem.factors > 1 and problem.points >= least_points

    @property
    def _tries(self) -> int:
        iterations_per_try = self._try_seconds / _CONSTRUCTION_SECONDS_PER_ITERATION
        least = _LEAST_ITERATIONS_IF_LATIN if self._is_latin else _LEAST_ITERATIONS_IF_FREE
        return 1 + int(self.iterations / max(iterations_per_try, least))

    @property
    def _try_seconds(self) -> float:
        seconds = periodic.seconds if self._is_latin else lattices.seconds
        return seconds(self.problem.points, self.problem.factors)

    @property
    def _efforts(self) -> list[int]:
        """The swaps or the work for the random design, and then for the construction."""
        points = self.problem.total
        if self._is_latin:
            slowdown = 1 + points / _POINTS_THAT_HALVE_SWAPS
            count = int(_SWAPS_PER_ITERATION * self.iterations / slowdown)
            return [count - count // 3, count // 3] if self.has_construction else [count]
        work = int(_WORK_PER_ITERATION * self.iterations * (1 + points / _POINTS_THAT_DOUBLE_WORK))
        return [work, work] if self.has_construction else [work]

    @property
    def construction_seconds(self) -> float:
        return self._tries * self._try_seconds

    def construction(self, random: np.random.Generator) -> FloatArray:
        """Search for a constructed design.

        It is mirrored and reordered at random, so that no run or factor has a part of its own.
        """
        points, factors = self.problem.points, self.problem.factors
        search = periodic.searched if self._is_latin else lattices.searched
        design = random.permutation(search(points, factors, self._tries, random))
        design = np.where(random.random(factors) < 0.5, design, 1 - design)
        if self._is_latin:  # Mirroring may have changed the last bit of a cell's centre.
            design = (np.floor(design * points) + 0.5) / points
        return design[:, random.permutation(factors)]

    @property
    def checks(self) -> int:
        checks_per_origin = swaps.CHECKS if self._is_latin else hopping.CHECKS
        return checks_per_origin * len(self._efforts)

    @property
    def seconds(self) -> float:
        """The modelled time, without that of the construction."""
        points, factors = self.problem.total, self.problem.factors
        seconds = swaps.seconds if self._is_latin else hopping.seconds
        return sum(seconds(points, factors, effort) for effort in self._efforts)

    def designs(
        self, first: FloatArray, random: np.random.Generator, constructed: FloatArray | None
    ) -> Iterator[FloatArray]:
        """Yield the design at each check."""
        origins = [(first, self.is_given_start)]
        if constructed is not None:
            origins.append((constructed, True))
        for (design, is_warm), effort in zip(origins, self._efforts, strict=True):
            if self._is_latin:
                yield from swaps.annealed(design, self.problem.fixed_runs, effort, random, is_warm)
            else:
                yield from hopping.hopped(design, self.problem.fixed_runs, effort, random)
