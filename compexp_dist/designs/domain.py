"""A space with an intensity: where a point may lie, and how likely it is to lie there.

The *intensity* is a density on the unit cube, up to a constant. It is a Gaussian or else 1, times
the user's function if there is one, and it is 0 where a constraint is broken. Kernels handle the
Gaussian, and linear constraints on plain ranges. The rest needs Python.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import fill_uniform, uniform
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import PointFunction, Space, Vector
from compexp_dist.space.factors import Factor

# Limits on the Gaussian, in the unit cube.
_LEAST_WIDTH = 1e-9
_MOST_SD = 1e9
_MOST_SDS_OUTSIDE = 1e6
_UNIFORM_PROPOSALS_FROM_SD = 0.4


class DomainArrays(NamedTuple):
    """A `Domain` for kernels. The arrays of a part that it lacks are empty."""

    # The Gaussian, in the unit cube.
    mean: FloatArray
    sd: FloatArray
    # The linear constraints, `rows` v <= `limits` for a point v in the user's units.
    rows: FloatArray
    limits: FloatArray
    # A coordinate x has the value `low` + `span` x in those units, or if `log` the exp of that.
    low: FloatArray
    span: FloatArray
    log: Array


@dataclass(frozen=True)
class Domain:
    """A space, and the parts of the intensity that are not its constraints."""

    space: Space
    mean: Vector = ()  # The Gaussian's mean and sd are in the unit cube, and empty if it has none.
    sd: Vector = ()
    intensity: PointFunction | None = None  # The user's function.

    def with_gaussian(self, mean: Vector, sd: Vector) -> "Domain":
        """This domain with a Gaussian that is given in the user's units.

        On a log scale, the sd is in powers of ten.
        """
        gaussians = [
            _gaussian_in_cube(factor, factor_mean, factor_sd)
            for factor, factor_mean, factor_sd in zip(self.space, mean, sd, strict=True)
        ]
        means, sds = zip(*gaussians, strict=True)
        return replace(self, mean=means, sd=sds)

    @property
    def factors(self) -> int:
        return len(self.space)

    @property
    def user_code(self) -> tuple[PointFunction, ...]:
        if self.intensity is None:
            return self.space.predicates
        return (*self.space.predicates, self.intensity)

    @property
    def needs_python(self) -> bool:
        """Whether the kernels leave a part of the intensity to `log_weight`."""
        return bool(self.user_code) or not self.space.limits_only_ranges

    @property
    def is_restricted(self) -> bool:
        """Whether the intensity is more than the Gaussian, or than the uniform law."""
        return self.space.is_constrained or self.intensity is not None

    @cached_property
    def arrays(self) -> DomainArrays:
        space = self.space
        rows, limits = (space.rows, space.limits) if space.limits_only_ranges else ((), ())
        low, span, log = space.scales
        return DomainArrays(
            mean=np.array(self.mean, np.float64),
            sd=np.array(self.sd, np.float64),
            rows=np.array(rows, np.float64).reshape(-1, self.factors),
            limits=np.array(limits, np.float64),
            low=low,
            span=span,
            log=log,
        )

    def log_weight(self, points: FloatArray) -> FloatArray:
        """The logarithm of the part of the intensity that needs Python: -inf where it is 0."""
        if self.space.limits_only_ranges:
            return self._log_weight_of_user_code(points)
        is_within = self.space.within_limits(points)
        log_weights = np.where(is_within, 0.0, -np.inf)
        if self.user_code and is_within.any():
            log_weights[is_within] = self._log_weight_of_user_code(points[is_within])
        return log_weights

    def _log_weight_of_user_code(self, points: FloatArray) -> FloatArray:
        runs = self.space.labelled(self.space.from_unit(points))
        passing = self.space.passing(runs)
        weights = np.ones(len(passing))
        if self.intensity and len(passing):
            weights = self.intensity(runs[passing])
        is_positive = weights > 0
        log_weights = np.full(len(points), -np.inf)
        log_weights[passing[is_positive]] = np.log(weights[is_positive])
        return log_weights


def _gaussian_in_cube(factor: Factor, mean: float, sd: float) -> tuple[float, float]:
    """One factor's mean and sd in the unit cube, from those in the user's units."""
    if not factor.is_range:
        raise InputError(
            f"{factor.name} has a distribution of its own, so intensity takes no mean and sd; "
            'give the other factors distribution = "normal" instead'
        )
    span = math.log10(factor.high / factor.low) if factor.log else factor.high - factor.low
    unit_mean = float(factor.to_unit(np.array(mean)))
    unit_sd = min(sd / span, _MOST_SD)
    if not math.isfinite(unit_mean):
        raise InputError(f"intensity.mean must be above 0 for {factor.name}, which has a log scale")
    sds_outside = max(abs(unit_mean - 0.5) - 0.5, 0) / unit_sd
    width = unit_sd / (1 + sds_outside)  # A far tail falls off much faster than in one sd.
    if width < _LEAST_WIDTH or sds_outside > _MOST_SDS_OUTSIDE:
        raise InputError(
            f"intensity leaves {factor.name} all but a single value; raise its sd, or move its mean"
        )
    return unit_mean, unit_sd


@kernel
def scatter(domain: DomainArrays, random: Array, out: FloatArray) -> None:
    """`fill_places`, for Python to call."""
    fill_places(domain, random, out)


@inline
def fill_places(domain: DomainArrays, random: Array, out: FloatArray) -> None:
    """Fill `out` with independent points, Gaussian or else uniform. Constraints are not heeded."""
    if not domain.mean.size:
        fill_uniform(random, out)
        return
    for row in range(len(out)):
        for k in range(out.shape[1]):
            out[row, k] = truncated_normal(random, domain.mean[k], domain.sd[k])


@outline
def truncated_normal(random: Array, mean: float, sd: float) -> float:
    """A draw on [0, 1], by the rejection samplers of Robert (1995). Each accepts half or more."""
    if 0 < mean < 1:
        while True:
            if sd > _UNIFORM_PROPOSALS_FROM_SD:
                x = uniform(random)
                if uniform(random) < math.exp(-0.5 * ((x - mean) / sd) ** 2):
                    return x
            else:  # Normal proposals, by the method of Box and Muller.
                radius = math.sqrt(-2 * math.log(1 - uniform(random)))
                x = mean + sd * radius * math.cos(2 * math.pi * uniform(random))
                if 0 <= x <= 1:
                    return x
    # The range lies in a tail, and proposals are exponential. Their depth is measured in sd from
    # the nearer end of the range, so that a far mean costs no digits.
    start = max(-mean, mean - 1) / sd
    width = 1 / sd
    peak = 2 / (start + math.hypot(start, 2))  # The depth that is most often accepted.
    rate = start + peak
    peak_beyond_range = peak - min(peak, width)
    while True:
        depth = -math.log1p(uniform(random) * math.expm1(-rate * width)) / rate
        if uniform(random) < math.exp(0.5 * (peak_beyond_range**2 - (depth - peak) ** 2)):
            return min(depth * sd, 1.0) if mean <= 0 else max(1 - depth * sd, 0.0)


@inline
def log_density_ratio(domain: DomainArrays, k: int, new: float, old: float) -> float:
    """The change in the Gaussian's log density, as coordinate k goes from `old` to `new`."""
    return float((old - new) * (new + old - 2 * domain.mean[k]) / (2 * domain.sd[k] ** 2))


@kernel
def mark_allowed(domain: DomainArrays, points: FloatArray, out: Array) -> None:
    """Write `is_allowed` of each point to `out`."""
    for row in range(len(points)):
        out[row] = is_allowed(domain, points, row)


@outline
def is_allowed(domain: DomainArrays, points: FloatArray, row: int) -> bool:
    """Whether `points[row]` meets the linear constraints that kernels handle."""
    for constraint in range(len(domain.limits)):
        total = 0.0
        for k in range(points.shape[1]):
            coefficient = domain.rows[constraint, k]
            if coefficient != 0:
                scaled = domain.low[k] + domain.span[k] * points[row, k]
                total += coefficient * (math.exp(scaled) if domain.log[k] else scaled)
        if total > domain.limits[constraint]:
            return False
    return True
