"""Effective draws for each CPU second, against emcee on the very same vectorised likelihood.

Both start from the prior, and all their time counts. The figure is that of the worst unknown.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

import compexp_dist as cx
from benchmarks import families
from benchmarks.curve_simulators import TUNED_ON
from benchmarks.harness import Row, has_package, map_on_all_cores, scratch_folder, timed
from compexp_dist.api.results import summary
from compexp_dist.calibration.tempering import tempered
from compexp_dist.engine.runtime.executors import ThreadExecutor
from compexp_dist.jobs.destination import Destination
from compexp_dist.jobs.job_file import JobFile
from compexp_dist.jobs.launching import fill
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray

_NOISE = 0.01  # As a share of the curves' root mean square.
_LONG_DRAWS = 1500
_WALKERS, _STEPS, _DISCARDED = 64, 2400, 800
_TRUTHS = 200


def _save_model(name: str, store: Path) -> None:
    simulator = TUNED_ON[name]
    x = families.random_cd(simulator.runs, len(simulator.ranges), seed=100)
    model = cx.Emulator(factors={"factors": x.shape[1]})
    model.fit(x, simulator(x), along={"t": simulator.axis}).save(store)


def _job(name: str, store: Path, truth: FloatArray, every: int, seed: int) -> Json:
    """Every so many points of the true curve are measured."""
    simulator = TUNED_ON[name]
    (curve,) = simulator(truth[None])
    sd = _NOISE * float(np.sqrt(np.square(simulator(np.full((1, len(truth)), 0.5))).mean()))
    noisy = curve + sd * np.random.default_rng(seed).normal(size=len(curve))
    measured = {"t": simulator.axis[::every], "y": noisy[::every]}
    return {
        "kind": "calibrate",
        "seed": seed,
        "model": store,
        "measurements": measured,
        "noise": {"y": sd},
    }


def _with_compexp(job: Json, store: Path) -> tuple[float, float]:
    """The CPU seconds and the effective draws, which are 0 unless the chains have converged."""

    def run() -> Json:
        destination = Destination(JobFile.read(job).resolve, store, overwrite=True)
        return fill(destination, ThreadExecutor(None, 1), summary)

    seconds, result = timed(run)
    (case,) = result["cases"]
    return seconds, case["converged"] * min(one["ess"] for one in case["posterior"].values())


def _with_emcee(task: tuple[Json, str]) -> tuple[float, float]:
    """Walkers that are left far behind are dropped, as its users do."""
    import emcee

    job, move = task
    problem = JobFile.read(job).resolve().cases[0].problem

    def log_density(normal: FloatArray) -> FloatArray:
        return problem.likelihood(normal) - np.square(normal).sum(axis=1) / 2

    start = np.random.default_rng(0).normal(size=(_WALKERS, problem.coordinates))
    log_density(start)
    moves = getattr(emcee.moves, move)()
    sampler = emcee.EnsembleSampler(*start.shape, log_density, moves=moves, vectorize=True)
    state = emcee.State(start, random_state=np.random.RandomState(0).get_state())
    seconds, _ = timed(lambda: sampler.run_mcmc(state, _STEPS))

    levels = sampler.get_log_prob(discard=_DISCARDED).mean(axis=0)
    chain = sampler.get_chain(discard=_DISCARDED)[:, levels > levels.max() - 5]
    times = emcee.autocorr.integrated_time(chain[..., : len(problem.prior.unknowns)], tol=0)
    return seconds, chain[..., 0].size / times.max()


def _speed(name: str, folder: Path) -> Iterator[Row]:
    _save_model(name, folder / "model.zarr")
    truth = np.random.default_rng(1).uniform(0.2, 0.8, len(TUNED_ON[name].ranges))
    job = _job(name, folder / "model.zarr", truth, every=1 if name == "speaker" else 4, seed=1)
    rivals = map_on_all_cores(_with_emcee, [(job, "StretchMove"), (job, "DEMove")])
    rival_seconds, rival_draws = max(rivals, key=lambda pair: pair[1] / pair[0])
    rival_rate = rival_draws / rival_seconds

    for work, keys in (
        ("by default", {}),
        (f"{_LONG_DRAWS:,} draws a chain", {"draws": _LONG_DRAWS}),
    ):
        seconds, draws = _with_compexp(job | keys, folder / "chains.zarr")
        yield Row(
            work=f"Effective draws of `{name}`, {len(truth)} unknowns, {work}",
            ours=f"{draws:,.0f} in {seconds:.0f} s",
            against=f"emcee, {rival_draws:,.0f} in {rival_seconds:.0f} s",
            ratio=draws / seconds / rival_rate,
            at_least=5,
        )
        if name == "speaker" and not keys:
            ratio = seconds / 60 if draws else np.inf
            yield Row(
                work="Its time to converge", against="60 s", ratio=ratio, at_most=1, is_detail=True
            )


def _are_covered(task: tuple[Path, int]) -> FloatArray:
    """One tempered population stands for the chains, at a tenth of their cost."""
    store, seed = task
    random = np.random.default_rng(seed)
    truth = random.random(len(TUNED_ON["epidemic"].ranges))
    problem = (
        JobFile.read(_job("epidemic", store, truth, 8, seed + _TRUTHS)).resolve().cases[0].problem
    )
    normal, _ = tempered(problem.likelihood, problem.coordinates, random)
    low, high = np.quantile(problem.prior.values(normal), [0.025, 0.975], axis=0)
    return (low <= truth) & (truth <= high)


def _coverage(folder: Path) -> Row:
    _save_model("epidemic", folder / "model.zarr")
    tasks = [(folder / "model.zarr", seed) for seed in range(_TRUTHS)]
    coverage = np.mean(map_on_all_cores(_are_covered, tasks))
    return Row(
        work=f"Truths of `epidemic` within their 95% intervals, of {_TRUTHS}",
        ours=f"{coverage:.1%}",
        ratio=coverage,
        at_least=0.9,
        at_most=0.98,
        has_rival=False,
    )


def rows() -> Iterator[Row]:
    with scratch_folder() as folder:
        if has_package("emcee"):
            for name in ("speaker", "ringing"):
                yield from _speed(name, folder)
        yield _coverage(folder)
