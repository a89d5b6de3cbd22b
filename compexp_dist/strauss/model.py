"""The law that the chains sample: prod_i lambda(x_i) exp(-U(x)), on n points of a domain."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from compexp_dist.ndarrays import FloatArray

Vector = tuple[float, ...]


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


@dataclass(frozen=True)
class Linear:
    """`rows` v <= `limits`, where v is low + span x, or the exp of that for a log factor."""

    rows: tuple[Vector, ...]
    limits: Vector
    low: Vector
    span: Vector
    log: tuple[bool, ...]


@dataclass(frozen=True)
class Domain:
    """Where in the unit cube a point may lie, and how likely each place is: lambda."""

    factors: int
    mean: Vector = ()  # Of a Gaussian intensity, if there is one.
    sd: Vector = ()
    linear: Linear | None = None
    # Python code that multiplies lambda: its log at each of many points, -inf where forbidden.
    log_weight: Callable[[FloatArray], FloatArray] | None = None

    @property
    def is_restricted(self) -> bool:
        """Whether the Gaussian, or the uniform law, is not yet lambda itself."""
        return self.linear is not None or self.log_weight is not None


@dataclass(frozen=True)
class Model:
    """The first potential is the one over all factors, whose close pairs are counted."""

    points: int
    domain: Domain
    potentials: tuple[Potential, ...]
    existing: tuple[Vector, ...] = ()  # Fixed points. A pair of two of them does not count.

    @classmethod
    def plain(
        cls, points: int, factors: int, radius: float, gamma: float, alpha: float = 0.0
    ) -> "Model":
        """The model with one potential, on the Euclidean distance."""
        potential = Potential(tuple(range(factors)), (1.0,) * factors, radius, gamma, alpha)
        return cls(points, Domain(factors), (potential,))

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
