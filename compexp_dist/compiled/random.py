"""NumPy's SFC64 generator inside kernels, where a call through `Generator` costs ten times more.

The state is a plain array, so a checkpoint can store it. Its four words are SFC64's a, b, c and
counter.
"""

from typing import Any

import numpy as np

from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline
from compexp_dist.ndarrays import Array, FloatArray

# Unsigned constants. With a plain int, Numba would give an unsigned word another type.
_1, _3, _11, _24, _40 = (np.uint64(number) for number in (1, 3, 11, 24, 40))


def stream(seed: int, *key: int) -> Array:
    """The first state of the independent stream that `key` names among those of `seed`."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))
    return np.array(generator.state["state"]["state"], np.uint64)


@inline
def _step(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    """One step of SFC64. Returns a random word, followed by the new state."""
    word = a + b + counter
    rotated = (c << _24) | (c >> _40)
    return word, b ^ (b >> _11), c + (c << _3), rotated + word, counter + _1


@inline
def _to_unit_interval(word: Any) -> float:
    """The top 53 bits of a word, as a double in [0, 1)."""
    return float(np.int64(word >> _11) * 2.0**-53)


@inline
def uniform(state: Array) -> float:
    """The next number that `Generator(SFC64).random` would give."""
    word, state[0], state[1], state[2], state[3] = _step(state[0], state[1], state[2], state[3])
    return _to_unit_interval(word)


@inline
def fill_uniform(state: Array, out: FloatArray) -> None:
    """Fill `out` as by calls of `uniform`, but with the state in registers meanwhile."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(out.size):
        word, a, b, c, counter = _step(a, b, c, counter)
        out.flat[i] = _to_unit_interval(word)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@inline
def fill_exponential(state: Array, out: FloatArray) -> None:
    """Fill the vector `out` with exponential draws of mean 1."""
    fill_uniform(state, out)
    for i in range(out.size):
        out[i] = -log(1 - out[i])
