"""What an emulator costs once it is fitted: predictions, Sobol indices, and a growing study."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import ConstantKernel, Matern

import compexp_dist as cx
from benchmarks import families
from benchmarks.harness import Job, Row, cpu_seconds, job_usage, side_by_side
from benchmarks.simulators import SIMULATORS
from compexp_dist.ndarrays import FloatArray

_RUNS, _FACTORS, _POINTS = 120, 7, 50_000
_CHUNK = 1000  # scikit-learn is quickest on so many points at a time.
# Their emulators have different forms, from the cheapest to the dearest. One of fewer than seven
# factors ignores the last ones.
_NAMES = ("piston", "otl_circuit", "friedman", "hartmann6")


def _predict_in_chunks(rival: GaussianProcessRegressor, points: FloatArray, with_sd: bool) -> None:
    # Once so large a block has been freed, glibc keeps smaller ones for reuse. Until then, each
    # temporary array costs page faults, which make scikit-learn nearly three times as slow.
    np.empty(30_000_000, np.uint8)
    for top in range(0, len(points), _CHUNK):
        rival.predict(points[top : top + _CHUNK], return_std=with_sd)


def _of_one_model(name: str) -> Iterator[Row]:
    simulator = SIMULATORS[name]
    x = families.latin_hypercube(_RUNS, _FACTORS, seed=1)
    y = simulator(x[:, : simulator.factors])
    points = families.random_points(_POINTS, _FACTORS, seed=0)
    model = cx.Emulator(factors={"factors": _FACTORS}).fit(x, y)
    kernel = ConstantKernel() * Matern([1.0] * _FACTORS, (0.05, 1000), nu=2.5)
    rival = GaussianProcessRegressor(kernel, alpha=1e-8, normalize_y=True).fit(x, y)
    cx.sensitivity(model, workers=1)  # To compile the kernels.

    for what, with_sd, at_most in (("The mean", False, 3), ("The mean and sd", True, 5)):
        ours, theirs = side_by_side(
            partial(cpu_seconds, partial(model.predict, points, with_sd)),
            partial(cpu_seconds, partial(_predict_in_chunks, rival, points, with_sd)),
            rounds=5,
        )
        yield Row(
            work=f"{what} of `{name}`, for each point",
            ours=f"{1e6 * ours / _POINTS:.1f} µs",
            against=f"scikit-learn, {1e6 * theirs / _POINTS:.1f} µs",
            ratio=ours / theirs,
            at_most=at_most,
        )
    analysis, fit = side_by_side(
        lambda: cpu_seconds(lambda: cx.sensitivity(model, workers=1)),
        lambda: cpu_seconds(lambda: model.fit(x, y)),
    )
    yield Row(
        work=f"`sensitivity` of `{name}`",
        ours=f"{analysis:.1f} s",
        against=f"its fit, {fit:.2f} s",
        ratio=analysis / fit,
        at_most=5,
    )


def _study(goal: str, budget: int) -> Job:
    return {
        "kind": "simulate",
        "seed": 1,
        "function": "friedman",
        "factors": 5,
        "design": {"points": 18},
        "goal": goal,
        "batch": 4,
        "budget": budget,
    }


def _growing_study(goal: str) -> Iterator[Row]:
    """Whole commands, on two workers."""
    job_usage(_study(goal, 22), workers=2)  # To compile the kernels.
    long, short = side_by_side(
        lambda: job_usage(_study(goal, 300), workers=2).cpu,
        lambda: job_usage(_study(goal, 50), workers=2).cpu,
    )
    yield Row(
        work=f"A job of 300 runs with the goal `{goal}`",
        ours=f"{long:.0f} s",
        against=f"one of 50, {short:.1f} s",
        ratio=long / short,
        at_most=6,
    )
    planned = cx.plan(_study(goal, 300))["cpu_seconds"]
    yield Row(
        work="`plan` for that job",
        ours=f"{planned:.0f} s",
        against=f"the true time, {long:.0f} s",
        ratio=planned / long,
        at_least=0.5,
        at_most=2,
    )


def rows() -> Iterator[Row]:
    with warnings.catch_warnings(action="ignore"):
        for name in _NAMES:
            yield from _of_one_model(name)
    for goal in ("minimize", "accuracy"):
        yield from _growing_study(goal)
