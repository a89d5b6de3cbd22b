"""Basin hopping of a free design, as soft spheres (after Lai, Hao, Xiao and Glover 2023).

A hop disturbs the packing and lets it come to rest again, and is kept unless it ends much worse.
"""

import math
from collections.abc import Iterator

import numpy as np

from compexp_dist.compiled import simd
from compexp_dist.compiled.jit import inline, kernel, outline
from compexp_dist.compiled.random import uniform
from compexp_dist.criteria.distances import neighbour_distances
from compexp_dist.designs.optimal.packing.relaxation import (
    LANES,
    Spheres,
    diameter_of,
    relax,
    spheres_of,
    squared_distances,
    transpose,
)
from compexp_dist.ndarrays import Array, FloatArray

# A pressure is the sum of the overlaps for each free point, in diameters.
_PRESSURES, _RELEASES = (0.08, 0.04, 0.02, 0.01), (3e-3, 3e-4, 1e-5, 1e-7)
CHECKS = len(_PRESSURES)
_LITTLE_WORK = 2 * 10**7
_STEPS, _TOLERANCE = (40, 400), 0.01  # Of one relaxation.
_THRESHOLD = 0.02  # Of the pressure. A hop may lose that share of the diameter.


class _Packing:
    def __init__(
        self, design: FloatArray, fixed: int, work: int, random: np.random.Generator
    ) -> None:
        self.spheres, self._existing = spheres_of(design, fixed), design[:fixed]
        self._random = random.integers(2**63, size=4, dtype=np.uint64)
        points, factors = design.shape
        self._steps = _steps(points, factors, work)
        # The spacing of a grid of so many points, unless they are further apart already.
        spacing = max(float(np.median(neighbour_distances(design[None]))), points ** (-1 / factors))
        self.state = np.zeros(self.spheres.vectors.shape[1])
        self.state[: design.size + 1] = *design.ravel(), spacing * math.sqrt(points)
        # Nothing would push apart two points that coincide.
        self.state[fixed * factors : design.size] += random.normal(0, 1e-9, design[fixed:].size)

    def hop(self, pressure: float, work: int) -> None:
        _hop(self.spheres, self.state, pressure, work, self._steps, self._random)

    def released(self) -> FloatArray:
        """The design of hard spheres that is nearest. The packing itself stays as it is."""
        state, spheres = self.state.copy(), self.spheres
        for pressure in _RELEASES:
            _hop(spheres, state, pressure, 0, 2 * self._steps, self._random)
        design = state[: spheres.points * spheres.factors].reshape(spheres.points, -1)
        return np.vstack([self._existing, design[spheres.fixed :].clip(0, 1)])


def hopped(
    design: FloatArray, fixed: int, work: int, random: np.random.Generator
) -> Iterator[FloatArray]:
    """The best design at each pressure. `work` counts the coordinates of the pairs that are met."""
    packing = _Packing(design, fixed, work, random)
    for pressure in _PRESSURES:
        packing.hop(pressure, work // CHECKS)
        yield packing.released()


def seconds(points: int, factors: int, work: int) -> float:
    relaxations = CHECKS * (len(_RELEASES) + 1)
    return _work_seconds(factors) * work + relaxations * relaxation_seconds(points, factors, work)


def relaxation_seconds(points: int, factors: int, work: int = 0) -> float:
    steps = min(points + 20, _steps(points, factors, work))
    return 1e-4 + _work_seconds(factors) * steps * _step_work(points, factors)


def _work_seconds(factors: int) -> float:
    return 1e-9 + 8e-9 / factors


def _step_work(points: int, factors: int) -> float:
    return points * factors * (6 + min(points / 2, 2 * factors))


def _steps(points: int, factors: int, work: int) -> int:
    """A large design's relaxations are cut short, so that they do not outweigh its hops."""
    return int(np.clip(max(work, _LITTLE_WORK) / _step_work(points, factors) / 10, *_STEPS))


def relaxed(design: FloatArray, random: np.random.Generator) -> tuple[float, FloatArray]:
    """With no hop: the diameter of the soft spheres, and their centres."""
    packing = _Packing(design, 0, 0, random)
    packing.hop(_PRESSURES[-1], 0)
    return packing.state[design.size], packing.state[: design.size].reshape(design.shape).clip(0, 1)


@kernel
def _hop(
    spheres: Spheres,
    best: FloatArray,
    pressure: float,
    work: int,
    steps: int,
    random: Array,
) -> None:
    load = pressure * (spheres.points - spheres.fixed) * diameter_of(spheres, best)
    end = spheres.counts[1] + work
    least = value = relax(spheres, best, load, _TOLERANCE, steps)
    threshold = 2 * load * diameter_of(spheres, best) * pressure * _THRESHOLD
    current, trial, place = best.copy(), best.copy(), np.empty(spheres.factors)
    while spheres.counts[1] < end:
        simd.copy(current, trial)
        if uniform(random) < 0.5:
            _relocate(spheres, trial, place, random)
        else:
            _shake(spheres, trial, random)
        found = relax(spheres, trial, load, _TOLERANCE, steps)
        if found < value + threshold * uniform(random):
            current, trial, value = trial, current, found
        if found < least:
            least = found
            simd.copy(current, best)


@inline
def _free_point(spheres: Spheres, random: Array) -> int:
    """As an offset into a state."""
    free = spheres.points - spheres.fixed
    return (spheres.fixed + int(uniform(random) * free)) * spheres.factors


@outline
def _relocate(spheres: Spheres, state: FloatArray, place: FloatArray, random: Array) -> None:
    """Move a point to the emptiest of some places, which are often on the cube's faces."""
    transpose(spheres, state)
    for k in range(spheres.factors):
        for j in range(spheres.points, spheres.columns.shape[1]):
            spheres.columns[k, j] = spheres.columns[k, 0]
    point, emptiest, margin = _free_point(spheres, random), 0.0, diameter_of(spheres, state) / 2
    probes = 2 * spheres.points
    for _ in range(probes):
        for k in range(spheres.factors):
            place[k] = min(max(uniform(random) * (1 + 2 * margin) - margin, 0.0), 1.0)
        least = simd.splat(np.inf, LANES)
        for at in range(0, spheres.points, LANES):
            least = simd.minimum(least, squared_distances(spheres, place, at))
        if simd.least(least) > emptiest:
            emptiest = simd.least(least)
            simd.copy(place, state[point:])
    spheres.counts[1] += probes * (spheres.points // 6 + 2) * spheres.factors


@outline
def _shake(spheres: Spheres, state: FloatArray, random: Array) -> None:
    """Displace the points at random: all, or those near one."""
    diameter, centre = diameter_of(spheres, state), _free_point(spheres, random)
    size, reach = diameter * (0.2 + 0.8 * uniform(random)), 2 * diameter / (1 - uniform(random))
    size *= math.sqrt(2 / spheres.factors)
    transpose(spheres, state)
    for i in range(spheres.fixed, spheres.points):
        squared = 0.0
        for k in range(spheres.factors):
            squared += (spheres.columns[k, i] - spheres.columns[k, centre // spheres.factors]) ** 2
        for k in range(spheres.factors if squared < reach**2 else 0):
            state[i * spheres.factors + k] += size * (2 * uniform(random) - 1)
