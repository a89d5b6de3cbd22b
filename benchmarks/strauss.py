"""The cost of a proposal."""

from collections.abc import Callable, Iterator

from benchmarks.baseline import Setting
from benchmarks.harness import Row, compute, cpu, has_r_package, side_by_side

# A model, the sweeps of the rival, and the target.
_AGAINST_DICE_DESIGN = [
    (Setting(110, 10, 0.8), 4000, 12),
    (Setting(110, 10, 0.8, alpha=0.5), 4000, 8),
    (Setting(24, 2, 0.17), 100_000, 5),
]
_AGAINST_C = [
    (Setting(120, 9, 0.7), 3000, 12),
    (Setting(100, 10, 0.8), 3000, 10),
    (Setting(2000, 10, 0.5), 20, 10),
    (Setting(100, 10, 0.8, alpha=0.5), 3000, 6),
    (Setting(20, 2, 0.19), 100_000, 3),
    (Setting(2000, 2, 0.019), 30, 40),
]


def _ours(setting: Setting, sweeps: int, auto: bool = False) -> float:
    """Nanoseconds for each proposal."""
    chain = setting.chain(auto, burn_in=min(sweeps, 100))
    return cpu(lambda: chain.advance(sweeps)) / sweeps / setting.points * 1e9


def _against(
    rival: str, seconds: Callable[[Setting, int], float], setting: Setting, sweeps: int, target: int
) -> Row:
    ours, theirs = side_by_side(
        lambda: _ours(setting, 10 * sweeps),
        lambda: seconds(setting, sweeps) / sweeps / setting.points * 1e9,
        rounds=5,
    )
    work = f"Strauss proposal, {setting}"
    return Row(work, f"{ours:,.0f} ns", f"{rival}, {theirs:,.0f} ns", theirs / ours, target)


def _many_points(factors: int, radius: float) -> Row:
    """The radius shrinks so that a point has as many neighbours."""
    few, many = (
        Setting(2000, factors, radius),
        Setting(100_000, factors, radius / 50 ** (1 / factors)),
    )
    small, large = side_by_side(lambda: _ours(few, 2000, True), lambda: _ours(many, 100, True))
    return Row(
        f"Proposal among 100,000 points in {factors} factors",
        f"{large:.0f} ns",
        f"2,000 points, {small:.0f} ns",
        large / small,
        at_most=3,
    )


def _recording() -> Row:
    job = Setting(100, 10, 0.8).job | {"burn_in": 0, "chains": 1, "sweeps": 500_000}
    compute(job)  # It compiles the kernels.
    recorded, bare = side_by_side(
        lambda: cpu(lambda: compute(job)), lambda: cpu(lambda: compute(job | {"thin": 100_000}))
    )
    return Row(
        "Recording pairs, energy and mindist each sweep, (100, 10)",
        f"{recorded:.2f} s",
        f"not recording, {bare:.2f} s",
        recorded / bare,
        at_most=1.3,
    )


def rows() -> Iterator[Row]:
    for target in _AGAINST_DICE_DESIGN if has_r_package("DiceDesign") else ():
        yield _against("DiceDesign", Setting.in_dice_design, *target)
    for target in _AGAINST_C:
        yield _against("plain C", lambda setting, sweeps: setting.in_c(sweeps)[0], *target)
    yield _many_points(2, 0.019)
    yield _many_points(3, 0.07)
    yield _recording()
