"""NumPy's SFC64 generator inside kernels, where a call through `Generator` costs ten times more.

The state is four words in a plain array, so a checkpoint can store it.
"""

import numpy as np

from compexp_dist.compiled.jit import inline
from compexp_dist.ndarrays import Array, FloatArray

_1, _3, _11, _24, _40 = (np.uint64(shift) for shift in (1, 3, 11, 24, 40))


def stream(seed: int, *key: int) -> Array:
    """The first state of the independent stream that `key` names among those of `seed`."""
    generator = np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key))
    return np.array(generator.state["state"]["state"], np.uint64)


@inline
def fill_uniform(state: Array, out: FloatArray) -> None:
    """Fill `out` with the numbers that `Generator(SFC64).random` would give."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for i in range(out.size):
        word = a + b + counter
        counter += _1
        a, b, c = b ^ (b >> _11), c + (c << _3), ((c << _24) | (c >> _40)) + word
        out.flat[i] = np.int64(word >> _11) * 2.0**-53
    state[0], state[1], state[2], state[3] = a, b, c, counter
