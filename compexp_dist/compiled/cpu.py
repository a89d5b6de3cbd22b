"""The CPU that kernels are compiled for, and the shapes of vector work that fit its registers."""

import hashlib
from functools import cache
from typing import NamedTuple

from compexp_dist.compiled import hooks

# A number that is known at compile time, held as the length of a tuple. That length is part of the
# tuple's type, so Numba compiles a kernel anew for each number, and `len` of it costs nothing.
Constant = tuple[int, ...]


def constant(number: int) -> Constant:
    return (0,) * number


class Tiling(NamedTuple):
    """The shapes of vector work that suit one instruction set.

    Kernels take a tiling as an argument, so any shape can be tested on any machine.
    """

    rows: Constant  # The rows of the tile that a matrix product sums in registers.
    lanes: Constant  # The doubles in each row of that tile: a multiple of `rows`.
    strip: Constant  # The doubles that a long formula, such as exp, works on at once.
    singles: Constant  # The points whose float32 distances are found at once. At most 32.


def _tiling(*, rows: int, lanes: int, strip: int, singles: int) -> Tiling:
    return Tiling(constant(rows), constant(lanes), constant(strip), constant(singles))


# A tile takes half of the registers. That hides the latency of a multiply-add, and spills nothing.
# The first instruction set that a CPU has is the one used.
TILINGS = {
    "avx512f": _tiling(rows=8, lanes=16, strip=32, singles=32),  # 32 registers of 8 doubles
    "avx": _tiling(rows=4, lanes=8, strip=16, singles=16),  # 16 of 4, with AVX2 too
    "neon": _tiling(rows=4, lanes=8, strip=8, singles=16),  # 32 of 2
    "sse2": _tiling(rows=4, lanes=4, strip=8, singles=16),  # 16 of 2
}


@cache
def _target() -> tuple[str, str, str]:
    """The platform, model and features. NUMBA_CPU_NAME and NUMBA_CPU_FEATURES change them."""
    return hooks.target()


def instruction_set() -> str:
    """The key of `TILINGS` for this CPU.

    The features decide it, since a virtual machine may report an older model than it has.
    """
    platform, _, features = _target()
    return _instruction_set_of(platform, features)


@cache
def _instruction_set_of(platform: str, features: str) -> str:
    if platform.startswith(("aarch64", "arm64")):
        return "neon"
    for name in TILINGS:
        if f"+{name}" in features.split(","):
            return name
    return "sse2"


def tiling() -> Tiling:
    return TILINGS[instruction_set()]


def digest() -> str:
    """A hash of the CPU, which two machines share only if each can run the other's kernels."""
    return hashlib.sha256(repr(_target()).encode()).hexdigest()[:8]
