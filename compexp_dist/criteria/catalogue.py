"""Every design criterion by name: how it is measured, which way is better, and what it costs."""

import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.criteria import discrepancy, distances
from compexp_dist.criteria.categories import embedded
from compexp_dist.criteria.correlation import factored, log_determinant
from compexp_dist.criteria.imse import imse
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

DEFAULT_THETA = 5.0
MAX_MATRIX_POINTS = 5000
# These criteria range over the cube between the points, so they cannot take a category.
NEED_ORDER = ("minimax", "imse")


class Batch:
    """Designs of one shape, (design, point, factor), with the work that several criteria share.

    `designs` are as given. `euclidean` has the same designs in coordinates whose Euclidean
    distances are right even between categories. See `measure` for `fixed_runs` and `suspects`.
    """

    def __init__(
        self,
        designs: FloatArray,
        theta: float,
        fixed_runs: int = 0,
        suspects: Array | None = None,
        space: Space | None = None,
    ) -> None:
        self.designs = np.ascontiguousarray(designs, np.float64)
        self.theta = theta
        self.fixed_runs = fixed_runs
        self.suspects = suspects
        self.space = space
        self.categories = space.categories if space else np.zeros(designs.shape[2], np.int64)
        self.euclidean = embedded(self.designs, self.categories)
        self._cholesky_index: int | None = None
        self._cholesky: FloatArray | None = None

    def __len__(self) -> int:
        return len(self.designs)

    @property
    def points(self) -> int:
        return int(self.designs.shape[1])

    def values(self, name: str) -> FloatArray:
        """The named criterion of each design, or NaN where it is undefined."""
        criterion = CRITERIA[name]
        lacks_order = name in NEED_ORDER and self.categories.any()
        if lacks_order or self.points < criterion.least_points:
            return np.full(len(self), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            return criterion.measure(self)

    def cholesky(self, index: int) -> FloatArray | None:
        """The Cholesky factor of one design's correlation matrix. Only the latest is kept.

        There is none if the matrix is too large or ill-conditioned.
        """
        if self.points > MAX_MATRIX_POINTS:
            return None
        if index != self._cholesky_index:
            self._cholesky = factored(self.euclidean[index], self.theta)
            self._cholesky_index = index
        return self._cholesky

    @cached_property
    def free_mindist(self) -> FloatArray:
        """The mindist of each design, without the pairs of two fixed points."""
        return distances.mindist(self.euclidean, self.fixed_runs, self.suspects)

    @property
    def mindist(self) -> FloatArray:
        """The mindist of each design, over all its pairs."""
        return distances.mindist(self.euclidean) if self.fixed_runs else self.free_mindist

    @cached_property
    def neighbour_distances(self) -> FloatArray:
        return distances.neighbour_distances(self.euclidean)

    @cached_property
    def tree_edges(self) -> FloatArray:
        return distances.spanning_tree_edges(self.euclidean)


# Models of the seconds that one design takes, given its criterion's `cost`.


def _pairwise_seconds(cost: float, points: int, factors: int) -> float:
    """The time of a criterion that has one term for each pair of points and each factor."""
    return 2e-7 + cost * (factors + 2) * points * (points + 30) / 2


def _matrix_seconds(cost: float, points: int, factors: int) -> float:
    if points > MAX_MATRIX_POINTS:
        return 0.0
    return _pairwise_seconds(cost, points, factors) + 2e-11 * points**3


def _mindist_seconds(cost: float, points: int, factors: int) -> float:
    if points > distances.SORT_FROM_POINTS:  # Only near neighbours in a sort are compared.
        return 1.5e-7 * points + cost * factors * math.pow(points, 2 - 1.6 / factors)
    return _pairwise_seconds(cost, points, factors)


def _minimax_seconds(cost: float, points: int, factors: int) -> float:
    probes = min(max(32 * points * factors, 512), 4096)
    steps = 17 * probes
    return 3e-3 + steps * (points * (1e-9 + 1.2e-10 * factors) + 5e-9 * (factors + 4))


class Criterion(NamedTuple):
    measure: Callable[[Batch], FloatArray]
    maximise: bool
    meaning: str
    cost: float  # Seconds for each pair of points and each factor, roughly.
    time_model: Callable[[float, int, int], float] = _pairwise_seconds
    least_points: int = 2
    obstacle: str = "two points coincide"  # What can leave it undefined, given enough points.
    needs_matrix: bool = False  # Whether it factors the correlation matrix, and so uses theta.

    def seconds(self, points: int, factors: int) -> float:
        """About how long it takes to measure one design of this size."""
        return self.time_model(self.cost, points, factors)

    def why_undefined(self, points: int) -> str:
        if points < self.least_points:
            return f"it needs at least {self.least_points} points"
        if self.needs_matrix and points > MAX_MATRIX_POINTS:
            return f"it takes at most {MAX_MATRIX_POINTS:,} points"
        return self.obstacle


def _matrix_criterion(
    measure: Callable[[Batch], FloatArray], maximise: bool, meaning: str, cost: float
) -> Criterion:
    return Criterion(
        measure,
        maximise,
        meaning,
        cost=cost,
        time_model=_matrix_seconds,
        least_points=1,
        obstacle="the correlation matrix is ill-conditioned at this theta",
        needs_matrix=True,
    )


def _discrepancy_criterion(kind: int, meaning: str) -> Criterion:
    return Criterion(
        lambda batch: discrepancy.l2(batch.designs, kind, batch.categories),
        maximise=False,
        meaning=meaning,
        cost=1e-9,
        least_points=1,
        obstacle="it is out of the range of floating point in so many factors",
    )


def _entropy(batch: Batch) -> FloatArray:
    return np.array([log_determinant(batch.cholesky(i)) for i in range(len(batch))])


def _imse(batch: Batch) -> FloatArray:
    return np.array(
        [imse(design, batch.theta, batch.cholesky(i)) for i, design in enumerate(batch.euclidean)]
    )


def _minimax(batch: Batch) -> FloatArray:
    from compexp_dist.criteria.minimax import minimax

    return np.array([minimax(design, space=batch.space) for design in batch.euclidean])


CRITERIA = {
    "mindist": Criterion(
        lambda batch: batch.free_mindist,
        maximise=True,
        meaning="smallest distance between two points",
        cost=6e-11,
        time_model=_mindist_seconds,
    ),
    "minimax": Criterion(
        _minimax,
        maximise=False,
        meaning="distance of the farthest place from the points",
        cost=0,  # Its time goes to probes, and not to pairs.
        time_model=_minimax_seconds,
        least_points=1,
    ),
    "coverage": Criterion(
        lambda batch: distances.coverage(batch.neighbour_distances),
        maximise=False,
        meaning="sd / mean of nearest-neighbour distances",
        cost=3e-10,
    ),
    "mesh_ratio": Criterion(
        lambda batch: distances.mesh_ratio(batch.neighbour_distances),
        maximise=False,
        meaning="largest / smallest nearest-neighbour distance",
        cost=3e-10,
    ),
    "phi_p": Criterion(
        lambda batch: distances.phi_p(batch.euclidean, batch.mindist),
        maximise=False,
        meaning="smooth 1 / mindist, p = 50",
        cost=4e-10,
    ),
    "mst_mean": Criterion(
        lambda batch: batch.tree_edges.mean(axis=1),
        maximise=True,
        meaning="mean edge of the minimum spanning tree",
        cost=5e-10,
    ),
    "mst_sd": Criterion(
        lambda batch: batch.tree_edges.std(axis=1, ddof=1),
        maximise=False,
        meaning="sd of the edges of that tree",
        cost=5e-10,
        least_points=3,
    ),
    "centered_l2": _discrepancy_criterion(discrepancy.CENTERED, "centered L2 discrepancy"),
    "wraparound_l2": _discrepancy_criterion(discrepancy.WRAPAROUND, "wrap-around L2 discrepancy"),
    "mixture_l2": _discrepancy_criterion(discrepancy.MIXTURE, "mixture L2 discrepancy"),
    "star_l2": _discrepancy_criterion(discrepancy.STAR, "star L2 discrepancy"),
    "maxpro": Criterion(
        lambda batch: distances.maxpro(batch.designs, space=batch.space),
        maximise=False,
        meaning="crowding in every projection",
        cost=5e-10,
        obstacle="two points share the value of a factor",
    ),
    "entropy": _matrix_criterion(
        _entropy, maximise=True, meaning="ln det of the correlation matrix", cost=5e-9
    ),
    "imse": _matrix_criterion(
        _imse, maximise=False, meaning="mean kriging variance over the cube", cost=5e-8
    ),
}


def measure(
    designs: FloatArray,
    names: Iterable[str],
    theta: float = DEFAULT_THETA,
    fixed_runs: int = 0,
    suspects: Array | None = None,
    space: Space | None = None,
) -> dict[str, FloatArray]:
    """The named criteria of each design in a batch. NaN where one is undefined.

    mindist passes over the pairs among the first `fixed_runs` points, which no choice can part.
    It is quicker given `suspects`, a (design, point) mask that includes the closest pair.
    """
    batch = Batch(designs, theta, fixed_runs, suspects, space)
    return {name: batch.values(name) for name in names}


def bounds(name: str, factors: int) -> tuple[float, float]:
    """A lower and an upper bound of a criterion, over all designs in the unit cube."""
    if name in ("mindist", "minimax", "mst_mean", "mst_sd"):
        return 0.0, math.sqrt(factors)
    if name == "mesh_ratio":
        return 1.0, math.inf
    if name == "entropy":
        return -math.inf, 0.0
    return 0.0, math.inf


def merit(name: str, values: FloatArray) -> FloatArray:
    """The values, signed so that larger is better. An undefined value has the merit -inf.

    A name that is not in the catalogue, such as `prediction`, is better low, but for `d_optimal`.
    """
    is_maximised = CRITERIA[name].maximise if name in CRITERIA else name == "d_optimal"
    signed = values if is_maximised else -values
    return np.where(np.isnan(signed), -np.inf, signed)
