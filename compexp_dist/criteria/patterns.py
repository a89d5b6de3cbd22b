"""Patterns in a design that no check on its own runs can see past.

If all runs lie on parallel planes, some wave cos(2 pi h.x) is constant on them, and a response
that holds it looks like one that does not. That is aliasing. The levels of a grid hide what lies
between them in the same way, and runs that change one factor at a time hide all interactions.

`others` are points that could have been run, spread evenly over the runs' ranges. A pattern that
they share, such as the planes of an integer factor, hides nothing.
"""

import itertools
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.ndarrays import Array, FloatArray, IntArray

# A wave of this amplitude shows a quarter of its variance to leave-one-out errors.
_REGULAR = 0.85
_CHANCE = 0.003  # That random runs seem regular.
LEAST_BETWEEN = 2  # Runs that check what a pattern hides.

_MOST_CYCLES = 7.5  # Across a range. So a grid of nine levels is fine enough.
_WAVES_PER_RUN, _MOST_WAVES = 16, 60_000
_SCREENED_RUNS, _MEASURED_RUNS, _REFINED, _REFINEMENTS = 64, 5000, 64, 6
_FARTHEST_REFINEMENT = 0.55  # In cycles.
_SHARED = 0.5  # An amplitude that the others have too.
_SAME_LEVEL, _LEVEL_WIDTH = 1e-3, 0.01  # Of a range: between neighbours, and in all.
_LEAST_SHARE = 0.2  # Of the others, that must lie between for a pattern to hide anything.
_HELD, _OFF_CENTRE = 1 / 3, 0.15
_MOST_SETTLING_RUNS = 8


class Planes(NamedTuple):
    """The runs lie where wave . x = phase, modulo 1."""

    strength: float  # The size of the mean of exp(2 pi i wave . x) over the runs.
    gap: float  # Between two planes, as a share of the runs' ranges.
    factors: tuple[int, ...]
    wave: FloatArray
    phase: float

    def depths(self, points: FloatArray) -> FloatArray:
        """From 0 on the pattern to 1 as far from it as can be. Above 1/2 a point is between."""
        return np.asarray(2 * np.abs((points @ self.wave - self.phase + 0.5) % 1 - 0.5))


class Levels(NamedTuple):
    """A factor takes only a few values, each of them many times."""

    strength: float  # The share of the runs that are at those levels.
    gap: float
    factors: tuple[int]
    levels: FloatArray

    def depths(self, points: FloatArray) -> FloatArray:
        """Only the wide gaps count."""
        values, gaps = points[:, self.factors[0]], np.diff(self.levels)
        below = (np.searchsorted(self.levels, values) - 1).clip(0, len(gaps) - 1)
        depths = 1 - np.abs(2 * (values - self.levels[below]) / gaps[below] - 1)
        return np.where(gaps[below] * _MOST_CYCLES > gaps.sum(), depths.clip(0), 0.0)


class Cross(NamedTuple):
    """One of two factors is always at its usual value."""

    strength: float  # The share of the runs in which it is.
    gap: float
    factors: tuple[int, int]
    centre: FloatArray
    spans: FloatArray

    def depths(self, points: FloatArray) -> FloatArray:
        offsets = np.abs(points[:, self.factors] - self.centre) / self.spans
        return np.asarray((offsets.min(axis=1) / (2 * _OFF_CENTRE)).clip(0, 1))


Pattern = Planes | Levels | Cross


def is_between(pattern: Pattern, points: FloatArray) -> Array:
    return np.asarray(pattern.depths(points) > 0.5)


def is_regular(pattern: Pattern, design: FloatArray) -> bool:
    """Some wave nearly fits a few random runs, so planes must also be stronger than chance.

    A wave has a phase and a length along each factor. Each run beyond those lies within e of its
    planes with a chance of the order of e, and the amplitude then falls short of 1 by about e^2.
    """
    if not isinstance(pattern, Planes):
        return pattern.strength >= _REGULAR
    runs, factors = len(design), int(np.count_nonzero(pattern.wave))
    tries, spare_runs = _WAVES_PER_RUN * runs * 2 ** min(factors, 12), runs - factors - 1
    if spare_runs < 1:
        return False
    return bool(pattern.strength >= max(_REGULAR, 1 - (_CHANCE / tries) ** (2 / spare_runs)))


def patterns(design: FloatArray, others: FloatArray, is_ordered: Array) -> list[Pattern]:
    """All that it has, however weakly: the strongest first, and of the regular ones the widest."""
    if len(design) > _MEASURED_RUNS:
        design = np.random.default_rng(0).choice(design, _MEASURED_RUNS, replace=False)
    factors = np.flatnonzero(is_ordered & (np.ptp(design, axis=0) > 0))
    if not len(factors):
        return []
    candidates: list[Pattern] = [*_levels(design, factors), *_crosses(design, factors)]
    hiding = [one for one in candidates if _unseen_share(one, design, others) > _LEAST_SHARE]
    hiding += _planes(design, others, factors)

    def order(pattern: Pattern) -> tuple[float, bool, float]:
        return -min(pattern.strength, _REGULAR), isinstance(pattern, Planes), -pattern.gap

    return sorted(hiding, key=order)


def _unseen_share(pattern: Pattern, design: FloatArray, others: FloatArray) -> float:
    """The share of the others that lie between. A discrete value that was run once is seen."""
    is_unseen = is_between(pattern, others)
    if isinstance(pattern, Levels):
        (k,) = pattern.factors
        is_unseen &= ~np.isin(others[:, k].round(9), design[:, k].round(9))
    return float(is_unseen.mean())


def settling_runs(hiding: Sequence[Pattern], design: FloatArray, others: FloatArray) -> FloatArray:
    """A few of the others, so that enough runs would lie between each of these patterns."""
    depths = np.array([pattern.depths(others) for pattern in hiding])
    counts = np.array([is_between(pattern, design).sum() for pattern in hiding])
    lacking = np.maximum(LEAST_BETWEEN + 1 - counts, 2)  # One may fail.
    chosen: list[int] = []
    distances = KDTree(design).query(others)[0]  # To the nearest run, old or new.
    while lacking.any() and len(chosen) < _MOST_SETTLING_RUNS:
        gains = (lacking + 0.01) @ ((depths > 0.5) * (1 + depths))
        chosen.append(int((gains * distances**0.25).argmax()))
        lacking = np.maximum(lacking - (depths[:, chosen[-1]] > 0.5), 0)
        distances = np.minimum(distances, np.linalg.norm(others - others[chosen[-1]], axis=1))
    return np.asarray(others[list(dict.fromkeys(chosen))])


def _repeated_values(column: FloatArray) -> tuple[FloatArray, IntArray]:
    """The values that several runs have, and how many have each."""
    ordered = np.sort(column)
    starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > _SAME_LEVEL * np.ptp(column))
    ends = np.append(starts[1:], len(column))
    is_level = (ends - starts > 1) & (
        ordered[ends - 1] - ordered[starts] < _LEVEL_WIDTH * np.ptp(column)
    )
    return ordered[starts[is_level]], (ends - starts)[is_level]


def _levels(design: FloatArray, factors: IntArray) -> Iterator[Levels]:
    """A factor's ends count as levels, as they do in a central composite design."""
    for k in factors.tolist():
        column = design[:, k]
        values, counts = _repeated_values(column)
        if len(values) < 2:
            continue
        ends = [end for end in (column.min(), column.max()) if not _is_near(end, values, column)]
        levels = np.sort([*values, *ends])
        strength = (counts.sum() + len(ends)) / len(column)
        if strength > 0.5:
            yield Levels(
                float(strength), float(np.diff(levels).max() / np.ptp(column)), (k,), levels
            )


def _is_near(value: float, levels: FloatArray, column: FloatArray) -> bool:
    return bool(np.abs(levels - value).min() < _LEVEL_WIDTH * np.ptp(column))


def _crosses(design: FloatArray, factors: IntArray) -> Iterator[Cross]:
    centres = {}
    for k in factors.tolist():
        values, counts = _repeated_values(design[:, k])
        if counts.max(initial=0) >= _HELD * len(design):
            centres[k] = values[counts.argmax()]
    for pair in itertools.combinations(centres, 2):
        centre, spans = np.array([centres[k] for k in pair]), np.ptp(design[:, pair], axis=0)
        is_held = (np.abs(design[:, pair] - centre) < _LEVEL_WIDTH * spans).any(axis=1)
        yield Cross(float(is_held.mean()), 1.0, pair, centre, spans)


def _planes(design: FloatArray, others: FloatArray, factors: IntArray) -> Iterator[Planes]:
    """The longest waves are screened on a few runs, and the strongest refined on all of them."""
    low, spans = design[:, factors].min(axis=0), np.ptp(design[:, factors], axis=0)
    ours, theirs = ((points[:, factors] - low) / spans for points in (design, others))
    waves = _long_waves(len(factors), len(design))
    screened = np.random.default_rng(0).permutation(ours)[:_SCREENED_RUNS]
    amplitudes = np.abs(_mean_waves(screened, waves))
    strong = np.argsort(-amplitudes, kind="stable")[: 16 * _REFINED]
    is_shared = np.abs(_mean_waves(theirs[: 4 * _SCREENED_RUNS], waves[strong])) > _SHARED
    waves = _refined(ours, waves[strong[~is_shared][:_REFINED]])
    means, seen = _mean_waves(ours, waves), set()
    is_shared = np.abs(_mean_waves(theirs, waves)) > _SHARED
    for wave, mean in zip(waves[~is_shared], means[~is_shared], strict=True):
        cycles, name = float(np.linalg.norm(wave)), tuple(np.rint(2 * wave).tolist())
        if cycles > _MOST_CYCLES or name in seen:
            continue
        seen.add(name)
        whole = np.zeros(design.shape[1])
        whole[factors] = wave / spans
        phase = float(np.angle(mean) / (2 * np.pi) + low @ whole[factors])
        across = tuple(factors[np.abs(wave) > 0.2 * np.abs(wave).max()].tolist())
        yield Planes(min(float(abs(mean)), 1.0), 1 / cycles, across, whole, phase)


def _mean_waves(points: FloatArray, waves: FloatArray) -> Array:
    """The mean of exp(2 pi i wave . x) for each wave. Single precision is several times as fast."""
    angles = (2 * np.pi * waves).astype(np.float32) @ points.T.astype(np.float32)
    return np.asarray(np.cos(angles).mean(axis=1) + 1j * np.sin(angles).mean(axis=1))


def _refined(points: FloatArray, waves: FloatArray) -> FloatArray:
    """Each wave climbs to a greater amplitude nearby, by the method of Gauss and Newton."""
    centred = points - points.mean(axis=0)
    projection, refined = np.linalg.pinv(centred, 1e-6), waves.copy()
    for _ in range(_REFINEMENTS):
        phases = np.angle(_mean_waves(centred, refined))
        misses = np.sin(2 * np.pi * centred @ refined.T - phases)
        change = refined - waves - (projection @ misses).T / (2 * np.pi)
        lengths = np.linalg.norm(change, axis=1, keepdims=True)
        refined = waves + change / np.maximum(lengths / _FARTHEST_REFINEMENT, 1)
    return refined


def _long_waves(factors: int, runs: int) -> FloatArray:
    """No design of so many runs could resolve a shorter one. They step by half a cycle if there are
    few enough, since the planes need not divide a range evenly."""
    count = _WAVES_PER_RUN * runs
    if factors <= 3 or count << factors <= _MOST_WAVES:
        return _short_vectors(factors, _squared_radius(factors, count << factors, 2)) / 2
    return _short_vectors(factors, _squared_radius(factors, count, 1)) / 1


def _squared_radius(factors: int, count: int, steps_per_cycle: int) -> int:
    """That of the least ball which holds so many whole vectors, unless they would be too many."""
    most = int((_MOST_CYCLES * steps_per_cycle) ** 2)
    of_one = np.zeros(most + 1)  # The number of vectors of each squared length.
    of_one[np.arange(int(most**0.5) + 1) ** 2] = 2
    of_one[0], of_all = 1, np.ones(1)
    for _ in range(factors):
        of_all = np.minimum(np.convolve(of_all, of_one)[: most + 1], 1e18)
    within = np.cumsum(of_all) / 2
    enough = int(np.searchsorted(within, count))
    affordable = int(np.searchsorted(within, _MOST_WAVES, "right")) - 1
    return max(min(enough, affordable), 1)


@lru_cache(maxsize=16)
def _short_vectors(factors: int, squared_radius: int) -> IntArray:
    """The whole vectors within that ball, but for 0, with one of each opposite pair."""
    radius = int(squared_radius**0.5)
    entries = np.arange(-radius, radius + 1)
    vectors, squares = np.zeros((1, 0), np.int8), np.zeros(1, np.int64)
    for _ in range(factors):
        rows, columns = np.nonzero(squares[:, None] + entries**2 <= squared_radius)
        vectors = np.column_stack([vectors[rows], entries[columns].astype(np.int8)])
        squares = squares[rows] + entries[columns] ** 2
    return np.asarray(vectors[len(vectors) // 2 + 1 :])  # They are in order, with 0 in the middle.
