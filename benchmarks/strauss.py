"""The cost of a proposal of the Strauss sampler, against DiceDesign and plain C."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

from benchmarks.baseline import StraussModel
from benchmarks.harness import Row, compute, cpu_seconds, has_r_package, side_by_side


class Race(NamedTuple):
    model: StraussModel
    sweeps: int  # The rival's. Our sampler makes ten times as many, to take about as long.
    speedup: float  # The target.


_AGAINST_DICE_DESIGN = [
    Race(StraussModel(110, 10, 0.8), sweeps=4000, speedup=12),
    Race(StraussModel(110, 10, 0.8, alpha=0.5), sweeps=4000, speedup=8),
    Race(StraussModel(24, 2, 0.17), sweeps=100_000, speedup=5),
]
_AGAINST_C = [
    Race(StraussModel(120, 9, 0.7), sweeps=3000, speedup=12),
    Race(StraussModel(100, 10, 0.8), sweeps=3000, speedup=10),
    Race(StraussModel(2000, 10, 0.5), sweeps=20, speedup=10),
    Race(StraussModel(100, 10, 0.8, alpha=0.5), sweeps=3000, speedup=6),
    Race(StraussModel(20, 2, 0.19), sweeps=100_000, speedup=3),
    Race(StraussModel(2000, 2, 0.019), sweeps=30, speedup=40),
]


def _ns_per_proposal(seconds: float, model: StraussModel, sweeps: int) -> float:
    return seconds / sweeps / model.points * 1e9


def _our_ns_per_proposal(model: StraussModel, sweeps: int, *, auto: bool) -> float:
    chain = model.chain(auto=auto, burn_in=min(sweeps, 100))
    return _ns_per_proposal(cpu_seconds(lambda: chain.advance(sweeps)), model, sweeps)


def _against(rival: str, rival_seconds: Callable[[StraussModel, int], float], race: Race) -> Row:
    model, sweeps, speedup = race
    ours, theirs = side_by_side(
        lambda: _our_ns_per_proposal(model, 10 * sweeps, auto=False),
        lambda: _ns_per_proposal(rival_seconds(model, sweeps), model, sweeps),
        rounds=5,
    )
    return Row(
        work=f"Strauss proposal, {model}",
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
        lambda: _our_ns_per_proposal(few, sweeps=2000, auto=True),
        lambda: _our_ns_per_proposal(many, sweeps=100, auto=True),
    )
    return Row(
        work=f"Proposal among 100,000 points in {factors} factors",
        ours=f"{among_many:.0f} ns",
        against=f"2,000 points, {among_few:.0f} ns",
        ratio=among_many / among_few,
        at_most=3,
    )


def _recording() -> Row:
    job = StraussModel(100, 10, 0.8).job | {"burn_in": 0, "chains": 1, "sweeps": 500_000}
    thinned_job = job | {"thin": 100_000}
    compute(job)  # To compile the kernels.
    recording, bare = side_by_side(
        lambda: cpu_seconds(lambda: compute(job)),
        lambda: cpu_seconds(lambda: compute(thinned_job)),
    )
    return Row(
        work="Recording pairs, energy and mindist each sweep, (100, 10)",
        ours=f"{recording:.2f} s",
        against=f"not recording, {bare:.2f} s",
        ratio=recording / bare,
        at_most=1.3,
    )


def rows() -> Iterator[Row]:
    if has_r_package("DiceDesign"):
        for race in _AGAINST_DICE_DESIGN:
            yield _against("DiceDesign", StraussModel.seconds_in_dice_design, race)
    for race in _AGAINST_C:
        yield _against("plain C", StraussModel.seconds_in_c, race)
    yield _many_points(factors=2, radius=0.019)
    yield _many_points(factors=3, radius=0.07)
    yield _recording()
