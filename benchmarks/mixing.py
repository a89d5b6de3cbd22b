"""Effective draws of the energy for each CPU second."""

import time
from collections.abc import Iterator

import numpy as np
from arviz_stats.base import array_stats

import compexp_dist
from benchmarks.baseline import Setting
from benchmarks.harness import Row, scratch


def _ours(setting: Setting, auto: bool, sweeps: int) -> float:
    chain, start = setting.chain(auto, burn_in=1000), time.process_time()
    trace = np.concatenate([draws.energy.copy() for draws in chain.draws(sweeps)])
    seconds = time.process_time() - start
    return float(array_stats.ess(trace[None], method="mean") / seconds)


def _with_margins() -> Row:
    setting = Setting(20, 2, 0.19, 0.5, 0.0375)
    seconds, trace = setting.in_c(1_000_000)
    plain = float(array_stats.ess(trace[None, 100_000:], method="mean")) / (0.9 * seconds)
    ours = _ours(setting, True, 1_000_000)
    return Row(
        f"Effective draws, {setting}",
        f"{ours:,.0f} a second",
        f"plain C, {plain:,.0f}",
        ours / plain,
        20,
    )


def _where_the_paper_stalls() -> Row:
    setting = Setting(100, 10, 0.8, 0.5, 0.0075)
    seconds, trace = setting.in_c(100_000)
    with scratch() as folder:
        start = time.process_time()
        job = setting.job | {"burn_in": 3000, "sweeps": 100_000, "thin": 10, "criteria": ["energy"]}
        found = compexp_dist.run(job, folder / "store")["cases"][0]["criteria"]["energy"]
        ours = time.process_time() - start
    is_right = found["rhat"] < 1.01 and abs(found["mean"] - 391.9) < 3 * np.hypot(
        found["mcse"], 0.5
    )
    return Row(
        f"Four chains, {setting}",
        f"{ours:.1f} s: energy {found['mean']:.1f}, R-hat {found['rhat']:.3f}",
        f"100,000 sweeps in plain C, {seconds:.0f} s: energy {trace[-1]:.0f}",
        is_right * seconds / ours,
        1,
    )


def rows() -> Iterator[Row]:
    yield _with_margins()
    yield _where_the_paper_stalls()
    for setting in (
        Setting(20, 2, 0.19),
        Setting(20, 2, 0.19, 0.5),
        Setting(100, 10, 0.8),
        Setting(100, 10, 0.8, 0.5),
    ):
        auto, uniform = (
            _ours(setting, auto, 20_000_000 // setting.points) for auto in (True, False)
        )
        yield Row(
            f"Effective draws, {setting}",
            f"`auto`, {auto:,.0f} a second",
            f"`uniform`, {uniform:,.0f}",
            auto / uniform,
            0.8,
        )
