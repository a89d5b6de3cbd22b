"""The density that importance sampling draws from: a mixture of normal laws along the axes."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from compexp_dist.ndarrays import FloatArray

_FITTED, _ADDED = 10, 5
COMPONENTS = _FITTED + 1 + _ADDED
_ITERATIONS = 12
_PRIOR_COUNT = 100.0  # A variance is drawn towards its component's mean, as if by so many points.
_LEAST_VARIANCE = 0.8  # At 0.5 the weights would have no variance.
_WHOLE_SHARE, _ADDED_SHARE = 0.2, 0.05
# A design point gets a component if its weight is so many times the probability, and it is not
# much further out than the nearest, in squared distance.
_HEAVY_WEIGHT, _FAR_OUT = 30.0, 16.0
_LEAST_UNIFORM = 2.0**-32


def wide_sd(probability: float, dimensions: int) -> float:
    """The sd of a normal law that reaches as far as an event of this probability, every way."""
    return math.sqrt(1 - 2 * math.log(probability) / dimensions)


class Proposal(NamedTuple):
    shares: FloatArray  # A component that is not used has 0.
    means: FloatArray  # (component, dimension)
    sds: FloatArray

    @classmethod
    def centred(cls, sd: float, dimensions: int) -> Self:
        return cls(np.ones(1), np.zeros((1, dimensions)), np.full((1, dimensions), sd))

    @classmethod
    def mixed(cls, parts: Sequence["Proposal"], shares: Sequence[float]) -> Self:
        """The mixture of these, without the components that are not used."""
        scaled = np.concatenate([p.shares * share for p, share in zip(parts, shares, strict=True)])
        means, sds = np.vstack([p.means for p in parts]), np.vstack([p.sds for p in parts])
        return cls(scaled[scaled > 0] / scaled.sum(), means[scaled > 0], sds[scaled > 0])

    @classmethod
    def fitted(cls, normals: FloatArray, random: np.random.Generator) -> Self:
        """The mixture that is likeliest for these points, by expectation and maximisation.

        No component may be narrow, so that in many dimensions they merge, and do not fit noise.
        """
        means = normals[random.choice(len(normals), _FITTED, replace=False)]
        proposal = cls(np.full(_FITTED, 1 / _FITTED), means, np.ones_like(means))
        for _ in range(_ITERATIONS):
            logs = proposal._log_densities(normals)
            memberships = np.exp(logs - logs.max(axis=0))
            proposal = cls._of_members(normals, memberships / memberships.sum(axis=0))
        # Subset simulation may have too few chains in a small region, so that gets more.
        evened = np.sqrt(proposal.shares) / np.sqrt(proposal.shares).sum()
        # Failures that lie all round the origin need one wide component, and not many.
        whole = cls._of_members(normals, np.ones((1, len(normals))))
        return cls.mixed(
            [proposal._replace(shares=evened), whole], [1 - _WHOLE_SHARE, _WHOLE_SHARE]
        )

    @classmethod
    def _of_members(cls, normals: FloatArray, memberships: FloatArray) -> Self:
        """The components that have these shares of each point, as (component, point)."""
        counts = memberships.sum(axis=1, keepdims=True) + 1e-9
        means = memberships @ normals / counts
        squares = memberships @ np.square(normals) - counts * np.square(means)
        usual = np.maximum(squares.mean(axis=1, keepdims=True) / counts, 1.0)
        variances = (squares + _PRIOR_COUNT * usual) / (counts + _PRIOR_COUNT)
        return cls(counts[:, 0] / len(normals), means, np.sqrt(variances.clip(_LEAST_VARIANCE)))

    def covering(self, design_points: FloatArray, probability: float) -> "Proposal":
        """The proposal with a component at each of these that it would seldom reach."""
        distances = np.square(design_points).sum(axis=1)
        points = design_points[distances < distances.min() + _FAR_OUT]
        proposal = self
        for _ in range(_ADDED):
            weights = proposal.weights(points)
            if weights.max() < _HEAVY_WEIGHT * probability:
                break
            added = self.centred(1.0, points.shape[1])._replace(means=points[[weights.argmax()]])
            proposal = self.mixed([proposal, added], [1 - _ADDED_SHARE, _ADDED_SHARE])
        return proposal

    def padded(self) -> "Proposal":
        """The same density with `COMPONENTS` components, as a stored array has."""
        rows = np.arange(COMPONENTS) % len(self.shares)
        shares = np.pad(self.shares, (0, COMPONENTS - len(self.shares)))
        return Proposal(shares, self.means[rows], self.sds[rows])

    def draw(self, count: int, random: np.random.Generator) -> FloatArray:
        """Scrambled Sobol points, whose first coordinate picks the component."""
        uniform = qmc.Sobol(1 + self.means.shape[1], rng=random).random(count)
        chosen = np.searchsorted(self.shares.cumsum()[:-1], uniform[:, 0], side="right")
        normals = ndtri(uniform[:, 1:].clip(_LEAST_UNIFORM))
        return np.asarray(self.means[chosen] + self.sds[chosen] * normals)

    def weights(self, normals: FloatArray) -> FloatArray:
        """The standard normal density over its own."""
        logs = self._log_densities(normals)
        greatest = logs.max(axis=0)
        log_ratios = -np.square(normals).sum(axis=1) / 2 - greatest
        return np.asarray(np.exp(log_ratios) / np.exp(logs - greatest).sum(axis=0))

    def _log_densities(self, normals: FloatArray) -> FloatArray:
        """Each component's share times its density, as (component, point), but for 2 pi."""
        precisions = self.sds**-2
        constants = np.log(self.shares) - np.log(self.sds).sum(axis=1)
        constants -= (precisions * np.square(self.means)).sum(axis=1) / 2
        linear = (precisions * self.means) @ normals.T
        return np.asarray(constants[:, None] + linear - precisions @ np.square(normals).T / 2)
