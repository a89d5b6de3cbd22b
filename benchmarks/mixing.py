"""How well the Strauss sampler mixes: effective draws of the energy for each CPU second."""

from collections.abc import Iterator

import numpy as np
from arviz_stats.base import array_stats

import compexp_dist
from benchmarks.baseline import StraussModel
from benchmarks.harness import (
    Row,
    Samples,
    scratch_folder,
    side_by_side,
    timed,
)
from compexp_dist.ndarrays import FloatArray

# A model in which the paper's sampler stalls, with its true mean energy and the error of that.
_STALLING = StraussModel(100, 10, 0.8, alpha=0.5, margin=0.0075)
_TRUE_ENERGY = 391.9
_TRUE_ENERGY_ERROR = 0.5


def _effective_draws(energies: FloatArray) -> float:
    return float(array_stats.ess(energies[None], method="mean"))


def _our_rate(model: StraussModel, sweeps: int, *, auto: bool = True) -> float:
    chain = model.chain(auto=auto, burn_in=1000)
    seconds, energies = timed(
        lambda: np.concatenate([draws.energy.copy() for draws in chain.draws(sweeps)])
    )
    return _effective_draws(energies) / seconds


def _rate_in_c(model: StraussModel) -> float:
    """The plain sampler's rate. Its first tenth is burn-in, whose draws and time do not count."""
    seconds, energies = model.run_in_c(sweeps=500_000)
    return _effective_draws(energies[50_000:]) / (0.9 * seconds)


def _rates_row(
    model: StraussModel, ours: Samples, rival: str, theirs: Samples, at_least: float
) -> Row:
    return Row(
        work=f"Effective draws, {model}",
        ours=f"{ours:,.0f} a second",
        against=f"{rival}, {theirs:,.0f}",
        ratio=ours / theirs,
        at_least=at_least,
    )


def _against_c() -> Row:
    model = StraussModel(20, 2, 0.19, alpha=0.5, margin=0.0375)
    ours, theirs = side_by_side(lambda: _our_rate(model, sweeps=500_000), lambda: _rate_in_c(model))
    return _rates_row(model, ours, "plain C", theirs, at_least=20)


def _against_uniform_moves(model: StraussModel) -> Row:
    """The cost of our other moves, in a model without margins, where the paper's is enough."""
    sweeps = 10_000_000 // model.points
    auto, uniform = side_by_side(
        lambda: _our_rate(model, sweeps, auto=True),
        lambda: _our_rate(model, sweeps, auto=False),
    )
    return _rates_row(model, auto, "`uniform`", uniform, at_least=0.8)


def _where_the_paper_stalls() -> Row:
    """Our whole job must reach the true energy, in less time than plain C takes to miss it."""
    in_c = _STALLING.run_in_c(sweeps=100_000)

    job = _STALLING.job | {"burn_in": 3000, "sweeps": 100_000, "thin": 10, "criteria": ["energy"]}
    _STALLING.chain(auto=True, burn_in=1)  # To compile the kernels.
    with scratch_folder() as folder:
        seconds, aggregate = timed(lambda: compexp_dist.run(job, folder / "store"))
    energy = aggregate["cases"][0]["criteria"]["energy"]
    standard_error = np.hypot(energy["mcse"], _TRUE_ENERGY_ERROR)
    is_right = energy["rhat"] < 1.01 and abs(energy["mean"] - _TRUE_ENERGY) < 3 * standard_error

    return Row(
        work=f"Four chains, {_STALLING}",
        ours=f"{seconds:.1f} s: energy {energy['mean']:.1f}, R-hat {energy['rhat']:.3f}",
        against=f"100,000 sweeps in plain C, {in_c.seconds:.0f} s: energy {in_c.energies[-1]:.0f}",
        ratio=in_c.seconds / seconds if is_right else 0,
        at_least=1,
    )


def rows() -> Iterator[Row]:
    yield _against_c()
    yield _where_the_paper_stalls()
    yield _against_uniform_moves(StraussModel(20, 2, 0.19))
    yield _against_uniform_moves(StraussModel(20, 2, 0.19, alpha=0.5))
    yield _against_uniform_moves(StraussModel(100, 10, 0.8))
    yield _against_uniform_moves(StraussModel(100, 10, 0.8, alpha=0.5))
