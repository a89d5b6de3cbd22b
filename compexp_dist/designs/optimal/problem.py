"""What is to be optimised."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.designs.region import Region
from compexp_dist.designs.sequences import Method, Sampler
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space


@dataclass(frozen=True, eq=False)
class Problem:
    """Some free points are to be added to the existing ones, so as to be best by a criterion.

    Throughout this package a design is (point, factor) in the unit cube, with the existing points
    first.
    """

    criterion: str
    points: int  # The number of free points.
    existing: FloatArray
    latin: bool
    theta: float  # The rate of the Gaussian correlation, for entropy and IMSE.
    space: Space
    region: Region | None = None  # There is one if the space has constraints or a mixture.

    @property
    def fixed_runs(self) -> int:
        """The number of existing points, and so the index of the first free one."""
        return len(self.existing)

    @property
    def total(self) -> int:
        return self.points + self.fixed_runs

    @property
    def factors(self) -> int:
        return int(self.existing.shape[1])

    @cached_property
    def stratified(self) -> Array:
        """A mask of the factors whose values are settled first, and then only swapped."""
        is_stratified = np.array([self.latin or not factor.is_range for factor in self.space])
        is_stratified[self.space.parts] = False
        return is_stratified

    @property
    def only_swaps(self) -> bool:
        return bool(self.stratified.all())

    @property
    def has_no_choice(self) -> bool:
        """Whether swaps can change nothing, as in a Latin design of one factor or one point."""
        return self.only_swaps and min(self.points, self.factors) == 1

    @property
    def restricted(self) -> Array:
        """A mask of the factors whose values decide if a point is allowed."""
        return self.region.restricted if self.region else np.zeros(self.factors, np.bool_)

    def with_existing(self, free: FloatArray) -> FloatArray:
        return np.vstack([self.existing, free])

    def sampler(self, method: Method) -> Sampler:
        return Sampler(method, self.points, self.space, self.region, self.existing)
