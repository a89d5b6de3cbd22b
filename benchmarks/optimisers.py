"""compexp and its rivals, each as a function that adds runs to a design until the budget is spent.

BoTorch is set up as in its tutorials, and is told a front's reference point. No other one is.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import Row, map_on_all_cores, timed
from benchmarks.problems import Problem
from compexp_dist.ndarrays import FloatArray

BATCH = 4
SEEDS = range(100, 110)
_RESTARTS, _RAW_SAMPLES, _DRAWS = 10, 512, 128


def with_compexp(problem: Problem, x: FloatArray, seed: int, goal: str = "minimize") -> FloatArray:
    while len(x) < problem.budget:
        inputs = {f"x{number}": column for number, column in enumerate(x.T, start=1)}
        outputs = {f"y{number}": column for number, column in enumerate(problem(x).T, start=1)}
        names = list(outputs)
        batch = cx.suggest(
            inputs | outputs,
            names[: problem.objectives],
            goal=goal,
            limits={name: {"max": 0} for name in names[problem.objectives :]},
            points=BATCH,
            seed=seed,
            factors={"factors": len(inputs)},
        )
        x = np.vstack([x, batch])
    return x


def _with_egobox(problem: Problem, x: FloatArray, seed: int) -> FloatArray:
    """It takes one objective and no limit, and goes one run at a time."""
    from egobox import Egor

    optimiser = Egor([[0.0, 1.0]] * x.shape[1], x_doe=x, y_doe=problem(x))
    search = optimiser.minimize(problem, max_iters=problem.budget - len(x), seed=seed)
    return search.result.x_doe


def _with_optuna(problem: Problem, x: FloatArray, seed: int) -> FloatArray:
    """It goes one run at a time."""
    import optuna

    names = [f"x{number}" for number in range(x.shape[1])]
    has_limits = problem(x).shape[1] > problem.objectives

    def objectives(trial: optuna.Trial) -> list[float]:
        (outputs,) = problem(np.array([[trial.suggest_float(name, 0, 1) for name in names]]))
        trial.set_user_attr("limits", outputs[problem.objectives :].tolist())
        return outputs[: problem.objectives].tolist()

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler = optuna.samplers.GPSampler(
        seed=seed,
        n_startup_trials=len(x),
        deterministic_objective=True,
        constraints_func=(lambda trial: trial.user_attrs["limits"]) if has_limits else None,
    )
    study = optuna.create_study(directions=["minimize"] * problem.objectives, sampler=sampler)
    for point in x:
        study.enqueue_trial(dict(zip(names, point, strict=True)))
    study.optimize(objectives, n_trials=problem.budget)
    return np.array([[trial.params[name] for name in names] for trial in study.trials])


def _with_botorch(problem: Problem, x: FloatArray, seed: int) -> FloatArray:
    import torch
    from botorch import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    bounds = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, x.shape[1])
    while len(x) < problem.budget:
        gains = torch.tensor(-problem(x))  # It maximises.
        model = SingleTaskGP(torch.tensor(x), gains, (1e-6 * gains.var(0)).expand_as(gains))
        fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
        batch, _ = optimize_acqf(
            _acquisition_of_botorch(problem, model, gains),
            bounds,
            q=BATCH,
            num_restarts=_RESTARTS,
            raw_samples=_RAW_SAMPLES,
            options={"maxiter": 200},
            sequential=True,
        )
        x = np.vstack([x, batch.detach().numpy()])
    return x


def _acquisition_of_botorch(problem: Problem, model, gains):
    """qLogEI or qLogEHVI. Each limit is smoothed over a small share of its output's sd."""
    import torch
    from botorch.acquisition import GenericMCObjective, qLogExpectedImprovement
    from botorch.acquisition.multi_objective.logei import qLogExpectedHypervolumeImprovement
    from botorch.acquisition.multi_objective.objective import IdentityMCMultiOutputObjective
    from botorch.sampling import SobolQMCNormalSampler
    from botorch.utils.multi_objective.box_decompositions import FastNondominatedPartitioning

    count, sds = problem.objectives, gains.std(0)
    limits = [lambda draws, k=k: -draws[..., k] / sds[k] for k in range(count, gains.shape[1])]
    feasible = gains[(gains[:, count:] >= 0).all(dim=1), :count]
    shared = {"sampler": SobolQMCNormalSampler(torch.Size([_DRAWS])), "constraints": limits or None}
    if count == 1:
        best = feasible.max() if len(feasible) else gains[:, 0].min() - 6 * sds[0]
        first = GenericMCObjective(lambda draws, X=None: draws[..., 0])
        return qLogExpectedImprovement(model, best, objective=first, **shared)
    reference = -torch.tensor(problem.reference, dtype=torch.float64)
    boxes = FastNondominatedPartitioning(reference, feasible)
    objectives = IdentityMCMultiOutputObjective(list(range(count)))
    return qLogExpectedHypervolumeImprovement(
        model, reference, boxes, objective=objectives, **shared
    )


OURS, RIVALS = "compexp", ("Optuna", "BoTorch")
_METHODS: dict[str, Callable[[Problem, FloatArray, int], FloatArray]] = {
    OURS: with_compexp,
    "egobox": _with_egobox,
    "Optuna": _with_optuna,
    "BoTorch": _with_botorch,
}


class Searches(NamedTuple):
    """What one method has done with a problem, from each seed."""

    objectives: list[FloatArray]  # Of the runs that meet the limits, as (run, objective).
    seconds: float  # The median CPU time of a search.


def searches(problem: Problem, rivals: Iterable[str]) -> Mapping[str, Searches]:
    """Ours and the rivals', which take turns on all cores."""
    methods = [OURS, *rivals]
    tasks = [(method, problem, seed) for seed in SEEDS for method in methods]
    outcomes = map_on_all_cores(_search, tasks)
    by_method = {}
    for position, method in enumerate(methods):
        seconds, objectives = zip(*outcomes[position :: len(methods)], strict=True)
        by_method[method] = Searches(list(objectives), float(np.median(seconds)))
    return by_method


def _search(task: tuple[str, Problem, int]) -> tuple[float, FloatArray]:
    """A process's first search imports and compiles too, which the median leaves out."""
    method, problem, seed = task
    first = families.random_cd(problem.first_runs, len(problem.ranges), seed)
    seconds, points = timed(lambda: _METHODS[method](problem, first, seed))
    outputs = problem(points[: problem.budget])
    is_feasible = (outputs[:, problem.objectives :] <= 0).all(axis=1)
    return seconds, outputs[is_feasible, : problem.objectives]


def about(name: str, problem: Problem) -> str:
    return f"`{name}`, {len(problem.ranges)} factors, {problem.first_runs} to {problem.budget} runs"


def comparison_row(
    work: str,
    figures: Mapping[str, float],
    best_of: Callable[[Iterable[float]], float],
    digits: int,
) -> tuple[Row, bool]:
    """Our figure against the best rival's, and whether ours is at least as good."""
    ours = figures[OURS]
    rivals = {method: figure for method, figure in figures.items() if method != OURS}
    row = Row(
        work=work,
        ours=f"{ours:.{digits}g}",
        against=", ".join(f"{rival} {figure:.{digits}g}" for rival, figure in rivals.items()),
        ratio=ours / best_of(rivals.values()),
    )
    return row, bool(ours == best_of(figures.values()))


def time_row(found: Mapping[str, Searches]) -> Row:
    seconds = {rival: found[rival].seconds for rival in RIVALS}
    return Row(
        work="The time to choose them",
        ours=f"{found[OURS].seconds:.1f} s",
        against=", ".join(f"{rival} {time:.1f} s" for rival, time in seconds.items()),
        ratio=found[OURS].seconds / min(seconds.values()),
        at_most=1,
    )


def tally_row(work: str, wins: Sequence[bool]) -> Row:
    return Row(
        work=work,
        ours=f"{sum(wins)} of {len(wins)}",
        against="5 of 6",
        ratio=6 * sum(wins) / (5 * len(wins)),
        at_least=1,
        has_rival=False,
    )
