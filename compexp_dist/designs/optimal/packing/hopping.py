"""Basin hopping of a free design, as soft spheres (after Lai, Hao, Xiao and Glover 2023).

A hop disturbs the packing and lets it come to rest again, and is kept unless it ends much worse.
Effort is counted as *work*: the number of coordinates of the pairs that are met.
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
    WORK,
    Spheres,
    diameter_of,
    relax,
    spheres_of,
    squared_distances,
    transpose,
)
from compexp_dist.ndarrays import Array, FloatArray

# A pressure is the sum of the overlaps for each free point, in diameters.
_HOP_PRESSURES = (0.08, 0.04, 0.02, 0.01)
_RELEASE_PRESSURES = (3e-3, 3e-4, 1e-5, 1e-7)
CHECKS = len(_HOP_PRESSURES)
_THRESHOLD = 0.02  # A hop may lose a share of the diameter: this much of the pressure.

# For one relaxation.
_STEP_LIMITS = (40, 400)
_TOLERANCE = 0.01
_LITTLE_WORK = 2 * 10**7  # Less work than this cuts it no shorter.


class _Hopper:
    """A design as soft spheres, with the state of the best packing so far."""

    def __init__(
        self, design: FloatArray, fixed_runs: int, work: int, random: np.random.Generator
    ) -> None:
        points, factors = design.shape
        self._spheres = spheres_of(design, fixed_runs)
        self._existing = design[:fixed_runs]
        self._random = random.integers(2**63, size=4, dtype=np.uint64)
        self._steps = _relaxation_steps(points, factors, work)
        # The spacing of a grid of so many points, unless they are further apart already.
        spacing = max(float(np.median(neighbour_distances(design[None]))), points ** (-1 / factors))
        self.state = np.zeros(self._spheres.vectors.shape[1])
        self.state[: design.size] = design.ravel()
        self.state[design.size] = spacing * math.sqrt(points)
        # Nothing would push apart two points that coincide.
        self.state[fixed_runs * factors : design.size] += random.normal(
            0, 1e-9, design[fixed_runs:].size
        )

    def hop(self, pressure: float, work: int) -> None:
        _hop(self._spheres, self.state, pressure, work, self._steps, self._random)

    def released(self) -> FloatArray:
        """The design of hard spheres that is nearest. The packing itself stays as it is."""
        spheres = self._spheres
        state = self.state.copy()
        for pressure in _RELEASE_PRESSURES:
            _hop(spheres, state, pressure, 0, 2 * self._steps, self._random)
        design = state[: spheres.points * spheres.factors].reshape(spheres.points, -1)
        return np.vstack([self._existing, design[spheres.fixed_runs :].clip(0, 1)])


def hopped(
    design: FloatArray, fixed_runs: int, work: int, random: np.random.Generator
) -> Iterator[FloatArray]:
    """Yield the best design at each pressure."""
    hopper = _Hopper(design, fixed_runs, work, random)
    for pressure in _HOP_PRESSURES:
        hopper.hop(pressure, work // CHECKS)
        yield hopper.released()


def relaxed(design: FloatArray, random: np.random.Generator) -> tuple[float, FloatArray]:
    """Bring soft spheres to rest, with no hop. Returns D sqrt(points), and their centres."""
    hopper = _Hopper(design, 0, 0, random)
    hopper.hop(_HOP_PRESSURES[-1], 0)
    centres = hopper.state[: design.size].reshape(design.shape).clip(0, 1)
    return hopper.state[design.size], centres


def seconds(points: int, factors: int, work: int) -> float:
    """The modelled time of `hopped`."""
    relaxations = CHECKS * (len(_RELEASE_PRESSURES) + 1)
    relaxing = relaxations * relaxation_seconds(points, factors, work)
    return _seconds_per_work(factors) * work + relaxing


def relaxation_seconds(points: int, factors: int, work: int = 0) -> float:
    steps = min(points + 20, _relaxation_steps(points, factors, work))
    return 1e-4 + _seconds_per_work(factors) * steps * _work_per_step(points, factors)


def _seconds_per_work(factors: int) -> float:
    return 1e-9 + 8e-9 / factors


def _work_per_step(points: int, factors: int) -> float:
    return points * factors * (6 + min(points / 2, 2 * factors))


def _relaxation_steps(points: int, factors: int, work: int) -> int:
    """A large design's relaxations are cut short, so that they do not outweigh its hops."""
    all_steps = max(work, _LITTLE_WORK) / _work_per_step(points, factors)
    return int(np.clip(all_steps / 10, *_STEP_LIMITS))


@kernel
def _hop(
    spheres: Spheres,
    best: FloatArray,
    pressure: float,
    work: int,
    steps: int,
    random: Array,
) -> None:
    """Relax the state `best`, hop until `work` is done, and leave the best state there."""
    load = pressure * (spheres.points - spheres.fixed_runs) * diameter_of(spheres, best)
    work_at_end = spheres.counts[WORK] + work
    least_enthalpy = current_enthalpy = relax(spheres, best, load, _TOLERANCE, steps)
    threshold = 2 * load * diameter_of(spheres, best) * pressure * _THRESHOLD
    current, trial = best.copy(), best.copy()
    probe = np.empty(spheres.factors)
    while spheres.counts[WORK] < work_at_end:
        simd.copy(current, trial)
        if uniform(random) < 0.5:
            _relocate(spheres, trial, probe, random)
        else:
            _shake(spheres, trial, random)
        enthalpy = relax(spheres, trial, load, _TOLERANCE, steps)
        if enthalpy < current_enthalpy + threshold * uniform(random):
            current, trial = trial, current
            current_enthalpy = enthalpy
        if enthalpy < least_enthalpy:
            least_enthalpy = enthalpy
            simd.copy(current, best)


@inline
def _random_free_point(spheres: Spheres, random: Array) -> int:
    return spheres.fixed_runs + int(uniform(random) * (spheres.points - spheres.fixed_runs))


@outline
def _relocate(spheres: Spheres, state: FloatArray, probe: FloatArray, random: Array) -> None:
    """Move a point to the emptiest of some random probes, which are often on the cube's faces."""
    transpose(spheres, state)
    for k in range(spheres.factors):  # The padding repeats a point, so that it changes no minimum.
        for j in range(spheres.points, spheres.columns.shape[1]):
            spheres.columns[k, j] = spheres.columns[k, 0]
    offset = _random_free_point(spheres, random) * spheres.factors
    margin = diameter_of(spheres, state) / 2
    probes = 2 * spheres.points
    emptiest = 0.0
    for _ in range(probes):
        for k in range(spheres.factors):
            probe[k] = min(max(uniform(random) * (1 + 2 * margin) - margin, 0.0), 1.0)
        least = simd.splat(np.inf, LANES)
        for at in range(0, spheres.points, LANES):
            least = simd.minimum(least, squared_distances(spheres, probe, at))
        if simd.least(least) > emptiest:
            emptiest = simd.least(least)
            simd.copy(probe, state[offset:])
    spheres.counts[WORK] += probes * (spheres.points // 6 + 2) * spheres.factors


@outline
def _shake(spheres: Spheres, state: FloatArray, random: Array) -> None:
    """Displace the points at random: all, or those near one."""
    diameter = diameter_of(spheres, state)
    centre = _random_free_point(spheres, random)
    size = diameter * (0.2 + 0.8 * uniform(random)) * math.sqrt(2 / spheres.factors)
    reach = 2 * diameter / (1 - uniform(random))
    transpose(spheres, state)
    for i in range(spheres.fixed_runs, spheres.points):
        squared = 0.0
        for k in range(spheres.factors):
            squared += (spheres.columns[k, i] - spheres.columns[k, centre]) ** 2
        if squared < reach**2:
            for k in range(spheres.factors):
                state[i * spheres.factors + k] += size * (2 * uniform(random) - 1)
