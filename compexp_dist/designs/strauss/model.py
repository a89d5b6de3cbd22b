"""The law that the chains sample: prod_i lambda(x_i) exp(-U(x)), on n points of a domain."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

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

    def excess(self, places: FloatArray) -> tuple[float, FloatArray]:
        """The sum of the squares of how far places are beyond each limit, and its gradient."""
        rows, log = np.array(self.rows), np.array(self.log)

        def values(x: FloatArray) -> FloatArray:
            return np.where(log, np.exp((scaled := self.low + x * self.span) * log), scaled)

        # In widths of the cube, so that no constraint counts for more by its units.
        sizes = np.linalg.norm(rows * (values(np.ones(1)) - values(np.zeros(1))), axis=1)
        beyond = np.maximum((found := values(places)) @ rows.T - self.limits, 0) / sizes
        slopes = np.where(log, found, 1.0) * self.span
        return float(np.square(beyond).sum()), 2 * (beyond / sizes) @ rows * slopes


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
