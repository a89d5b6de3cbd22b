"""The search for parallel planes that hold all the runs of a design.

A *wave* is a vector h, in cycles across the runs' ranges. Its *amplitude* on some points is the
size of the mean of exp(2 pi i h.x) over them. That is 1 if they all lie on planes h.x = phase,
modulo 1. Many long waves are screened on a few runs, and the strongest are refined on all of them.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.ndarrays import Array, FloatArray, IntArray

MOST_CYCLES = 7.5  # No shorter wave counts, so a grid of nine levels is fine enough.

_WAVES_PER_RUN = 16
_MOST_WAVES = 60_000
_MOST_FACTORS_FOR_HALF_CYCLES = 4
_SCREENING_RUNS = 64
_SCREENED_WAVES = 1024  # So many pass the screening,
_REFINED_WAVES = 64  # and so many of those are refined.
_REFINING_STEPS = 6
_FARTHEST_REFINEMENT = 0.55  # In cycles.
_SHARED_AMPLITUDE = 0.5  # A wave that is this strong on the reference points hides nothing.
_MOST_ON_ONE_PLANE = 0.9  # With a larger share there, the runs are merely correlated or bunched.
_LEAST_COMPONENT = 0.2  # A wave crosses the factors that have this share of its largest component.
_FALSE_ALARM_RATE = 0.003  # The chance that random runs seem to lie on planes.


class Planes(NamedTuple):
    """The pattern of runs that lie where wave . x = phase, modulo 1."""

    strength: float  # The wave's amplitude on the runs.
    gap: float  # The distance between two planes, as a share of the runs' ranges.
    factors: tuple[int, ...]  # The factors that the wave crosses.
    wave: FloatArray  # In cycles across the unit cube.
    phase: float

    def depths(self, points: FloatArray) -> FloatArray:
        """How far each point is from the planes: 0 on one, and 1 halfway between two."""
        return np.asarray(2 * np.abs((points @ self.wave - self.phase + 0.5) % 1 - 0.5))

    def exceeds_chance(self, runs: int) -> bool:
        """Whether random runs would seldom fit any wave so well. A few of them always fit some.

        A wave has a phase, and a length along each factor. Each run beyond those lies within e of
        the planes with a chance of the order of e, and the amplitude then falls short of 1 by about
        e^2.
        """
        factors = int(np.count_nonzero(self.wave))
        spare_runs = runs - factors - 1
        if spare_runs < 1:
            return False
        tries = _WAVES_PER_RUN * runs * 2 ** min(factors, 12)
        return bool(self.strength >= 1 - (_FALSE_ALARM_RATE / tries) ** (2 / spare_runs))


def find_planes(design: FloatArray, reference: FloatArray, factors: IntArray) -> Iterator[Planes]:
    """The strongest planes across these factors that the `reference` points do not lie on too."""
    low = design[:, factors].min(axis=0)
    spans = np.ptp(design[:, factors], axis=0)
    runs = (design[:, factors] - low) / spans
    scaled_reference = (reference[:, factors] - low) / spans

    waves = _refine(runs, _screen(runs, scaled_reference))
    phasors = _mean_phasors(runs, waves)
    is_shared = _amplitudes(scaled_reference, waves) > _SHARED_AMPLITUDE
    seen = set()
    for wave, phasor in zip(waves[~is_shared], phasors[~is_shared], strict=True):
        cycles = float(np.linalg.norm(wave))
        half_cycles = tuple(np.rint(2 * wave).tolist())  # Several waves may be refined to one.
        if cycles > MOST_CYCLES or half_cycles in seen:
            continue
        seen.add(half_cycles)
        phase = np.angle(phasor) / (2 * np.pi)
        _, runs_per_plane = np.unique(np.rint(runs @ wave - phase), return_counts=True)
        if runs_per_plane.max() > _MOST_ON_ONE_PLANE * len(runs):
            continue
        wave_in_cube = np.zeros(design.shape[1])
        wave_in_cube[factors] = wave / spans
        is_crossed = np.abs(wave) > _LEAST_COMPONENT * np.abs(wave).max()
        yield Planes(
            strength=min(float(abs(phasor)), 1.0),
            gap=1 / cycles,
            factors=tuple(factors[is_crossed].tolist()),
            wave=wave_in_cube,
            phase=float(phase + low @ wave_in_cube[factors]),
        )


def _screen(runs: FloatArray, reference: FloatArray) -> FloatArray:
    """The long waves that are strongest on a few of the runs, and weak on the reference points."""
    count, factors = runs.shape
    waves = _long_waves(factors, count)
    shuffled = np.random.default_rng(0).permutation(runs)
    first_survivors = max(len(waves) // 8, _SCREENED_WAVES)
    waves = _strongest_waves(waves, shuffled[: _SCREENING_RUNS // 4], first_survivors)
    waves = _strongest_waves(waves, shuffled[:_SCREENING_RUNS], _SCREENED_WAVES)
    is_shared = _amplitudes(reference[: 2 * _SCREENING_RUNS], waves) > _SHARED_AMPLITUDE
    return np.asarray(waves[~is_shared][:_REFINED_WAVES])


def _strongest_waves(waves: FloatArray, points: FloatArray, count: int) -> FloatArray:
    order = np.argsort(-_amplitudes(points, waves), kind="stable")
    return np.asarray(waves[order[:count]])


def _amplitudes(points: FloatArray, waves: FloatArray) -> Array:
    return np.asarray(np.abs(_mean_phasors(points, waves)))


def _mean_phasors(points: FloatArray, waves: FloatArray) -> Array:
    """The mean of exp(2 pi i wave . x) for each wave. Single precision is several times as fast."""
    angles = (2 * np.pi * waves).astype(np.float32) @ points.T.astype(np.float32)
    return np.asarray(np.cos(angles).mean(axis=1) + 1j * np.sin(angles).mean(axis=1))


def _refine(points: FloatArray, waves: FloatArray) -> FloatArray:
    """Move each wave to a greater amplitude nearby, by the method of Gauss and Newton."""
    centred = points - points.mean(axis=0)
    pseudo_inverse = np.linalg.pinv(centred, 1e-6)
    refined = waves.copy()
    for _ in range(_REFINING_STEPS):
        phases = np.angle(_mean_phasors(centred, refined))
        residuals = np.sin(2 * np.pi * centred @ refined.T - phases)
        change = refined - waves - (pseudo_inverse @ residuals).T / (2 * np.pi)
        lengths = np.linalg.norm(change, axis=1, keepdims=True)
        refined = waves + change / np.maximum(lengths / _FARTHEST_REFINEMENT, 1)
    return refined


def _long_waves(factors: int, runs: int) -> FloatArray:
    """The longest waves, since no design of so many runs could resolve a shorter one.

    In few factors they step by half a cycle, since the planes need not divide a range evenly.
    """
    steps_per_cycle = 2 if factors <= _MOST_FACTORS_FOR_HALF_CYCLES else 1
    count = _WAVES_PER_RUN * runs * steps_per_cycle**factors
    squared_radius = _squared_radius(factors, count, steps_per_cycle)
    return _integer_vectors(factors, squared_radius) / steps_per_cycle


def _squared_radius(factors: int, count: int, steps_per_cycle: int) -> int:
    """The squared radius of the least ball with so many `_integer_vectors`, within our limits."""
    most = int((MOST_CYCLES * steps_per_cycle) ** 2)
    # The number of vectors of each squared length: in one factor, and by convolution in all.
    in_one_factor = np.zeros(most + 1)
    in_one_factor[np.arange(int(most**0.5) + 1) ** 2] = 2
    in_one_factor[0] = 1
    in_all_factors = np.ones(1)
    for _ in range(factors):
        in_all_factors = np.minimum(np.convolve(in_all_factors, in_one_factor)[: most + 1], 1e18)
    waves_within = np.cumsum(in_all_factors) / 2
    enough = int(np.searchsorted(waves_within, count))
    affordable = int(np.searchsorted(waves_within, _MOST_WAVES, "right")) - 1
    return max(min(enough, affordable), 1)


@lru_cache(maxsize=16)
def _integer_vectors(factors: int, squared_radius: int) -> IntArray:
    """The integer vectors within a ball, but for 0, with one of each opposite pair."""
    radius = int(squared_radius**0.5)
    entries = np.arange(-radius, radius + 1)
    vectors = np.zeros((1, 0), np.int8)
    squared_lengths = np.zeros(1, np.int64)
    for _ in range(factors):
        rows, columns = np.nonzero(squared_lengths[:, None] + entries**2 <= squared_radius)
        vectors = np.column_stack([vectors[rows], entries[columns].astype(np.int8)])
        squared_lengths = squared_lengths[rows] + entries[columns] ** 2
    return np.asarray(vectors[len(vectors) // 2 + 1 :])  # They are in order, with 0 in the middle.
