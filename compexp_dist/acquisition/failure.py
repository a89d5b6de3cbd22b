"""How much a run would lessen the doubt about which points break their limits.

A point's *doubt* is its density times the chance that the model has it on the wrong side of a
limit. A run is worth the doubt of all points, each times the share of its variance that the run
would explain (after Picheny et al. 2010).
"""

import numpy as np
from scipy.special import ndtr, stdtr

from compexp_dist.acquisition.accuracy import CandidateErrors, VarianceReduction, nugget_variance
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.excess import OutputExcess, ProcessExcess
from compexp_dist.reliability.exploring import explore, joint_proposal, targets_of

MOST_PROCESSES = 4
_CHAINS, _SAMPLED, _CANDIDATES = 256, 8192, 640
# The tails are heavy, so that a region of failure which the model has not seen keeps some doubt.
_TAIL_DF = 3.0


class DoubtReduction(VarianceReduction):
    """It draws its own candidates where the doubt is, however far out in the tails that may be."""

    def __init__(
        self, models: FittedModels, goal: Goal, pending: FloatArray, candidates: FloatArray
    ) -> None:
        outputs = [
            OutputExcess(limit, models.surrogates[limit.output], MOST_PROCESSES)
            for limit in goal.limits
            if limit.output in models.surrogates
        ]
        random = np.random.default_rng(np.frombuffer(candidates[0].tobytes(), np.uint32))
        candidates, weights = _doubtful_points(models, outputs, random)
        super().__init__(models, goal, pending, candidates)
        points, seen = models.to_model(candidates), models.seen_with(pending)
        for output in outputs:
            for one in output.by_process:
                excesses, sds = one.moments(points)
                doubts = weights * _chance_of_wrong_side(one, excesses, sds)
                covariance = one.posterior.given(seen).covariance(points)
                variances = np.square(sds * one.spread) + nugget_variance(one.process)
                errors = CandidateErrors(
                    covariance, nugget_variance(one.process), doubts / variances
                )
                self.errors.append(errors)

    @property
    def resolution(self) -> float:
        """Far out in a tail, points that are far apart have all but the same probability."""
        return 0.0


def _chance_of_wrong_side(one: ProcessExcess, excesses: FloatArray, sds: FloatArray) -> FloatArray:
    """It is less where the runs' scatter blurs the boundary, since no run can lessen that."""
    totals = np.hypot(sds, one.scatter)
    return np.asarray(stdtr(_TAIL_DF, -np.abs(excesses).min(axis=0) / totals) * sds / totals)


def _doubtful_points(
    models: FittedModels, outputs: list[OutputExcess], random: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Points of the scope's space, and the weights that make them a sample of the factors' law."""
    joint, space = models.joint, models.dataset.space
    targets = targets_of([output.limit for output in outputs])
    explorations = [explore(joint, outputs[one.limit], one, _CHAINS, random) for one in targets]
    proposal = joint_proposal(targets, explorations)
    normals = proposal.draw(_SAMPLED, random)
    scores, weights = joint.scores(normals), proposal.weights(normals)

    points = joint.at_scores(scores)
    processes = [one for output in outputs for one in output.by_process]
    doubts = weights * sum(_chance_of_wrong_side(one, *one.moments(points)) for one in processes)
    # Half go where the doubt is, and half more widely, for when the first runs have settled that.
    shares = np.array([doubts, np.sqrt(doubts)]) + 1e-300
    shares = (shares / shares.sum(axis=1, keepdims=True)).mean(axis=0)
    positions = (np.arange(_CANDIDATES) + random.random()) / _CANDIDATES
    drawn = np.searchsorted(shares.cumsum()[:-1], positions)

    columns = list(map(joint.space.names.index, space.names))
    unit_points = models.fixed.applied(space.placed(ndtr(scores[drawn][:, columns])))
    distinct, numbers = np.unique(unit_points, axis=0, return_inverse=True)
    return distinct, np.bincount(numbers.ravel(), weights[drawn] / shares[drawn])
