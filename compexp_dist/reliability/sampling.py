"""Importance sampling of the failures, in independent *streams* whose spread gives its error.

Each stream's first block of points also tries the paths of one process, and describes the
failures. Its later blocks only count them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.excess import OutputExcess, chance_of_breaking
from compexp_dist.reliability.proposal import Proposal

STREAMS, PATHS = 16, 32  # Each stream has so many paths.
BLOCK_POINTS = 4096
_POOL_POINTS = 384
# Failures lie a little beyond runs that are at the limit itself. This share of their span is near.
_MARGIN = 0.15


class Survey(NamedTuple):
    """Means over a stream's first block, each weighted by the chance of an event.

    A factor's *own score* is the part of its score that the other factors do not explain.
    """

    total_weight: FloatArray  # The mean of the weights alone, which is about 1.
    chances: FloatArray  # (event,)
    squared_chances: FloatArray
    smooth_chances: FloatArray  # Without the scatter of the runs.
    path_chances: FloatArray  # (event, path)
    scores: FloatArray  # (event, factor)
    own_squares: FloatArray  # The squares of the own scores.
    beyond: FloatArray  # Whether the factor lies outside the span of the runs.


@dataclass(frozen=True, eq=False)
class Sampler:
    joint: JointDistribution
    outputs: Sequence[OutputExcess]
    proposal: Proposal

    def count(self, blocks: int, random: np.random.Generator) -> FloatArray:
        """The mean weight, and then each event's probability, from so many blocks."""
        means = []
        for _ in range(blocks):
            normals = self.proposal.draw(BLOCK_POINTS, random)
            points, weights = self.joint.at_normals(normals), self.proposal.weights(normals)
            chances = [chance_of_breaking(one.central(points), one.scatter) for one in self.outputs]
            means.append([weights.mean(), *(_with_any(chances) @ weights / BLOCK_POINTS)])
        return np.asarray(np.mean(means, axis=0))

    def survey(self, stream: int, random: np.random.Generator) -> Survey:
        normals = self.proposal.draw(BLOCK_POINTS, random)
        scores, weights = self.joint.scores(normals), self.proposal.weights(normals) / BLOCK_POINTS
        points = self.joint.at_scores(scores)
        chances, smooth_chances, path_chances = [], [], []
        for output in self.outputs:
            excesses = output.central(points)
            chances.append(chance_of_breaking(excesses, output.scatter))
            smooth_chances.append(np.asarray((excesses > 0).any(axis=0), np.float64))
            path_chances.append(_path_chances(output, stream, points, weights, random).T)

        weighted = _with_any(chances) * weights
        runs = np.vstack([output.surrogate.points for output in self.outputs])
        margins = _MARGIN * np.ptp(runs, axis=0) + 1e-9
        is_beyond = (points < runs.min(axis=0) - margins) | (points > runs.max(axis=0) + margins)
        return Survey(
            total_weight=np.asarray(weights.sum()),
            chances=weighted.sum(axis=1),
            squared_chances=np.square(weighted).sum(axis=1) * BLOCK_POINTS,
            smooth_chances=_with_any(smooth_chances) @ weights,
            path_chances=_with_any(path_chances) @ weights,
            scores=weighted @ scores,
            own_squares=weighted @ np.square(own_scores(self.joint, scores)),
            beyond=weighted @ is_beyond,
        )


def own_scores(joint: JointDistribution, scores: FloatArray) -> FloatArray:
    """Each score less its regression on the others, over the variance that this leaves."""
    if not joint.space.copula:
        return scores
    return np.asarray(scores @ np.linalg.inv(joint.space.correlation_matrix))


def _path_chances(
    output: OutputExcess,
    stream: int,
    points: FloatArray,
    weights: FloatArray,
    random: np.random.Generator,
) -> FloatArray:
    """The paths are exact at points that are drawn by how much their doubt weighs."""
    process = output.by_process[stream % len(output.by_process)]
    excesses, sds = process.moments(points)
    doubts = weights / (1 + np.square(np.abs(excesses).min(axis=0) / sds)) ** 2 + 1e-300
    pool = random.choice(points, _POOL_POINTS, replace=False, p=doubts / doubts.sum())
    return process.path_chances(points, pool, PATHS, random)


def _with_any(chances: Sequence[FloatArray]) -> FloatArray:
    """The chance of each event, given each limit's. The outputs scatter independently."""
    of_any = chances[0]
    for chance in chances[1:]:
        of_any = of_any + chance * (1 - of_any)
    return np.array([of_any, *chances])
