"""The law that the chains sample: a density proportional to exp(-U) on n points of the cube."""

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class Potential:
    """One term of U: -ln(gamma) times the sum over pairs of (1 - r/radius)^alpha for r <= radius.

    r is the distance over `axes` alone, each squared gap multiplied by its weight.
    """

    axes: tuple[int, ...]
    weights: tuple[float, ...]
    radius: float
    gamma: float
    alpha: float

    @property
    def beta(self) -> float:
        return abs(math.log(self.gamma))


@dataclass(frozen=True)
class Model:
    """The first potential is the one over all factors, whose close pairs are counted."""

    points: int
    factors: int
    potentials: tuple[Potential, ...]

    @classmethod
    def plain(
        cls, points: int, factors: int, radius: float, gamma: float, alpha: float = 0.0
    ) -> "Model":
        """The model with one potential, on the Euclidean distance."""
        potential = Potential(tuple(range(factors)), (1.0,) * factors, radius, gamma, alpha)
        return cls(points, factors, (potential,))
