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
    """A design is (point, factor), with the existing points first."""

    criterion: str
    points: int  # that are free
    existing: FloatArray
    latin: bool
    theta: float
    space: Space
    region: Region | None = None  # If the space has constraints or a mixture.

    @property
    def fixed(self) -> int:
        return len(self.existing)

    @property
    def total(self) -> int:
        return self.points + self.fixed

    @property
    def factors(self) -> int:
        return int(self.existing.shape[1])

    @cached_property
    def stratified(self) -> Array:
        """The factors whose values are settled first, and after that only swapped among points."""
        found = np.array([self.latin or not factor.is_range for factor in self.space])
        found[self.space.parts] = False
        return found

    @property
    def only_swaps(self) -> bool:
        return bool(self.stratified.all())

    @property
    def restricted(self) -> Array:
        return self.region.restricted if self.region else np.zeros(self.factors, np.bool_)

    def with_existing(self, free: FloatArray) -> FloatArray:
        return np.vstack([self.existing, free])

    def sampler(self, method: Method) -> Sampler:
        return Sampler(method, self.points, self.space, self.region, self.existing)
