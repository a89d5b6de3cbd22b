"""NumPy's SFC64 generator inside kernels, where a call through `Generator` costs ten times more.

The state is four words in a plain array, so a checkpoint can store it.
"""

from typing import Any

import numpy as np

from compexp_dist.compiled.elementary import log
from compexp_dist.compiled.jit import inline
from compexp_dist.ndarrays import Array, FloatArray

_1, _3, _11, _24, _40 = (np.uint64(shift) for shift in (1, 3, 11, 24, 40))


def stream(seed: int, *key: int) -> Array:
    """The first state of the independent stream that `key` names among those of `seed`."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))
    return np.array(generator.state["state"]["state"], np.uint64)


@inline
def _next(a: Any, b: Any, c: Any, counter: Any) -> tuple[Any, Any, Any, Any, Any]:
    word = a + b + counter
    return word, b ^ (b >> _11), c + (c << _3), ((c << _24) | (c >> _40)) + word, counter + _1


@inline
def fill_uniform(state: Array, out: FloatArray) -> None:
    """Fill `out` with the numbers that `Generator(SFC64).random` would give."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(out.size):
        word, a, b, c, counter = _next(a, b, c, counter)
        out.flat[i] = np.int64(word >> _11) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, counter


@inline
def uniform(state: Array) -> float:
    """One number of the same sequence."""
    word, state[0], state[1], state[2], state[3] = _next(state[0], state[1], state[2], state[3])
    return float(np.int64(word >> _11) * 2.0**-53)


@inline
def fill_exponential(state: Array, out: FloatArray) -> None:
    fill_uniform(state, out)
    for i in range(out.size):
        out[i] = -log(1 - out[i])
