"""The CPU that kernels are compiled for, and the shapes of vector work that fit its registers."""

import hashlib
from functools import cache
from typing import NamedTuple

from compexp_dist.compiled import hooks

# A number that the compiler knows: the length of a tuple is part of its type.
Constant = tuple[int, ...]


def constant(number: int) -> Constant:
    return (0,) * number


class Tiling(NamedTuple):
    """Kernels take it as an argument, so any shape can be tested on any machine."""

    rows: Constant  # A matrix product sums a tile of so many rows,
    lanes: Constant  # each of so many doubles. The rows divide the lanes.
    strip: Constant  # The doubles that a long formula, such as exp, works on at once.
    singles: Constant  # The points whose float32 distances are found at once. At most 32.


def _tiling(rows: int, lanes: int, strip: int, singles: int) -> Tiling:
    return Tiling(*map(constant, (rows, lanes, strip, singles)))


# A tile takes half of the registers. That hides the latency of a multiply-add, and spills nothing.
TILINGS = {
    "avx512f": _tiling(8, 16, 32, 32),  # 32 registers of 8 doubles
    "avx": _tiling(4, 8, 16, 16),  # 16 of 4, with AVX2 too
    "neon": _tiling(4, 8, 8, 16),  # 32 of 2
    "sse2": _tiling(4, 4, 8, 16),  # 16 of 2
}


@cache
def _target() -> tuple[str, str, str]:
    """The platform, model and features. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES change them."""
    return hooks.target()


def instruction_set() -> str:
    """By the features, since a virtual machine may report an older model than it has."""
    platform, _, features = _target()
    return _instruction_set_of(platform, features)


@cache
def _instruction_set_of(platform: str, features: str) -> str:
    if platform.startswith(("aarch64", "arm64")):
        return "neon"
    return next((name for name in TILINGS if f"+{name}" in features.split(",")), "sse2")


def tiling() -> Tiling:
    return TILINGS[instruction_set()]


def digest() -> str:
    """The same on two machines only if one can run the other's kernels."""
    return hashlib.sha256(repr(_target()).encode()).hexdigest()[:8]
