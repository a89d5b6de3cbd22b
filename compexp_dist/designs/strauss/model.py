"""The law that the chains sample: prod_i lambda(x_i) exp(-U(x)), on n points of a domain.

lambda is the domain's intensity. U is the energy: a sum of potentials, each of which penalises the
pairs of points that lie within its radius.
"""

import math
from dataclasses import dataclass, replace

from compexp_dist.designs.domain import Domain
from compexp_dist.space import Vector


@dataclass(frozen=True)
class Potential:
    """One term of U: -ln(gamma) times the sum over pairs of (1 - r/radius)^alpha for r <= radius.

    r is the distance over `axes` alone, each squared gap multiplied by its weight.
    """

    axes: tuple[int, ...]
    weights: Vector
    radius: float
    gamma: float
    alpha: float

    @property
    def beta(self) -> float:
        """-ln(gamma): the most energy that one pair can add."""
        return abs(math.log(self.gamma))

    @property
    def stretched_radius(self) -> float:
        """The radius once the weights are scaled so that the greatest is 1.

        It is capped at twice the cube's diagonal, so that its square is finite in float32.
        """
        return min(self.radius / math.sqrt(max(self.weights)), 2 * math.sqrt(len(self.axes)))


@dataclass(frozen=True)
class Model:
    """The law of `points` free points, beside any existing ones.

    The first potential is the *main* one. It is over all factors, and a *close pair* is one within
    its radius. The others are *margins*, over one factor or a few.
    """

    points: int
    domain: Domain
    potentials: tuple[Potential, ...]
    existing: tuple[Vector, ...] = ()  # Fixed points. A pair of two of them does not count.

    @property
    def factors(self) -> int:
        return self.domain.factors

    @property
    def total(self) -> int:
        """The number of points, free and existing."""
        return self.points + len(self.existing)

    @property
    def is_plain(self) -> bool:
        """Whether it has one potential, on the Euclidean distance over all factors."""
        main, *margins = self.potentials
        return not margins and main.weights == (1,) * self.factors

    def with_radius(self, radius: float) -> "Model":
        """This model with another radius for its main potential."""
        main, *margins = self.potentials
        return replace(self, potentials=(replace(main, radius=radius), *margins))

    def constant_traces(self, is_piloted: bool) -> frozenset[str]:
        """The names of the traces that have the same value for every design.

        `is_piloted` says that the main radius is yet to be chosen, so nothing follows from it.
        """
        if self.total == 1:
            return frozenset({"pairs", "energy", "entropy", "wraparound_l2"})
        main, *margins = self.potentials
        diagonal = math.sqrt(sum(main.weights))
        are_all_close = not is_piloted and main.radius >= diagonal
        is_main_constant = main.gamma == 1 or (are_all_close and main.alpha == 0)
        names = set()
        if are_all_close:
            names.add("pairs")
        if is_main_constant and not margins:
            names.add("energy")
        if self.total == 2:
            names.update(["coverage", "mesh_ratio"])
        return frozenset(names)
