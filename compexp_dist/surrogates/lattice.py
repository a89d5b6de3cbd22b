"""A regular grid on the unit cube, visited tile by tile and never held whole."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.ndarrays import FloatArray

_MOST_COLUMNS, _LONGEST_EDGE = 1024, 4096  # The limits of a tile.


def product(axes: list[FloatArray]) -> FloatArray:
    """Every point of a box, in C order."""
    coordinates = np.meshgrid(*axes, indexing="ij")
    return np.reshape(coordinates, (len(axes), math.prod(map(len, axes)))).T


@dataclass(frozen=True, eq=False)
class Tile:
    """A box of the grid, as a matrix: its first `split` factors run down, and the others across."""

    axes: list[FloatArray]
    split: int

    @cached_property
    def left(self) -> FloatArray:
        """The values of the first factors in each row."""
        return product(self.axes[: self.split])

    @cached_property
    def right(self) -> FloatArray:
        """The values of the other factors in each column."""
        return product(self.axes[self.split :])

    @property
    def columns(self) -> list[FloatArray]:
        """Each factor, as arrays that broadcast against each other."""
        return [*self.left.T[:, :, None], *self.right.T[:, None, :]]


@dataclass(frozen=True)
class Lattice:
    """A grid of `side` points on each axis, with both ends, in tiles of at most `tile_points`."""

    side: int
    factors: int
    tile_points: int

    @property
    def points(self) -> int:
        return int(self.side**self.factors)

    @property
    def tiles(self) -> int:
        return math.prod(self._tiles_along_axes)

    @property
    def tile_shape(self) -> tuple[int, int]:
        """The rows and columns of the largest tile."""
        down, across = self._tile_lengths
        return math.prod(down), math.prod(across)

    def axis(self, start: int, stop: int) -> FloatArray:
        return np.arange(start, min(stop, self.side)) / (self.side - 1)

    def tile(self, number: int) -> Tile:
        down, across = self._tile_lengths
        index = map(int, np.unravel_index(number, self._tiles_along_axes))
        axes = [
            self.axis(i * length, (i + 1) * length)
            for i, length in zip(index, down + across, strict=True)
        ]
        return Tile(axes, len(down))

    @property
    def _tiles_along_axes(self) -> list[int]:
        down, across = self._tile_lengths
        return [math.ceil(self.side / length) for length in down + across]

    @cached_property
    def _tile_lengths(self) -> tuple[list[int], list[int]]:
        """A tile's length on each axis that runs down, and on each that runs across.

        Up to half of the axes run across, since a square has the least work at its edges.
        """
        most_columns = min(self.tile_points, _MOST_COLUMNS if self.factors > 1 else _LONGEST_EDGE)
        across = box_lengths([self.side] * math.ceil(self.factors / 2), most_columns)
        across = [length for length in across if length > 1] or [1]
        most_rows = min(self.tile_points // math.prod(across), _LONGEST_EDGE)
        down = box_lengths([self.side] * (self.factors - len(across)), most_rows)
        return down, across


def box_lengths(sides: list[int], most_points: int) -> list[int]:
    """The lengths of a box within a grid that has these sides.

    It takes whole axes from the last, then an even piece of one axis, and one point of the others.
    """
    lengths: list[int] = []
    room = most_points
    for side in reversed(sides):
        pieces = math.ceil(side / room)
        lengths.insert(0, math.ceil(side / pieces))
        room = max(room // side, 1)
    return lengths
