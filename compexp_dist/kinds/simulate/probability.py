"""The keys of a `simulate` case whose goal is the probability of failure."""

from compexp_dist.dataset import Dataset
from compexp_dist.dataset.joint import JointDistribution
from compexp_dist.engine.storage.shard_index import StageStates, Status
from compexp_dist.json_values import Json
from compexp_dist.kinds.model.result.probability import FailureResult
from compexp_dist.kinds.simulate.stages import SimulateCase
from compexp_dist.kinds.simulate.stages.probability import Assessment, estimate_in
from compexp_dist.ndarrays import IntArray
from compexp_dist.reliability.estimate import ANY, Estimate


def probability_keys(
    case: SimulateCase, states: StageStates, runs: Dataset, numbers: IntArray, confidence: float
) -> Json:
    """`probability` and `reliability` are of the latest estimate, or None before the first."""
    results = []
    for state in states.values():
        if isinstance(state.stage, Assessment) and state.count(Status.DONE):
            estimate = estimate_in(state.store.read((0,), Estimate._fields))
            known = runs.only(numbers <= case.reused + state.stage.own_runs)
            known = known.with_output(*case.goal.outputs)
            joint = JointDistribution.of_runs(known)
            results.append(FailureResult(estimate, case.goal.limits, joint, known, confidence))
    if not results:
        return {"probability": None, "reliability": None}

    history = [{"runs": len(result.runs)} | result.probability() for result in results]
    keys = {
        "probability": results[-1].probability(),
        "reliability": results[-1].as_json() | {"history": history},
    }
    if wanted := case.settings.precision:
        is_reached = wanted.is_met(*results[-1].estimate.figures(wanted.confidence)[ANY].tolist())
        keys["precision"] = wanted.dumped() | {"reached": is_reached}
    return keys
