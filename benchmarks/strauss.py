"""The cost of a proposal in a whole Strauss job, against DiceDesign and plain C."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import compexp_dist as cx
from benchmarks.baseline import StraussModel
from benchmarks.harness import Row, cpu_seconds, has_r_package, scratch_folder, side_by_side


class Race(NamedTuple):
    model: StraussModel
    sweeps: int  # Each of our four chains makes twice as many, and the rival half.
    speedup: float  # The target.


_CHAINS = 4
_AGAINST_DICE_DESIGN = [
    Race(StraussModel(110, 10, 0.8), sweeps=40_000, speedup=15),
    Race(StraussModel(110, 10, 0.8, alpha=0.5), sweeps=25_000, speedup=12),
    Race(StraussModel(24, 2, 0.17), sweeps=400_000, speedup=8),
]
_AGAINST_C = [
    Race(StraussModel(120, 9, 0.7), sweeps=40_000, speedup=15),
    Race(StraussModel(2000, 10, 0.5), sweeps=100, speedup=10),
    Race(StraussModel(2000, 2, 0.019), sweeps=200, speedup=40),
]


def _ns_per_proposal(seconds: float, model: StraussModel, sweeps: int) -> float:
    return seconds / sweeps / model.points * 1e9


def _our_ns_per_proposal(model: StraussModel, sweeps: int) -> float:
    chain = model.chain(auto=True, burn_in=min(sweeps, 100))
    return _ns_per_proposal(cpu_seconds(lambda: chain.advance(sweeps)), model, sweeps)


def _job_seconds(model: StraussModel, sweeps: int) -> float:
    """The CPU time of `run`, with its cluster, its store and its statistics."""
    job = model.job | {"chains": _CHAINS, "burn_in": sweeps // 10, "sweeps": sweeps - sweeps // 10}
    with scratch_folder() as folder:
        return cpu_seconds(lambda: cx.run(job, folder / "store", workers=1))


def _job_ns_per_proposal(model: StraussModel, sweeps: int) -> float:
    """Start-up is the time of a job of ten sweeps, which is taken off."""
    start_up = _job_seconds(model, sweeps=10)
    return _ns_per_proposal(_job_seconds(model, sweeps) - start_up, model, _CHAINS * (sweeps - 10))


def _against(rival: str, rival_seconds: Callable[[StraussModel, int], float], race: Race) -> Row:
    model, sweeps, speedup = race
    _job_seconds(model, sweeps=10)  # To compile the kernels.
    ours, theirs = side_by_side(
        lambda: _job_ns_per_proposal(model, 2 * sweeps),
        lambda: _ns_per_proposal(rival_seconds(model, sweeps // 2), model, sweeps // 2),
        rounds=5,
    )
    return Row(
        work=f"A job of {model}",
        ours=f"{ours:,.0f} ns",
        against=f"{rival}, {theirs:,.0f} ns",
        ratio=theirs / ours,
        at_least=speedup,
    )


def _many_points(factors: int, radius: float) -> Row:
    """A proposal among 50 times the points, in a radius that keeps the number of neighbours."""
    few = StraussModel(2000, factors, radius)
    many = StraussModel(100_000, factors, radius / 50 ** (1 / factors))
    among_few, among_many = side_by_side(
        lambda: _our_ns_per_proposal(few, sweeps=2000),
        lambda: _our_ns_per_proposal(many, sweeps=100),
    )
    return Row(
        work=f"The sampler among 100,000 points in {factors} factors",
        ours=f"{among_many:.0f} ns",
        against=f"2,000 points, {among_few:.0f} ns",
        ratio=among_many / among_few,
        at_most=3,
    )


def rows() -> Iterator[Row]:
    if has_r_package("DiceDesign"):
        for race in _AGAINST_DICE_DESIGN:
            yield _against("DiceDesign", StraussModel.seconds_in_dice_design, race)
    for race in _AGAINST_C:
        yield _against("plain C", StraussModel.seconds_in_c, race)
    yield _many_points(factors=2, radius=0.019)
    yield _many_points(factors=3, radius=0.07)
