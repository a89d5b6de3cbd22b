"""The scales on which a response may be modelled.

A response y is first scaled to u = (y - origin) / unit, and then transformed to the modelled value
z. Each transform has one parameter, its `shape`.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, Self

import numpy as np

from compexp_dist.compiled import cpu, elementary, simd
from compexp_dist.compiled.jit import kernel
from compexp_dist.ndarrays import FloatArray

TransformName = Literal["none", "power", "shifted_log"]

_LEAST_RATIO = 1.5  # Over a narrower range of responses, every usual power is a straight line.
_MOST_TIES = 2
_LEAST_POWER = 1e-7
_LEAST_SHARE = 1e-6  # Of the least run, at which a logarithm's argument is stopped.
_SAFE_REACH = 10.0  # Times the greatest u, up to which a negative power is inverted exactly.
_LEAST_LOG, _MOST_LOG = -700.0, 300.0  # The square of the latter's exponential is still finite.
_ABOVE_MINUS_ONE = math.nextafter(-1, 0)


class Transformed(NamedTuple):
    values: FloatArray  # z at the runs
    by_shape: FloatArray  # The derivatives of those in the shape.
    log_slopes: FloatArray  # ln |dz / dy| at the runs
    log_slopes_by_shape: float  # The derivative of their sum in the shape.


@dataclass(frozen=True, eq=False)
class Transform:
    """No transform: z = u. The others derive from it."""

    origin: float
    unit: float  # Negative if the long tail is below.
    scaled: FloatArray  # u, at the runs

    @classmethod
    def of(cls, responses: FloatArray) -> Self:
        return cls.scaled_by(responses, responses.min(), np.ptp(responses) or 1.0)

    @classmethod
    def scaled_by(cls, responses: FloatArray, origin: float, unit: float) -> Self:
        return cls(float(origin), float(unit), (responses - origin) / unit)

    def at_runs(self, shape: float) -> Transformed:
        zeros = np.zeros(len(self.scaled))
        return Transformed(self.scaled, zeros, self._log_slopes(zeros), 0.0)

    def _log_slopes(self, log_dz_du: FloatArray) -> FloatArray:
        return log_dz_du - math.log(abs(self.unit))

    def responses(self, z: FloatArray, shape: float) -> FloatArray:
        return self.origin + self.unit * self._inverse(z, shape)

    def modelled(self, responses: FloatArray, shape: float) -> FloatArray:
        return self._forward((responses - self.origin) / self.unit, shape)

    def _forward(self, u: FloatArray, shape: float) -> FloatArray:
        return u

    def _inverse(self, z: FloatArray, shape: float) -> FloatArray:
        return z


class Power(Transform):
    """z = (u^shape - 1) / shape, which at 0 is the logarithm (Box and Cox 1964)."""

    @classmethod
    def of(cls, responses: FloatArray) -> Self:
        geometric_mean = np.exp(np.log(np.abs(responses)).mean())
        return cls.scaled_by(responses, 0.0, math.copysign(geometric_mean, responses[0]))

    def at_runs(self, shape: float) -> Transformed:
        logs = np.log(self.scaled)
        power = _not_zero(shape)
        z = np.expm1(power * logs) / power
        by_shape = logs * z + (logs - z) / power
        return Transformed(z, by_shape, self._log_slopes((power - 1) * logs), logs.sum())

    def _forward(self, u: FloatArray, shape: float) -> FloatArray:
        power = _not_zero(shape)
        logs = np.log(np.maximum(u, _LEAST_SHARE * self.scaled.min()))
        within = np.minimum(logs, math.log(_SAFE_REACH * self._greatest)) if power < 0 else logs
        return np.asarray(np.expm1(power * within) / power + logs - within)

    def _inverse(self, z: FloatArray, shape: float) -> FloatArray:
        return _inverse_power(z, *self.power_and_edge(shape))

    def power_and_edge(self, shape: float) -> tuple[float, float]:
        """A negative power has a pole. So beyond an edge in z, it goes on as the logarithm does."""
        power = _not_zero(shape)
        if power > 0:
            return power, math.inf
        return power, math.expm1(power * math.log(_SAFE_REACH * self._greatest)) / power

    @cached_property
    def _greatest(self) -> float:
        return float(self.scaled.max())


class ShiftedLog(Transform):
    """z = ln(u + exp(shape)), where u runs from 0 at the end of the short tail to 1."""

    @classmethod
    def of(cls, responses: FloatArray) -> Self:
        low, span = responses.min(), np.ptp(responses)
        shares = (responses - low) / span
        is_skewed_upwards = np.sum((shares - shares.mean()) ** 3) >= 0
        if is_skewed_upwards:
            return cls.scaled_by(responses, low, span)
        return cls.scaled_by(responses, responses.max(), -span)

    def at_runs(self, shape: float) -> Transformed:
        shifted = self.scaled + math.exp(shape)
        z = np.log(shifted)
        by_shape = math.exp(shape) / shifted
        return Transformed(z, by_shape, self._log_slopes(-z), -by_shape.sum())

    def _forward(self, u: FloatArray, shape: float) -> FloatArray:
        shift = math.exp(shape)
        return np.asarray(np.log(np.maximum(u + shift, _LEAST_SHARE * shift)))

    def _inverse(self, z: FloatArray, shape: float) -> FloatArray:
        return _inverse_power(z, 0.0, math.inf) - math.exp(shape)


TRANSFORMS: dict[TransformName, type[Transform]] = {
    "none": Transform,
    "power": Power,
    "shifted_log": ShiftedLog,
}


def _not_zero(power: float) -> float:
    return math.copysign(max(abs(power), _LEAST_POWER), power)


def _inverse_power(z: FloatArray, power: float, edge: float) -> FloatArray:
    """(1 + power z)^(1 / power) up to the edge, and exponential beyond it or at a power of 0."""
    lanes = cpu.tiling().strip
    values = np.empty(z.size + -z.size % len(lanes))
    values[: z.size], values[z.size :] = z.ravel(), 0.0
    _invert_power(values, power, edge, lanes)
    return values[: z.size].reshape(z.shape)


@kernel
def _invert_power(values: FloatArray, power: float, edge: float, lanes: cpu.Constant) -> None:
    """`_inverse_power` in place, for whole vectors. A NaN stays one."""
    zero, one = simd.splat(0.0, lanes), simd.splat(1.0, lanes)
    for start in range(0, len(values), len(lanes)):
        logs = simd.load(values, start, lanes)
        is_positive = one
        if power:
            within = simd.minimum(simd.like(edge, one), logs)
            x = within * simd.like(power, one)
            is_positive = simd.minimum(simd.maximum(one + x, zero) * simd.like(1e300, one), one)
            log_base = elementary.log1p(simd.maximum(simd.like(_ABOVE_MINUS_ONE, one), x))
            logs = simd.fma(log_base, simd.like(1 / power, one), logs - within)
        logs = simd.maximum(simd.like(_LEAST_LOG, one), logs)
        logs = simd.minimum(simd.like(_MOST_LOG, one), logs)
        simd.store(values, start, elementary.exp(logs) * is_positive)


def suitable_transforms(responses: FloatArray) -> list[TransformName]:
    """No transform, and the one other that may help these responses, if any does."""
    sizes = np.abs(responses)
    have_one_sign = abs(np.sign(responses).sum()) == len(sizes)
    if have_one_sign and sizes.max() > _LEAST_RATIO * sizes.min():
        return ["none", "power"]
    # With many ties at the end, the likelihood would grow without bound as the shift shrinks.
    if np.ptp(responses) and np.sum(ShiftedLog.of(responses).scaled == 0) <= _MOST_TIES:
        return ["none", "shifted_log"]
    return ["none"]
