"""What is to be optimised."""

from dataclasses import dataclass

import numpy as np

from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import FloatArray


@dataclass(frozen=True, eq=False)
class Problem:
    """A design is (point, factor), with the existing points first."""

    criterion: str
    points: int  # that are free
    existing: FloatArray
    latin: bool
    theta: float
    region: Region | None = None

    @property
    def fixed(self) -> int:
        return len(self.existing)

    @property
    def factors(self) -> int:
        return int(self.existing.shape[1])

    def whole(self, free: FloatArray) -> FloatArray:
        return np.vstack([self.existing, free])

    def on_cells(self, free: FloatArray, random: np.random.Generator) -> FloatArray:
        """The Latin design with the same order along each factor, with ties broken at random.

        Each factor has a cell for every point, and the free ones take cells that are empty.
        """
        total, columns = self.points + self.fixed, []
        for column, taken in zip(free.T, self.existing.T, strict=True):
            empty = np.setdiff1d(range(total), np.minimum(taken * total, total - 1).astype(int))
            cells = empty[((np.arange(self.points) + 0.5) * len(empty) / self.points).astype(int)]
            ranks = np.lexsort([random.random(self.points), column]).argsort()
            columns.append((cells[ranks] + 0.5) / total)
        return np.column_stack(columns)
