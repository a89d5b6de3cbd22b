"""How one start packs its spheres: from a random design, and from a construction if it has one."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from compexp_dist.designs.optimal.packing import hopping, lattices, periodic, swaps
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.ndarrays import FloatArray

# What an iteration buys: swaps, work on hops, and modelled time for constructions. That takes
# about as long as an iteration of the general annealer. A change here changes stored searches.
_SWAPS, _WORK, _CONSTRUCTION_SECONDS = 3, 25, 1.2e-7
_HALF_AS_MANY_SWAPS = 1000  # At so many points, whose distances outgrow the caches.
_TWICE_THE_WORK = 300  # At so many points, since a hop's cost for each does not grow.
_ITERATIONS_FOR_A_TRY = (4000, 50_000)  # At least. A small family is soon exhausted.


def is_packing(problem: Problem) -> bool:
    """Whether its spheres move in a plain cube: all by swaps, or all freely."""
    if problem.region or problem.space.levels.any() or problem.total < 2:
        return False
    is_latin = problem.only_swaps and min(problem.points, problem.factors) > 1
    return bool(is_latin or not problem.stratified.any())


class Packing(NamedTuple):
    problem: Problem
    iterations: int
    is_given_start: bool
    may_construct: bool

    @property
    def _is_latin(self) -> bool:
        return self.problem.only_swaps

    @property
    def has_construction(self) -> bool:
        """With under two points for each corner of the cube, no period repeats enough to help."""
        problem = self.problem
        least = 2 ** (problem.factors + 1) if self._is_latin else 4
        is_open = self.may_construct and not (problem.fixed or self.is_given_start)
        return is_open and problem.factors > 1 and problem.points >= least

    @property
    def _tries(self) -> int:
        each = self._try_seconds / _CONSTRUCTION_SECONDS
        return 1 + int(self.iterations / max(each, _ITERATIONS_FOR_A_TRY[not self._is_latin]))

    @property
    def _try_seconds(self) -> float:
        seconds = periodic.seconds if self._is_latin else lattices.seconds
        return seconds(self.problem.points, self.problem.factors)

    @property
    def _efforts(self) -> list[int]:
        """For the random design, and then for the construction."""
        if not self._is_latin:
            work = _WORK * self.iterations * (1 + self.problem.total / _TWICE_THE_WORK)
            return [int(work)] * (1 + self.has_construction)
        total = int(_SWAPS * self.iterations / (1 + self.problem.total / _HALF_AS_MANY_SWAPS))
        return [total - total // 3, total // 3] if self.has_construction else [total]

    @property
    def construction_seconds(self) -> float:
        return self._tries * self._try_seconds

    def construction(self, random: np.random.Generator) -> FloatArray:
        """Mirrored and reordered at random, so that no run or factor has a part of its own."""
        points, factors = self.problem.points, self.problem.factors
        search = periodic.searched if self._is_latin else lattices.searched
        design = random.permutation(search(points, factors, self._tries, random))
        design = np.where(random.random(factors) < 0.5, design, 1 - design)
        if self._is_latin:  # To the last bit, which mirroring may have changed.
            design = (np.floor(design * points) + 0.5) / points
        return design[:, random.permutation(factors)]

    @property
    def checks(self) -> int:
        return (swaps.CHECKS if self._is_latin else hopping.CHECKS) * len(self._efforts)

    @property
    def seconds(self) -> float:
        """Without the construction."""
        size = self.problem.total, self.problem.factors
        seconds = swaps.seconds if self._is_latin else hopping.seconds
        return sum(seconds(*size, effort) for effort in self._efforts)

    def designs(
        self, first: FloatArray, random: np.random.Generator, constructed: FloatArray | None
    ) -> Iterator[FloatArray]:
        """The design at each check."""
        fixed, origins = self.problem.fixed, [(first, self.is_given_start)]
        origins += [] if constructed is None else [(constructed, True)]
        for (design, warm), effort in zip(origins, self._efforts, strict=True):
            if self._is_latin:
                yield from swaps.annealed(design, fixed, effort, random, warm)
            else:
                yield from hopping.hopped(design, fixed, effort, random)
