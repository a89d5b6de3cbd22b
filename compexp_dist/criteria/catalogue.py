"""Every design criterion by name."""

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
NEED_ORDER = ("minimax", "imse")  # They range over the cube between the points.
_ILL_CONDITIONED = "the correlation matrix is ill-conditioned at this theta"


class Batch:
    """Designs of one shape, (design, point, factor), with what several criteria share.

    `places` are the designs as given, and `designs` have plain distances even between categories.
    """

    def __init__(
        self,
        designs: FloatArray,
        theta: float,
        fixed: int = 0,
        suspects: Array | None = None,
        space: Space | None = None,
    ) -> None:
        self.places, self.space = np.ascontiguousarray(designs, np.float64), space
        self.categories = space.categories if space else np.zeros(designs.shape[2], np.int64)
        self.designs, self.theta = embedded(self.places, self.categories), theta
        self.fixed, self.suspects = fixed, suspects
        self._factored: tuple[int, FloatArray | None] = -1, None

    def factor(self, design: int) -> FloatArray | None:
        """The Cholesky factor of its correlation matrix. Only the last is kept."""
        if self._factored[0] != design:
            fits = self.designs.shape[1] <= MAX_MATRIX_POINTS
            self._factored = design, factored(self.designs[design], self.theta) if fits else None
        return self._factored[1]

    def values(self, name: str) -> FloatArray:
        """Of a criterion. NaN where it is undefined."""
        lacks_order = name in NEED_ORDER and self.categories.any()
        if lacks_order or self.designs.shape[1] < CRITERIA[name].least_points:
            return np.full(len(self.designs), np.nan)
        with np.errstate(divide="ignore", invalid="ignore"):
            return CRITERIA[name].measure(self)

    @cached_property
    def free_mindist(self) -> FloatArray:
        return distances.mindist(self.designs, self.fixed, self.suspects)

    @property
    def mindist(self) -> FloatArray:
        return distances.mindist(self.designs) if self.fixed else self.free_mindist

    @cached_property
    def nearest(self) -> FloatArray:
        return distances.nearest(self.designs)

    @cached_property
    def tree(self) -> FloatArray:
        return distances.spanning_tree(self.designs)


class Criterion(NamedTuple):
    measure: Callable[[Batch], FloatArray]
    maximise: bool
    meaning: str
    cost: float  # Seconds for each pair of points and each factor, roughly.
    least_points: int = 2
    obstacle: str = "two points coincide"

    @property
    def needs_matrix(self) -> bool:
        return self.obstacle is _ILL_CONDITIONED

    def seconds(self, points: int, factors: int) -> float:
        if self.needs_matrix and points > MAX_MATRIX_POINTS:
            return 0.0
        if self is CRITERIA["mindist"] and points > 400:  # Only near neighbours in a sort are met.
            return 1.5e-7 * points + self.cost * factors * math.pow(points, 2 - 1.6 / factors)
        if self is CRITERIA["minimax"]:
            steps = 17 * min(max(32 * points * factors, 512), 4096)
            return 3e-3 + steps * (points * (1e-9 + 1.2e-10 * factors) + 5e-9 * (factors + 4))
        cubic = 2e-11 * points**3 if self.needs_matrix else 0
        return 2e-7 + self.cost * (factors + 2) * points * (points + 30) / 2 + cubic

    def why_undefined(self, points: int) -> str:
        if points < self.least_points:
            return f"it needs at least {self.least_points} points"
        if self.needs_matrix and points > MAX_MATRIX_POINTS:
            return f"it takes at most {MAX_MATRIX_POINTS:,} points"
        return self.obstacle


def _of_matrix(score: Callable[..., float], maximise: bool, meaning: str, cost: float) -> Criterion:
    def measured(batch: Batch) -> FloatArray:
        designs = enumerate(batch.designs)
        return np.array([score(x, batch.theta, batch.factor(i)) for i, x in designs])

    return Criterion(measured, maximise, meaning, cost, 1, _ILL_CONDITIONED)


def _entropy(design: FloatArray, theta: float, lower: FloatArray | None) -> float:
    return log_determinant(lower)


def _minimax(batch: Batch) -> FloatArray:
    from compexp_dist.criteria.minimax import minimax

    return np.array([minimax(design, space=batch.space) for design in batch.designs])


def _discrepancy(kind: int, meaning: str) -> Criterion:
    obstacle = "it is out of the range of floating point in so many factors"
    return Criterion(
        lambda b: discrepancy.l2(b.places, kind, b.categories), False, meaning, 1e-9, 1, obstacle
    )


CRITERIA = {
    "mindist": Criterion(
        lambda b: b.free_mindist, True, "smallest distance between two points", 6e-11
    ),
    "minimax": Criterion(_minimax, False, "distance of the farthest place from the points", 0, 1),
    "coverage": Criterion(
        lambda b: distances.coverage(b.nearest),
        False,
        "sd / mean of nearest-neighbour distances",
        3e-10,
    ),
    "mesh_ratio": Criterion(
        lambda b: distances.mesh_ratio(b.nearest),
        False,
        "largest / smallest nearest-neighbour distance",
        3e-10,
    ),
    "phi_p": Criterion(
        lambda b: distances.phi_p(b.designs, b.mindist), False, "smooth 1 / mindist, p = 50", 4e-10
    ),
    "mst_mean": Criterion(
        lambda b: b.tree.mean(axis=1), True, "mean edge of the minimum spanning tree", 5e-10
    ),
    "mst_sd": Criterion(
        lambda b: b.tree.std(axis=1, ddof=1), False, "sd of the edges of that tree", 5e-10, 3
    ),
    "centered_l2": _discrepancy(discrepancy.CENTERED, "centered L2 discrepancy"),
    "wraparound_l2": _discrepancy(discrepancy.WRAPAROUND, "wrap-around L2 discrepancy"),
    "mixture_l2": _discrepancy(discrepancy.MIXTURE, "mixture L2 discrepancy"),
    "star_l2": _discrepancy(discrepancy.STAR, "star L2 discrepancy"),
    "maxpro": Criterion(
        lambda b: distances.maxpro(b.places, 0, b.space),
        False,
        "crowding in every projection",
        5e-10,
        obstacle="two points share the value of a factor",
    ),
    "entropy": _of_matrix(_entropy, True, "ln det of the correlation matrix", 5e-9),
    "imse": _of_matrix(imse, False, "mean kriging variance over the cube", 5e-8),
}


def measure(
    designs: FloatArray,
    names: Iterable[str],
    theta: float = DEFAULT_THETA,
    fixed: int = 0,
    suspects: Array | None = None,
    space: Space | None = None,
) -> dict[str, FloatArray]:
    """The named criteria of each design in a batch. NaN where one is undefined.

    mindist passes over the pairs among the first `fixed` points, since no choice can part them.
    It is quicker given `suspects`, a (design, point) mask that includes the closest pair.
    """
    batch = Batch(designs, theta, fixed, suspects, space)
    return {name: batch.values(name) for name in names}


def bounds(name: str, factors: int) -> tuple[float, float]:
    """No design in the unit cube has a value beyond these."""
    if name in ("mindist", "minimax", "mst_mean", "mst_sd"):
        return 0.0, math.sqrt(factors)
    return {"mesh_ratio": (1.0, math.inf), "entropy": (-math.inf, 0.0)}.get(name, (0.0, math.inf))


def merit(name: str, values: FloatArray) -> FloatArray:
    """Larger is better, and an undefined value is worst. What is no criterion is better low."""
    signed = values if name in CRITERIA and CRITERIA[name].maximise else -values
    return np.where(np.isnan(signed), -np.inf, signed)
