"""Finding where the failures are, and making a proposal that draws there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.design_points import design_points
from compexp_dist.reliability.excess import OutputExcess
from compexp_dist.reliability.proposal import Proposal, wide_sd
from compexp_dist.reliability.subsets import subset_simulation

# Shares of the proposal: the factors' own law, a wider one, and where failures are only plausible.
_OWN_SHARE, _WIDE_SHARE, _PLAUSIBLE_SHARE = 0.04, 0.06, 0.3


class Target(NamedTuple):
    """Where one end of a limit is broken: by the central excess, or else plausibly."""

    limit: int
    end: int
    is_central: bool


def targets_of(limits: Sequence[Limit]) -> list[Target]:
    return [
        Target(number, end, is_central)
        for number, limit in enumerate(limits)
        for end in range(len(limit.ends))
        for is_central in (True, False)
    ]


class Exploration(NamedTuple):
    """What is known of one target. All but the last two fields are a `Proposal`'s."""

    shares: FloatArray
    means: FloatArray
    sds: FloatArray
    probability: FloatArray  # A rough one, or else a bound.
    nearest: FloatArray  # The failing normals that are nearest to the origin, or NaN.

    @property
    def proposal(self) -> Proposal:
        return Proposal(self.shares, self.means, self.sds)


def explore(
    joint: JointDistribution,
    output: OutputExcess,
    target: Target,
    chains: int,
    random: np.random.Generator,
) -> Exploration:
    """The scatter of a run is one more normal, the last. What is returned leaves it out."""
    smooth_excess = output.central if target.is_central else output.plausible

    def excess(normals: FloatArray) -> FloatArray:
        smooth = smooth_excess(joint.at_normals(normals[:, :-1]))[target.end]
        return np.asarray(smooth + output.scatter * normals[:, -1])

    subset = subset_simulation(excess, chains, len(joint.space) + 1, random)
    proposal = Proposal.fitted(subset.normals[:, :-1], random)
    nearest = np.full(len(joint.space), np.nan)
    if target.is_central:
        failing = subset.normals if subset.has_failures else subset.normals[:0]
        points = design_points(excess, failing, np.append(joint.is_smooth, True), random)[:, :-1]
        if len(points):
            proposal, nearest = proposal.covering(points, subset.probability), points[0]
    return Exploration(*proposal.padded(), np.array(subset.probability), nearest)


def joint_proposal(targets: Sequence[Target], explorations: Sequence[Exploration]) -> Proposal:
    """Half of it is shared evenly between the ends of the limits, and half by their probability."""
    dimensions = explorations[0].means.shape[1]
    probabilities = np.array([float(one.probability) for one in explorations])
    is_central = np.array([target.is_central for target in targets])
    shares = np.empty(len(targets))
    central_share = 1 - _OWN_SHARE - _WIDE_SHARE - _PLAUSIBLE_SHARE
    for group, total in ((is_central, central_share), (~is_central, _PLAUSIBLE_SHARE)):
        relative = probabilities[group] / probabilities[group].sum()
        shares[group] = total * (relative + 1 / len(relative)) / 2

    sds = 1.0, wide_sd(probabilities[is_central].max(), dimensions)
    centred = [Proposal.centred(sd, dimensions) for sd in sds]
    parts = [*centred, *(one.proposal for one in explorations)]
    return Proposal.mixed(parts, [_OWN_SHARE, _WIDE_SHARE, *shares])
