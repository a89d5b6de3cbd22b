"""One output's measurements, arranged for the likelihood.

The measurements of a *group* share one error of the emulator. They are a number's repeats at one
setting, or some neighbours on a long curve. Arrays are (setting, group, member), and padded.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray

_MOST_GROUPS = 200  # At one setting.


class Noise(NamedTuple):
    """What the user has said of the noise. With neither part, it is estimated."""

    sds: FloatArray | None = None  # For each measurement.
    share: float | None = None  # The sd as a share of the true value.

    @property
    def is_given(self) -> bool:
        return self.sds is not None or self.share is not None


@dataclass(frozen=True, eq=False)
class Measurements:
    points: FloatArray  # The model's point for each, with 0 for the unknowns.
    coordinates: FloatArray | None  # Where each lies on a curve's axis.
    values: FloatArray
    noise: Noise

    def __len__(self) -> int:
        return len(self.values)

    @cached_property
    def _distinct(self) -> tuple[FloatArray, IntArray]:
        settings, numbers = np.unique(self.points, axis=0, return_inverse=True)
        return settings, numbers.ravel()

    @property
    def settings(self) -> FloatArray:
        """The distinct points."""
        return self._distinct[0]

    def rows_at(self, setting: int) -> IntArray:
        """The measurements at one setting, in the order of the axis."""
        rows = np.flatnonzero(self._distinct[1] == setting)
        if self.coordinates is None:
            return rows
        return rows[np.argsort(self.coordinates[rows], kind="stable")]

    @cached_property
    def _rows(self) -> IntArray:
        """The measurement in each place, or -1."""
        by_setting = list(map(self._groups_at, range(len(self.settings))))
        members = max(len(rows) for groups in by_setting for rows in groups)
        places = np.full((len(by_setting), max(map(len, by_setting)), members), -1)
        for setting, groups in enumerate(by_setting):
            for group, rows in enumerate(groups):
                places[setting, group, : len(rows)] = rows
        return places

    def _groups_at(self, setting: int) -> list[IntArray]:
        """Repeats at one coordinate are never parted."""
        rows = self.rows_at(setting)
        if self.coordinates is None:
            return [rows]
        _, starts = np.unique(self.coordinates[rows], return_index=True)
        return np.split(rows, starts[:: math.ceil(len(starts) / _MOST_GROUPS)][1:])

    @cached_property
    def is_present(self) -> Array:
        return self._rows >= 0

    def arranged(self, values: FloatArray) -> FloatArray:
        """A figure of each measurement in its place. The padding repeats the last."""
        return values[self._rows]

    @cached_property
    def group_coordinates(self) -> FloatArray:
        """The coordinate of each group's middle member, as (setting, group)."""
        assert self.coordinates is not None
        middles = self.is_present.sum(axis=2, keepdims=True) // 2
        return np.take_along_axis(self.arranged(self.coordinates), middles, axis=2)[..., 0]
