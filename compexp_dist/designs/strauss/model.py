"""The law that the chains sample: prod_i lambda(x_i) exp(-U(x)), on n points of a domain."""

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
        return abs(math.log(self.gamma))

    @property
    def stretched_radius(self) -> float:
        """Where the greatest weight is 1. It stops beyond the diagonal, to be finite in float32."""
        return min(self.radius / math.sqrt(max(self.weights)), 2 * math.sqrt(len(self.axes)))


@dataclass(frozen=True)
class Model:
    """The first potential is the one over all factors, whose close pairs are counted."""

    points: int
    domain: Domain
    potentials: tuple[Potential, ...]
    existing: tuple[Vector, ...] = ()  # Fixed points. A pair of two of them does not count.

    @property
    def factors(self) -> int:
        return self.domain.factors

    @property
    def total(self) -> int:
        return self.points + len(self.existing)

    def with_radius(self, radius: float) -> "Model":
        return replace(
            self, potentials=(replace(self.potentials[0], radius=radius), *self.potentials[1:])
        )

    def constant_traces(self, is_piloted: bool) -> frozenset[str]:
        """Those that the law itself keeps from moving. `is_piloted` leaves the radius open."""
        main, alone = self.potentials[0], self.total == 1
        all_near = not is_piloted and main.radius >= math.sqrt(sum(main.weights))
        flat = main.gamma == 1 or (all_near and main.alpha == 0)
        constant = {
            "pairs": alone or all_near,
            "energy": alone or (flat and len(self.potentials) == 1),
            **dict.fromkeys(["coverage", "mesh_ratio"], self.total == 2),
            **dict.fromkeys(["entropy", "wraparound_l2"], alone),
        }
        return frozenset(name for name, holds in constant.items() if holds)
