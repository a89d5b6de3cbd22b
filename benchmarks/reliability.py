"""The probability of failure from chosen runs, against OpenTURNS' subset sampling of the simulator.

A study takes the steps of a job with `goal = "probability"`, in one process. An *error* is the
root mean square of the estimates' errors over the seeds, as a share of the true probability.
"""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

import compexp_dist as cx
from benchmarks.harness import Row, has_package, map_on_all_cores
from benchmarks.reliability_problems import HELD_OUT, TUNED, Problem
from compexp_dist.acquisition.batch import next_batch
from compexp_dist.acquisition.failure import failure_estimate
from compexp_dist.acquisition.goals import Goal
from compexp_dist.acquisition.models import FittedModels
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.limits import Limit
from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.analysis import Precision
from compexp_dist.reliability.first_design import first_run_count, widened
from compexp_dist.settings.factors import factor_of
from compexp_dist.space import Space
from compexp_dist.surrogates.emulator.updating import updated_emulator

SEEDS, BATCH = range(100, 110), 4
_GOAL = Goal(limits=(Limit("y", low=0),), seeks_probability=True)
_ERRORS_ALLOWED = {"four_branch": 0.02, "oscillator": 0.02, "rp28": 0.05}
_RIVAL_SEEDS, _RIVAL_RUNS = 30, 100  # It gets so many times our runs.


def _study(task: tuple[Problem, int]) -> FloatArray:
    """The estimate and the ends of its interval, as shares of the true probability."""
    problem, seed = task
    space = Space(tuple(factor_of(f"x{k}", law) for k, law in enumerate(problem.laws)))
    ranges = {factor.name: widened(factor, len(space)).keys for factor in space}
    values = np.asarray(cx.design(first_run_count(len(space)), ranges, seed=seed, workers=1))
    while True:
        runs = Dataset.of_values(space, values, {"y": problem(values)})
        models = FittedModels.of(runs, partial(updated_emulator, seed=seed))
        if len(runs) == problem.budget:
            estimate = failure_estimate(models, _GOAL, seed, Precision())
            return estimate.figures(0.95)[0] / problem.probability
        batch = space.from_unit(next_batch(models, _GOAL, BATCH, seed))
        values = np.vstack([values, batch])[: problem.budget]


def _with_openturns(problem: Problem) -> tuple[float, float]:
    """Its error, and its mean number of runs. It works on the factors' normal scores."""
    import openturns as ot

    def function(scores):
        return problem.at_scores(np.asarray(scores))[:, None]

    levels = math.ceil(-math.log10(problem.probability))
    chains = 10 * math.ceil(_RIVAL_RUNS * problem.budget / levels / 10)
    shares, runs = [], []
    for seed in range(_RIVAL_SEEDS):
        ot.RandomGenerator.SetSeed(seed)
        simulator = ot.PythonFunction(len(problem.laws), 1, func_sample=function)
        scores = ot.RandomVector(ot.Normal(len(problem.laws)))
        event = ot.ThresholdEvent(ot.CompositeRandomVector(simulator, scores), ot.Less(), 0.0)
        sampling = ot.SubsetSampling(event)
        sampling.setConditionalProbability(0.1)
        sampling.setBlockSize(chains)
        sampling.setMaximumOuterSampling(1)
        try:
            sampling.run()
        except TypeError:  # Its estimate of its own variance was negative. That seed is left out.
            continue
        shares.append(sampling.getResult().getProbabilityEstimate() / problem.probability)
        runs.append(simulator.getEvaluationCallsNumber())
    return _error(np.array(shares)), float(np.mean(runs))


def _error(shares: FloatArray) -> float:
    return math.sqrt(np.mean(np.square(shares - 1)))


def rows() -> Iterator[Row]:
    if not has_package("openturns"):
        return
    problems = TUNED | HELD_OUT
    rivals = map_on_all_cores(_with_openturns, problems.values())
    studies = map_on_all_cores(_study, [(one, seed) for one in problems.values() for seed in SEEDS])
    figures = dict(zip(problems, np.reshape(studies, (len(problems), len(SEEDS), 3)), strict=True))
    holds = {name: (one[:, 1] <= 1) & (one[:, 2] >= 1) for name, one in figures.items()}

    for (name, problem), (rival_error, rival_runs) in zip(problems.items(), rivals, strict=True):
        error = _error(figures[name][:, 0])
        title = f"`{name}`, held out" if name in HELD_OUT else f"`{name}`"
        size = f"{len(problem.laws)} factors, {problem.budget} runs"
        yield Row(
            work=f"{title}: {problem.probability:.1e}, {size}",
            ours=f"{error:.1%}, and {holds[name].sum()} of {len(SEEDS)} intervals hold",
            against=f"{rival_error:.0%} in {rival_runs:,.0f} runs",
            # Its error falls with the root of its runs.
            ratio=rival_runs * (rival_error / error) ** 2 / problem.budget,
            at_least=100,
        )
    for name, allowed in _ERRORS_ALLOWED.items():
        within = int(np.sum(np.abs(figures[name][:, 0] - 1) <= allowed))
        yield Row(
            work=f"Seeds within {allowed:.0%} on `{name}`",
            ours=f"{within} of {len(SEEDS)}",
            against="9 of 10",
            ratio=within / len(SEEDS),
            at_least=0.9,
            has_rival=False,
        )
    for group, names in (("tuned", TUNED), ("held-out", HELD_OUT)):
        share = float(np.mean([holds[name] for name in names]))
        yield Row(
            work=f"95% intervals that hold the truth, on the {group} problems",
            ours=f"{share:.0%}",
            against="85%",
            ratio=share,
            at_least=0.85,
            has_rival=False,
        )
