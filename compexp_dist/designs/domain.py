"""Inside kernels: draws from the truncated Gaussian, its density, and the linear constraints."""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import fill_uniform, uniform
from compexp_dist.designs.strauss.model import Domain, Linear
from compexp_dist.ndarrays import Array, FloatArray


class DomainArrays(NamedTuple):
    """A `Domain` as arrays. Those of a part that it lacks are empty."""

    mean: FloatArray
    sd: FloatArray
    rows: FloatArray
    limits: FloatArray
    low: FloatArray
    span: FloatArray
    log: Array


def arrays_of(domain: Domain) -> DomainArrays:
    linear = domain.linear or Linear((), (), (), (), ())
    return DomainArrays(
        np.array(domain.mean, np.float64),
        np.array(domain.sd, np.float64),
        np.array(linear.rows, np.float64).reshape(-1, domain.factors),
        np.array(linear.limits, np.float64),
        np.array(linear.low, np.float64),
        np.array(linear.span, np.float64),
        np.array(linear.log, np.bool_),
    )


@kernel
def scatter(domain: DomainArrays, random: Array, places: FloatArray) -> None:
    fill_places(domain, random, places)


@kernel
def mark_allowed(domain: DomainArrays, places: FloatArray, out: Array) -> None:
    for row in range(len(places)):
        out[row] = is_allowed(domain, places, row)


@outline
def fill_places(domain: DomainArrays, random: Array, places: FloatArray) -> None:
    """Independent draws from the Gaussian, or else uniform ones."""
    if not domain.mean.size:
        fill_uniform(random, places)
        return
    for row in range(len(places)):
        for k in range(places.shape[1]):
            places[row, k] = truncated_normal(random, domain.mean[k], domain.sd[k])


@outline
def truncated_normal(random: Array, mean: float, sd: float) -> float:
    """A draw on [0, 1], by the rejection samplers of Robert (1995). Each accepts half or more."""
    if 0 < mean < 1:
        while True:
            if sd > 0.4:
                x = uniform(random)
                if uniform(random) < math.exp(-0.5 * ((x - mean) / sd) ** 2):
                    return x
            else:
                length = math.sqrt(-2 * math.log(1 - uniform(random)))
                x = mean + sd * length * math.cos(2 * math.pi * uniform(random))
                if 0 <= x <= 1:
                    return x
    # A tail, measured in sd from the nearer end, so that a far mean costs no digits.
    start, width = max(-mean, mean - 1) / sd, 1 / sd
    peak = 2 / (start + math.hypot(start, 2))
    rate, slack = start + peak, peak - min(peak, width)
    while True:
        depth = -math.log1p(uniform(random) * math.expm1(-rate * width)) / rate
        if uniform(random) < math.exp(0.5 * (slack**2 - (depth - peak) ** 2)):
            return min(depth * sd, 1.0) if mean <= 0 else max(1 - depth * sd, 0.0)


@inline
def log_density_ratio(domain: DomainArrays, k: int, new: float, old: float) -> float:
    return float((old - new) * (new + old - 2 * domain.mean[k]) / (2 * domain.sd[k] ** 2))


@outline
def is_allowed(domain: DomainArrays, places: FloatArray, row: int) -> bool:
    for c in range(len(domain.limits)):
        total = 0.0
        for k in range(places.shape[1]):
            if domain.rows[c, k] != 0:
                value = domain.low[k] + domain.span[k] * places[row, k]
                total += domain.rows[c, k] * (math.exp(value) if domain.log[k] else value)
        if total > domain.limits[c]:
            return False
    return True
