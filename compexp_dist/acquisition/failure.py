"""How much a run would lessen the doubt about which points break their limits.

A point's *doubt* is its density times the chance that the model has it on the wrong side of a
limit. A run is worth the doubt of all points, each times the share of its variance that the run
would explain (after Picheny et al. 2010).
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr, stdtr

from compexp_dist.acquisition.accuracy import CandidateErrors, VarianceReduction, nugget_variance
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.analysis import FailureAnalysis, Findings, Precision
from compexp_dist.reliability.estimate import Estimate
from compexp_dist.reliability.excess import OutputExcess, ProcessExcess
from compexp_dist.reliability.exploring import explore, joint_proposal, targets_of
from compexp_dist.reliability.proposal import Proposal

MOST_PROCESSES = 4
_CHAINS, _SAMPLED = 256, 8192
_CANDIDATES, _SPARE_CANDIDATES = 640, 64
# The tails are heavy, so that a region of failure which the model has not seen keeps some doubt.
_TAIL_DF = 3.0
_MOST_PRIORITY = 30.0


class DoubtReduction(VarianceReduction):
    """The candidates are drawn where the doubt is, however far out in the tails that may be."""

    def __init__(
        self, models: FittedModels, goal: Goal, pending: FloatArray, candidates: FloatArray
    ) -> None:
        outputs = [
            OutputExcess(limit, models.surrogates[limit.output], models.joint, MOST_PROCESSES)
            for limit in goal.limits
            if limit.output in models.surrogates
        ]
        # The given candidates come from the seed, and so this stream does too.
        random = np.random.default_rng(np.frombuffer(candidates.tobytes(), np.uint32))
        proposal, priorities = _explored(models.joint, outputs, random)
        processes = [
            (one, priority)
            for output, priority in zip(outputs, priorities, strict=True)
            for one in output.by_process
        ]
        doubtful, drawn_weights = _doubtful_points(models, proposal, processes, random)
        # Among discrete factors, all the doubtful points may be run before the budget is spent.
        points = np.vstack([doubtful, candidates[:_SPARE_CANDIDATES]])
        candidates, numbers = np.unique(points, axis=0, return_inverse=True)
        weights = np.bincount(numbers.ravel()[: len(doubtful)], drawn_weights, len(candidates))
        super().__init__(models, goal, pending, candidates)

        points, seen = models.to_model(candidates), models.seen_with(pending)
        for one, priority in processes:
            doubts = priority * weights * _chance_of_wrong_side(one, points)
            nugget = nugget_variance(one.process)
            _, variances = one.posterior.moments(points)
            covariance = one.posterior.given(seen).covariance(points)
            self.errors.append(CandidateErrors(covariance, nugget, doubts / (variances + nugget)))

    @property
    def resolution(self) -> float:
        """Far out in a tail, points that are far apart have all but the same probability."""
        return 0.0


def _explored(
    joint: JointDistribution, outputs: Sequence[OutputExcess], random: np.random.Generator
) -> tuple[Proposal, FloatArray]:
    """The proposal, and how much each output's doubt counts.

    That of a limit which is seldom broken counts for more, since it has a probability of its own.
    """
    targets = targets_of([output.limit for output in outputs])
    explorations = [explore(joint, outputs[one.limit], one, _CHAINS, random) for one in targets]
    probabilities = np.zeros(len(outputs))
    for target, exploration in zip(targets, explorations, strict=True):
        probabilities[target.limit] += exploration.probability
    priorities = np.minimum(np.sqrt(probabilities.max() / probabilities), _MOST_PRIORITY)
    return joint_proposal(targets, explorations), priorities


def _chance_of_wrong_side(one: ProcessExcess, points: FloatArray) -> FloatArray:
    """The chance, less the part that comes from the runs' scatter, which no run can lessen."""
    excesses, sds = one.moments(points)
    totals = np.hypot(sds, one.scatter)
    return np.asarray(stdtr(_TAIL_DF, -np.abs(excesses).min(axis=0) / totals) * sds / totals)


def _doubtful_points(
    models: FittedModels,
    proposal: Proposal,
    processes: Sequence[tuple[ProcessExcess, float]],
    random: np.random.Generator,
) -> tuple[FloatArray, FloatArray]:
    """Points of the scope's space, and the weights that make them a sample of the factors' law."""
    joint, space = models.joint, models.dataset.space
    normals = proposal.draw(_SAMPLED, random)
    scores, weights = joint.scores(normals), proposal.weights(normals)
    points = joint.at_scores(scores)
    doubts = weights * sum(
        priority * _chance_of_wrong_side(one, points) for one, priority in processes
    )

    # Half go where the doubt is, and half more widely, for when the first runs have settled that.
    shares = np.array([doubts, np.sqrt(doubts)]) + 1e-300
    shares = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
    positions = (np.arange(_CANDIDATES) + random.random()) / _CANDIDATES
    drawn = np.searchsorted(shares.cumsum()[:-1], positions)

    columns = list(map(joint.space.names.index, space.names))
    unit_points = models.fixed.applied(space.placed(ndtr(scores[drawn][:, columns])))
    return unit_points, weights[drawn] / shares[drawn]


def failure_estimate(models: FittedModels, goal: Goal, seed: int, precision: Precision) -> Estimate:
    """The probability of breaking the goal's limits, by the models so far."""

    def analyse(limits: list[Limit]) -> Findings:
        analysis = FailureAnalysis(models.joint, limits, models.surrogates, seed)
        return analysis.findings_in_turn(precision)

    return Estimate.of(goal.limits, models.all_runs, models.joint, analyse)
