"""Effective draws of the energy for each CPU second."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

import numpy as np
from arviz_stats.base import array_stats

import compexp_dist
from benchmarks.baseline import Setting
from benchmarks.harness import RELEASE, Row, Samples, earlier_release, scratch, side_by_side


def _ours(setting: Setting, auto: bool, sweeps: int) -> float:
    chain, start = setting.chain(auto, burn_in=1000), time.process_time()
    trace = np.concatenate([draws.energy.copy() for draws in chain.draws(sweeps)])
    seconds = time.process_time() - start
    return float(array_stats.ess(trace[None], method="mean") / seconds)


def _in_c(setting: Setting) -> float:
    seconds, trace = setting.in_c(500_000)
    return float(array_stats.ess(trace[None, 50_000:], method="mean")) / (0.9 * seconds)


def _row(setting: Setting, ours: Samples, rival: str, theirs: Samples, target: float) -> Row:
    work = f"Effective draws, {setting}"
    return Row(work, f"{ours:,.0f} a second", f"{rival}, {theirs:,.0f}", ours / theirs, target)


def _with_margins() -> Iterator[Row]:
    small, large = Setting(20, 2, 0.19, 0.5, 0.0375), Setting(80, 8, 0.7, 0.5, 0.75 / 80)
    ours, plain = side_by_side(lambda: _ours(small, True, 500_000), lambda: _in_c(small))
    yield _row(small, ours, "plain C", plain, 20)
    with earlier_release() as tree:
        if tree:
            call = "from benchmarks.mixing import _ours, Setting; "
            call += f"print(_ours({large!r}, True, 400_000))"
            ours, was = side_by_side(
                lambda: _ours(large, True, 200_000),
                lambda: float(subprocess.check_output([sys.executable, "-c", call], cwd=tree)),
            )
            yield _row(large, ours, f"commit {RELEASE}", was, 2.5)


def _where_the_paper_stalls() -> Row:
    setting = Setting(100, 10, 0.8, 0.5, 0.0075)
    seconds, trace = setting.in_c(100_000)
    with scratch() as folder:
        setting.chain(auto=True, burn_in=1)  # It compiles the kernels.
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
    yield from _with_margins()
    yield _where_the_paper_stalls()
    for setting in (
        Setting(20, 2, 0.19),
        Setting(20, 2, 0.19, 0.5),
        Setting(100, 10, 0.8),
        Setting(100, 10, 0.8, 0.5),
    ):
        sweeps = 10_000_000 // setting.points
        auto, uniform = side_by_side(*(partial(_ours, setting, a, sweeps) for a in (True, False)))
        yield _row(setting, auto, "`uniform`", uniform, 0.8)
