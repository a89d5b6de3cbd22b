"""The scales on which a response may be modelled. Each has one parameter, its `shape`."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self

import numpy as np

from compexp_dist.ndarrays import FloatArray

TransformName = Literal["none", "power", "shifted_log"]

_LEAST_RATIO = 1.5  # Over a narrower range of responses, every usual power is a straight line.
_MOST_TIES = 2
_LEAST_POWER, _SAFE_REACH, _MOST_LOG = 1e-7, 10.0, 300.0


class Transformed(NamedTuple):
    values: FloatArray
    by_shape: FloatArray  # Their derivatives.
    log_slopes: FloatArray  # ln |dz / dy|,
    log_slopes_by_shape: float  # and the derivative of their sum.


@dataclass(frozen=True, eq=False)
class Transform:
    """z = u, where u = (y - origin) / unit. The unit is negative if the long tail is below."""

    origin: float
    unit: float
    scaled: FloatArray  # u, at the runs

    @classmethod
    def of(cls, responses: FloatArray) -> Self:
        return cls._of(responses, responses.min(), np.ptp(responses) or 1.0)

    @classmethod
    def _of(cls, responses: FloatArray, origin: float, unit: float) -> Self:
        return cls(float(origin), float(unit), (responses - origin) / unit)

    def at_runs(self, shape: float) -> Transformed:
        zeros = np.zeros(len(self.scaled))
        return Transformed(self.scaled, zeros, self._log_slopes(zeros), 0.0)

    def _log_slopes(self, in_u: FloatArray) -> FloatArray:
        return in_u - math.log(abs(self.unit))

    def responses(self, z: FloatArray, shape: float) -> FloatArray:
        return self.origin + self.unit * self._inverse(z, shape)

    def _inverse(self, z: FloatArray, shape: float) -> FloatArray:
        return z


class Power(Transform):
    """z = (u^shape - 1) / shape, which at 0 is the logarithm (Box and Cox 1964)."""

    @classmethod
    def of(cls, responses: FloatArray) -> Self:
        size = np.exp(np.log(np.abs(responses)).mean())
        return cls._of(responses, 0.0, math.copysign(size, responses[0]))

    def at_runs(self, shape: float) -> Transformed:
        logs, power = np.log(self.scaled), _not_zero(shape)
        z = np.expm1(power * logs) / power
        by_shape = logs * z + (logs - z) / power
        return Transformed(z, by_shape, self._log_slopes((power - 1) * logs), logs.sum())

    def _inverse(self, z: FloatArray, shape: float) -> FloatArray:
        """A negative power has a pole. Far beyond the runs, it goes on as the logarithm does."""
        power, beyond = _not_zero(shape), np.zeros(1)
        if power < 0:
            edge = math.expm1(power * math.log(_SAFE_REACH * self.scaled.max())) / power
            z, beyond = np.minimum(z, edge), np.maximum(z - edge, 0)
        with np.errstate(divide="ignore"):
            logs = np.log1p(np.maximum(power * z, -1)) / power + beyond
        return np.asarray(np.exp(np.minimum(logs, _MOST_LOG)))


class ShiftedLog(Transform):
    """z = ln(u + exp(shape)), where u runs from 0 at the end of the short tail to 1."""

    @classmethod
    def of(cls, responses: FloatArray) -> Self:
        low, span = responses.min(), np.ptp(responses)
        shares = (responses - low) / span
        if np.sum((shares - shares.mean()) ** 3) >= 0:
            return cls._of(responses, low, span)
        return cls._of(responses, responses.max(), -span)

    def at_runs(self, shape: float) -> Transformed:
        z = np.log(shifted := self.scaled + math.exp(shape))
        by_shape = math.exp(shape) / shifted
        return Transformed(z, by_shape, self._log_slopes(-z), -by_shape.sum())

    def _inverse(self, z: FloatArray, shape: float) -> FloatArray:
        return np.asarray(np.exp(np.minimum(z, _MOST_LOG)) - math.exp(shape))


TRANSFORMS: dict[TransformName, type[Transform]] = {
    "none": Transform,
    "power": Power,
    "shifted_log": ShiftedLog,
}


def _not_zero(power: float) -> float:
    return math.copysign(max(abs(power), _LEAST_POWER), power)


def suitable(responses: FloatArray) -> list[TransformName]:
    sizes = np.abs(responses)
    if abs(np.sign(responses).sum()) == len(sizes) and sizes.max() > _LEAST_RATIO * sizes.min():
        return ["none", "power"]
    # With many ties at the end, the likelihood would grow without bound as the shift shrinks.
    if np.ptp(responses) and np.sum(ShiftedLog.of(responses).scaled == 0) <= _MOST_TIES:
        return ["none", "shifted_log"]
    return ["none"]
