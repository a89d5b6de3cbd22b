"""Plain designs from SciPy's samplers, for every type of factor and under constraints.

A sampler's points are uniform in the cube. Each becomes a run of the factors, and one that breaks a
constraint or repeats an earlier run is passed over.
"""

import warnings
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from compexp_dist.designs.region import Region
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

Method = Literal["sobol", "halton", "latin"]

MAX_POINTS = 1_000_000
_MOST_DRAWN = 5e8  # Numbers, before a walk takes the place of the sampler.
_MOST_IN_BATCH = 1 << 22  # Numbers.
_LEAST_BATCH = 4096  # Points, where some are passed over.
_INSIDE = 2.0**-32  # Sobol's points are multiples of 2^-30, and 0 may stand for minus infinity.
_SAME = 1e-9
_WALK_STEPS, _WALK_STEPS_PER_FACTOR = 60, 12


class Sampler(NamedTuple):
    """A sampler that draws `points` runs to add to the `existing` ones, all in the unit cube."""

    method: Method
    points: int
    space: Space
    region: Region | None
    existing: FloatArray

    @property
    def share(self) -> float:
        """The share of the sampler's points that meet the constraints."""
        return self.region.share if self.region and self.space.is_constrained else 1.0

    @property
    def needs_walk(self) -> bool:
        """Whether the constraints leave so little of the cube that the sampler would miss it."""
        wanted = (self.points + len(self.existing)) * len(self.space)
        return self.share < 1 and wanted > _MOST_DRAWN * self.share

    def draw(self, random: np.random.Generator) -> FloatArray:
        if self.needs_walk:
            batches = self._walked(random)
        elif self.method == "latin":
            # The seed that made the existing runs must not make them again.
            random = np.random.default_rng([len(self.existing), int(random.integers(2**63))])
            batches = self._allowed(random)
        else:
            # With the seed that made the existing runs, the new ones continue their sequence.
            batches = _without_first(len(self.existing), self._allowed(random))
        design = self._first_new(batches)
        return self._stratified(design, random) if self.method == "latin" else design

    def _allowed(self, random: np.random.Generator) -> Iterator[FloatArray]:
        from scipy.stats import qmc

        engines = {"sobol": qmc.Sobol, "halton": qmc.Halton, "latin": qmc.LatinHypercube}
        engine = engines[self.method](len(self.space), rng=random)
        size = self.points
        if self.space.is_constrained:
            wanted = max(int(1.1 * self.points / self.share), _LEAST_BATCH)
            size = min(wanted, 1 + _MOST_IN_BATCH // len(self.space))
        while True:
            with warnings.catch_warnings(action="ignore"):  # That `size` is no power of 2.
                uniform = engine.random(size)
            places = self.space.placed(uniform.clip(_INSIDE, 1 - _INSIDE))
            if self.region and self.space.is_constrained:
                places = places[self.region.allowed(places)]
            yield places
            size = max(size, _LEAST_BATCH)

    def _walked(self, random: np.random.Generator) -> Iterator[FloatArray]:
        """Random points of the region, each the end of a Metropolis chain from its sample."""
        assert self.region
        space, region, shape = self.space, self.region, self.region.shape
        is_discrete = space.levels > 0
        while True:
            places = random.choice(region.places, max(self.points, _LEAST_BATCH))
            for _ in range(_WALK_STEPS + _WALK_STEPS_PER_FACTOR * len(space)):
                steps = random.normal(size=places.shape) @ shape.T / (2 * len(space))
                moved = np.where(is_discrete, places, places + steps)
                is_redrawn = is_discrete & (random.random(places.shape) < 0.5 / len(space))
                if is_redrawn.any():
                    moved[is_redrawn] = space.placed(random.random(places.shape))[is_redrawn]
                rows = np.flatnonzero(((moved >= 0) & (moved <= 1)).all(axis=1))
                moved = space.snapped(moved[rows])
                is_allowed = region.allowed(moved)
                places[rows[is_allowed]] = moved[is_allowed]
            yield places

    def _first_new(self, batches: Iterator[FloatArray]) -> FloatArray:
        if self.space.levels.all():
            return self._first_distinct(batches)
        earlier = KDTree(self.existing) if len(self.existing) else None
        kept: list[FloatArray] = []
        while sum(map(len, kept)) < self.points:
            batch = next(batches)
            if earlier:
                batch = batch[np.isinf(earlier.query(batch, distance_upper_bound=_SAME)[0])]
            kept.append(batch)
        return np.vstack(kept)[: self.points]

    def _first_distinct(self, batches: Iterator[FloatArray]) -> FloatArray:
        """Discrete factors allow only so many runs. None is repeated while others can be found."""
        runs, total = self.space.snapped(self.existing), len(self.existing) + self.points
        fruitless = 0  # Points in a row.
        while len(runs) < total and fruitless < max(_LEAST_BATCH, 10 * len(runs)):
            batch, before = next(batches), len(runs)
            joined = np.vstack([runs, batch])
            runs = np.vstack([runs, batch[_is_first(joined)[before:]]])
            fruitless = fruitless + len(batch) if len(runs) == before else 0
        again = np.arange(len(self.existing), total) % len(runs)
        return np.asarray(runs[again])

    def _stratified(self, design: FloatArray, random: np.random.Generator) -> FloatArray:
        """Each continuous factor that no constraint restricts takes the cells that are empty."""
        if not len(self.existing) and not self.space.is_constrained:
            return design
        is_free = self.space.levels == 0
        if self.region:
            is_free &= ~self.region.restricted
        total, moved = self.points + len(self.existing), design.copy()
        for k in np.flatnonzero(is_free):
            taken = np.minimum(self.existing[:, k] * total, total - 1).astype(np.int64)
            cells = random.choice(np.setdiff1d(np.arange(total), taken), self.points, replace=False)
            moved[:, k] = (cells + random.uniform(_INSIDE, 1, self.points)) / total
        if not self.region:
            return moved
        # The user's code may heed a factor in some corner that the region's sample missed.
        return np.where(self.region.allowed(moved)[:, None], moved, design)


def _without_first(count: int, batches: Iterator[FloatArray]) -> Iterator[FloatArray]:
    for batch in batches:
        yield batch[count:]
        count = max(count - len(batch), 0)


def _is_first(rows: FloatArray) -> Array:
    """Whether no earlier row equals each."""
    is_first = np.zeros(len(rows), np.bool_)
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}")
    is_first[np.unique(as_bytes, return_index=True)[1]] = True
    return is_first
