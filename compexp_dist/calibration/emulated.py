"""What an emulator says of the measured quantities, with the errors that they share.

At one setting, the errors come from a few standard normal *sources*: one for a number, and one for
each important score of a curve. Each source is correlated between the settings.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.calibration.measurements import Measurements
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.surrogates.curves.emulator import CurveEmulator, CurvesAt
from compexp_dist.surrogates.protocols import ConditionedProcess, Surrogate

_MOST_HEIGHT_SOURCES = 16


class Predicted(NamedTuple):
    means: FloatArray  # (draw, setting, group, member)
    loadings: FloatArray  # (draw, setting, group, source)
    variances: FloatArray  # (draw, setting, group): of what is independent between the groups


class Emulated(ABC):
    def __init__(self, surrogate: Surrogate, measurements: Measurements) -> None:
        self.surrogate = surrogate
        self.measurements = measurements

    @staticmethod
    def of(surrogate: Surrogate, measurements: Measurements) -> "Emulated":
        if isinstance(surrogate, CurvesAt):
            return EmulatedCurve(surrogate, measurements)
        return EmulatedNumber(surrogate, measurements)

    @abstractmethod
    def predicted(self, points: FloatArray) -> Predicted:
        """The points are (draw, setting, factor)."""

    @property
    @abstractmethod
    def processes(self) -> list[ConditionedProcess]:
        """A process for each source, whose errors are correlated as the source's are."""

    @property
    @abstractmethod
    def group_positions(self) -> FloatArray:
        """Where each group lies along the axis, from 0 to 1, as (setting, group)."""


class EmulatedNumber(Emulated):
    def predicted(self, points: FloatArray) -> Predicted:
        mean, sd, _ = self.surrogate.predict(np.concatenate(points))
        shape = (*points.shape[:2], 1, 1)
        return Predicted(mean.reshape(shape), sd.reshape(shape), np.zeros(shape[:3]))

    @property
    def processes(self) -> list[ConditionedProcess]:
        return [self.surrogate.process(0)]

    @property
    def group_positions(self) -> FloatArray:
        return np.zeros((len(self.measurements.settings), 1))


class EmulatedCurve(Emulated):
    def __init__(self, surrogate: CurvesAt, measurements: Measurements) -> None:
        super().__init__(surrogate, measurements)
        self.emulator: CurveEmulator = surrogate.emulator

    @cached_property
    def _height_scores(self) -> IntArray:
        """The scores that add most to the error. What the others add is taken to be white."""
        return np.argsort(-self.emulator.error_sizes, kind="stable")[:_MOST_HEIGHT_SOURCES]

    def predicted(self, points: FloatArray) -> Predicted:
        measurements, emulator = self.measurements, self.emulator
        assert measurements.coordinates is not None
        moments = emulator.moments(np.concatenate(points))
        shape = (len(points), *measurements.is_present.shape)

        def for_each_draw(coordinates: FloatArray) -> FloatArray:
            by_setting = coordinates.reshape(len(coordinates), -1)
            return by_setting if len(by_setting) == 1 else np.tile(by_setting, (len(points), 1))

        of_groups = emulator.forecast_of(moments, for_each_draw(measurements.group_coordinates))
        of_members = of_groups
        if shape[-1] > 1:
            coordinates = measurements.arranged(measurements.coordinates)
            of_members = emulator.forecast_of(moments, for_each_draw(coordinates))
        loadings, variances = of_groups.errors(self._height_scores)
        return Predicted(
            of_members.centre.reshape(shape),
            loadings.reshape(*shape[:3], loadings.shape[-1]),
            variances.reshape(shape[:3]),
        )

    @property
    def processes(self) -> list[ConditionedProcess]:
        shifts = self.emulator.decomposition.shift_count
        scores = [*range(shifts), *(shifts + self._height_scores).tolist()]
        return list(map(self.emulator.process_of, scores))

    @property
    def group_positions(self) -> FloatArray:
        return self.emulator.scale(self.measurements.group_coordinates)
