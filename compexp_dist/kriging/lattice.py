"""A regular grid on the unit cube, visited tile by tile and never held whole."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import FloatArray

_LEAST_WIDTH, _MOST_WIDTH = 256, 1024


class Tile(NamedTuple):
    """The points whose first factors are a row of `left`, and whose others a row of `right`."""

    left: FloatArray
    right: FloatArray

    @property
    def columns(self) -> list[FloatArray]:
        """Each factor, as arrays that broadcast against each other."""
        return [*self.left.T[:, :, None], *self.right.T[:, None, :]]


@dataclass(frozen=True)
class Lattice:
    """`side` points on each axis, both ends included, in tiles of at most `tile_points`."""

    side: int
    factors: int
    tile_points: int

    @property
    def points(self) -> int:
        return int(self.side**self.factors)

    @property
    def tiles(self) -> int:
        rows, columns, height, width = self._cut()
        return -(-rows // height) * -(-columns // width)

    @property
    def tile_edge(self) -> int:
        """A tile's rows plus its columns."""
        return sum(self._cut()[2:])

    def tile(self, number: int) -> Tile:
        rows, columns, height, width = self._cut()
        row, column = divmod(number, -(-columns // width))
        return Tile(
            self._points(row * height, min((row + 1) * height, rows), self.factors - self._right),
            self._points(column * width, min((column + 1) * width, columns), self._right),
        )

    @property
    def _right(self) -> int:
        """The factors on the right: half of a small grid's, or enough to fill a tile."""
        most = -(-self.factors // 2)
        return next((k for k in range(1, most) if self.side**k >= _LEAST_WIDTH), most)

    def _cut(self) -> tuple[int, int, int, int]:
        columns = self.side**self._right
        rows = self.points // columns
        widest = min(self.tile_points, max(_MOST_WIDTH, self.tile_points // rows), 4 * _MOST_WIDTH)
        width = -(-columns // -(-columns // widest))
        return rows, columns, min(rows, self.tile_points // width, 4 * _MOST_WIDTH), width

    def _points(self, start: int, stop: int, factors: int) -> FloatArray:
        places = self.side ** np.arange(factors - 1, -1, -1)
        return np.asarray(np.arange(start, stop)[:, None] // places % self.side / (self.side - 1))
