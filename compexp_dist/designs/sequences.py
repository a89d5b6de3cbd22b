"""Plain designs from SciPy's samplers, for every type of factor and under constraints.

A sampler's points are uniform in the cube. Each becomes a run of the factors, and one that breaks a
constraint or repeats an earlier run is passed over. Where the constraints leave so little that this
would take too long, random walks within the region take the place of the sampler.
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
_MOST_NUMBERS_DRAWN = 5e8  # If the sampler would need more, a walk takes its place.
_MOST_NUMBERS_IN_BATCH = 1 << 22
_LEAST_POINTS_IN_BATCH = 4096  # This applies wherever points may be passed over.
# Points keep this far from the faces. Sobol's are multiples of 2^-30, and 0 may stand for -inf.
_MARGIN = 2.0**-32
_SAME_RUN_DISTANCE = 1e-9
_WALK_STEPS = 60
_WALK_STEPS_PER_FACTOR = 12


class Sampler(NamedTuple):
    """A sampler that draws `points` runs to add to the `existing` ones, all in the unit cube."""

    method: Method
    points: int
    space: Space
    region: Region | None
    existing: FloatArray

    @property
    def allowed_share(self) -> float:
        """The share of the sampler's points that meet the constraints."""
        return self.region.share if self.region and self.space.is_constrained else 1.0

    @property
    def needs_walk(self) -> bool:
        """Whether the constraints leave so little of the cube that the sampler would miss it."""
        numbers = (self.points + len(self.existing)) * len(self.space)
        return self.allowed_share < 1 and numbers > _MOST_NUMBERS_DRAWN * self.allowed_share

    def draw(self, random: np.random.Generator) -> FloatArray:
        """The new runs, without the existing ones."""
        if self.needs_walk:
            batches = self._batches_from_walks(random)
        elif self.method == "latin":
            # The seed that made the existing runs must not make them again.
            random = np.random.default_rng([len(self.existing), int(random.integers(2**63))])
            batches = self._batches_from_sampler(random)
        else:
            # With the seed that made the existing runs, the new ones continue their sequence.
            batches = _skip_points(len(self.existing), self._batches_from_sampler(random))
        if self.space.levels.all():
            design = self._take_distinct_runs(batches)
        else:
            design = self._take_new_runs(batches)
        return self._stratify(design, random) if self.method == "latin" else design

    def _batches_from_sampler(self, random: np.random.Generator) -> Iterator[FloatArray]:
        """Yield the sampler's allowed points, a batch at a time and without end."""
        from scipy.stats import qmc

        engines = {"sobol": qmc.Sobol, "halton": qmc.Halton, "latin": qmc.LatinHypercube}
        engine = engines[self.method](len(self.space), rng=random)
        size = self.points
        if self.space.is_constrained:
            likely_enough = max(int(1.1 * self.points / self.allowed_share), _LEAST_POINTS_IN_BATCH)
            size = min(likely_enough, 1 + _MOST_NUMBERS_IN_BATCH // len(self.space))
        while True:
            with warnings.catch_warnings(action="ignore"):  # Sobol warns if it is no power of 2.
                uniform = engine.random(size)
            batch = self.space.placed(uniform.clip(_MARGIN, 1 - _MARGIN))
            if self.region and self.space.is_constrained:
                batch = batch[self.region.allowed(batch)]
            yield batch
            size = max(size, _LEAST_POINTS_IN_BATCH)

    def _batches_from_walks(self, random: np.random.Generator) -> Iterator[FloatArray]:
        """Yield random points of the region, each the end of a Metropolis chain from its sample.

        A step shifts all continuous factors, and now and then draws a discrete one anew.
        """
        assert self.region
        space, region = self.space, self.region
        step_shape = region.shape
        is_discrete = space.levels > 0
        while True:
            walkers = random.choice(region.places, max(self.points, _LEAST_POINTS_IN_BATCH))
            for _ in range(_WALK_STEPS + _WALK_STEPS_PER_FACTOR * len(space)):
                steps = random.normal(size=walkers.shape) @ step_shape.T / (2 * len(space))
                proposals = np.where(is_discrete, walkers, walkers + steps)
                is_redrawn = is_discrete & (random.random(walkers.shape) < 0.5 / len(space))
                if is_redrawn.any():
                    proposals[is_redrawn] = space.placed(random.random(walkers.shape))[is_redrawn]
                in_cube = np.flatnonzero(((proposals >= 0) & (proposals <= 1)).all(axis=1))
                proposals = space.snapped(proposals[in_cube])
                is_allowed = region.allowed(proposals)
                walkers[in_cube[is_allowed]] = proposals[is_allowed]
            yield walkers

    def _take_new_runs(self, batches: Iterator[FloatArray]) -> FloatArray:
        """The first points that repeat no existing run."""
        existing = KDTree(self.existing) if len(self.existing) else None
        kept: list[FloatArray] = []
        while sum(map(len, kept)) < self.points:
            batch = next(batches)
            if existing is not None:
                distances, _ = existing.query(batch, distance_upper_bound=_SAME_RUN_DISTANCE)
                batch = batch[np.isinf(distances)]
            kept.append(batch)
        return np.vstack(kept)[: self.points]

    def _take_distinct_runs(self, batches: Iterator[FloatArray]) -> FloatArray:
        """The first distinct points, for discrete factors alone, which allow only so many runs.

        Once no new run turns up any more, the runs are repeated in order.
        """
        runs = self.space.snapped(self.existing)
        total = len(self.existing) + self.points
        repeats_in_a_row = 0
        while len(runs) < total and repeats_in_a_row < max(_LEAST_POINTS_IN_BATCH, 10 * len(runs)):
            batch = next(batches)
            is_new = _is_first_occurrence(np.vstack([runs, batch]))[len(runs) :]
            runs = np.vstack([runs, batch[is_new]])
            repeats_in_a_row = 0 if is_new.any() else repeats_in_a_row + len(batch)
        return np.asarray(runs[np.arange(len(self.existing), total) % len(runs)])

    def _stratify(self, design: FloatArray, random: np.random.Generator) -> FloatArray:
        """Make a design Latin again, after points were passed over or beside existing runs.

        Each continuous factor that no constraint restricts is drawn anew, in its empty cells.
        """
        if not len(self.existing) and not self.space.is_constrained:
            return design
        is_free = self.space.levels == 0
        if self.region:
            is_free &= ~self.region.restricted
        total = self.points + len(self.existing)
        latin = design.copy()
        for k in np.flatnonzero(is_free):
            empty = empty_cells(self.existing[:, k], total)
            cells = random.choice(empty, self.points, replace=False)
            latin[:, k] = (cells + random.uniform(_MARGIN, 1, self.points)) / total
        if not self.region:
            return latin
        # The user's code may heed a factor in some corner that the region's sample missed.
        return np.where(self.region.allowed(latin)[:, None], latin, design)


def empty_cells(taken: FloatArray, cells: int) -> Array:
    """The numbers of the cells that hold no `taken` value, if [0, 1] is cut into so many."""
    return np.setdiff1d(np.arange(cells), np.minimum(taken * cells, cells - 1).astype(np.int64))


def _skip_points(count: int, batches: Iterator[FloatArray]) -> Iterator[FloatArray]:
    for batch in batches:
        yield batch[count:]
        count = max(count - len(batch), 0)


def _is_first_occurrence(rows: FloatArray) -> Array:
    """Whether each row differs from all the earlier ones."""
    as_bytes = np.ascontiguousarray(rows).view(f"V{rows.itemsize * rows.shape[1]}")
    _, first_indices = np.unique(as_bytes, return_index=True)
    is_first = np.zeros(len(rows), np.bool_)
    is_first[first_indices] = True
    return is_first
