"""The steps from models to an `Estimate`. Each is a pure function, and so can be a shard."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np

from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.chances import Chances, Count, chances_of
from compexp_dist.reliability.drivers import NEGLIGIBLE, drivers_of
from compexp_dist.reliability.estimate import BINS
from compexp_dist.reliability.excess import OutputExcess
from compexp_dist.reliability.exploring import (
    Exploration,
    Target,
    explore,
    joint_proposal,
    targets_of,
)
from compexp_dist.reliability.proposal import Proposal
from compexp_dist.reliability.sampling import BLOCK_POINTS, STREAMS, Sampler, Survey
from compexp_dist.reliability.tails import extrapolated_probability
from compexp_dist.surrogates.protocols import Surrogate

MOST_PROCESSES = 8
CHAINS = 768
_HISTOGRAM_POINTS, _HISTOGRAM_TAIL = 8192, 2e-4
_EXPLORING, _SAMPLING, _DRAWING = range(3)  # The keys of their random streams.

Findings = dict[str, FloatArray]  # The fields of an `Estimate` that come from the models.
T = TypeVar("T", Survey, Exploration)


class Precision(NamedTuple):
    """How long the sampling goes on."""

    share: float = 0.01  # Half the width of the sampling's interval, over the probability.
    is_lenient: bool = True  # Whether less will do where more would hardly change the answer.
    confidence: float = 0.95
    rounds: int = 5  # After the surveys. Each doubles the points.

    @property
    def blocks(self) -> list[int]:
        """How many blocks each stream adds in each round."""
        return [2**number for number in range(self.rounds)]

    def is_reached(self, chances: Chances) -> bool:
        return bool(chances.is_precise(self.share, self.confidence, self.is_lenient).all())


@dataclass(frozen=True, eq=False)
class FailureAnalysis:
    joint: JointDistribution
    limits: Sequence[Limit]
    surrogates: Mapping[str, Surrogate]  # By output. Each has varied.
    seed: int

    @cached_property
    def targets(self) -> list[Target]:
        return targets_of(self.limits)

    @cached_property
    def _outputs(self) -> list[OutputExcess]:
        return [
            OutputExcess(limit, self.surrogates[limit.output], self.joint, MOST_PROCESSES)
            for limit in self.limits
        ]

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))

    def explore(self, number: int) -> Exploration:
        target = self.targets[number]
        random = self._random(_EXPLORING, number)
        return explore(self.joint, self._outputs[target.limit], target, CHAINS, random)

    def _sampler(self, explorations: Sequence[Exploration]) -> Sampler:
        return Sampler(self.joint, self._outputs, joint_proposal(self.targets, explorations))

    def survey(self, explorations: Sequence[Exploration], stream: int) -> Survey:
        return self._sampler(explorations).survey(stream, self._random(_SAMPLING, stream))

    def count(self, explorations: Sequence[Exploration], stream: int, blocks: int) -> FloatArray:
        return self._sampler(explorations).count(blocks, self._random(_SAMPLING, stream, blocks))

    def findings_in_turn(self, precision: Precision) -> Findings:
        """Take every step in this thread."""
        explorations = list(map(self.explore, range(len(self.targets))))
        surveys = stacked([self.survey(explorations, stream) for stream in range(STREAMS)])
        counts: list[Count] = []
        for blocks in precision.blocks:
            if precision.is_reached(chances_of(surveys, counts)):
                break
            means = [self.count(explorations, stream, blocks) for stream in range(STREAMS)]
            counts.append(Count(blocks, np.array(means)))
        return self.findings(explorations, surveys, counts)

    def findings(
        self, explorations: Sequence[Exploration], surveys: Survey, counts: Sequence[Count]
    ) -> Findings:
        chances = chances_of(surveys, counts)
        pooled = Survey(*(array.mean(axis=0) for array in surveys))
        surveyed = np.where(pooled.chances > NEGLIGIBLE, pooled.chances, np.nan)
        explored, normals = map(np.array, zip(*self._by_event(explorations), strict=True))
        nearest = self.joint.values(self.joint.at_normals(np.nan_to_num(normals)))
        edges, frequencies, tails = map(np.array, zip(*self._distributions(), strict=True))
        return {
            **chances._asdict(),
            **drivers_of(self.joint, pooled)._asdict(),
            "smooth": np.minimum(chances.central * pooled.smooth_chances / surveyed, 1),
            "explored": explored,
            "extrapolated": np.append(tails.sum(), tails),
            "nearest": np.where(np.isnan(normals), np.nan, nearest),
            "distance": np.linalg.norm(normals, axis=1),
            "beyond": pooled.beyond / surveyed[:, None],
            "edges": edges,
            "frequencies": frequencies,
            "points": np.array(float(points_in(counts))),
        }

    def _by_event(self, explorations: Sequence[Exploration]) -> Iterator[tuple[float, FloatArray]]:
        """Each event's rough probability and design point, from the explorations of its ends."""
        pairs = zip(self.targets, explorations, strict=True)
        central = [(target.limit, one) for target, one in pairs if target.is_central]
        for limit in (None, *range(len(self.limits))):
            ends = [one for number, one in central if limit in (None, number)]
            distances = np.nan_to_num([np.square(one.nearest).sum() for one in ends], nan=math.inf)
            yield max(float(one.probability) for one in ends), ends[distances.argmin()].nearest

    def _distributions(self) -> Iterator[tuple[FloatArray, FloatArray, float]]:
        """Each output's histogram, as edges and shares, and its `extrapolated_probability`."""
        own_law = Proposal.centred(1.0, len(self.joint.space))
        normals = own_law.draw(_HISTOGRAM_POINTS, self._random(_DRAWING))
        points = self.joint.at_normals(normals)
        for limit in self.limits:
            surrogate = self.surrogates[limit.output]
            values = surrogate.mean(points)
            low, high = np.quantile(values, [_HISTOGRAM_TAIL, 1 - _HISTOGRAM_TAIL])
            counts, edges = np.histogram(values, BINS, (low, high))
            tail = extrapolated_probability(self.joint, limit, surrogate, normals, values)
            yield edges, counts / len(values), tail


def point_seconds(runs: int, factors: int) -> float:
    """The estimated time of one output's central excess at one point."""
    return 1e-7 * factors + MOST_PROCESSES * min(runs, 1000) * (2e-9 + 3e-10 * factors)


def points_in(counts: Sequence[Count]) -> int:
    return STREAMS * BLOCK_POINTS * (1 + sum(count.blocks for count in counts))


def stacked(rows: Sequence[T]) -> T:
    """Tuples of arrays, as one whose arrays have a row for each."""
    return type(rows[0])(*map(np.array, zip(*rows, strict=True)))
