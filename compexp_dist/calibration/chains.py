"""Markov chains with fixed proposals, several side by side.

Each has a stream of its own, and takes as many numbers for every draw. So its draws depend neither
on the other chains nor on where it is cut into segments.
"""

from typing import NamedTuple

import numpy as np

from compexp_dist.calibration.moves import EXTRA_UNIFORMS, Moves, accepts
from compexp_dist.calibration.tempering import Tuning
from compexp_dist.ndarrays import Array, FloatArray

_DRAWS_IN_A_BLOCK = 32  # Their jumps are proposed at once.


class Advance(NamedTuple):
    draws: FloatArray  # (chain, draw, coordinate)
    streams: Array  # The state of each chain's generator afterwards.
    moves: Array  # The counts, as (chain, proposed or accepted, jumps or steps).


def advance(
    moves: Moves, tuning: Tuning, normal: FloatArray, streams: Array, numbers: range
) -> Advance:
    """The draws of these numbers, for the chains that are at these points."""
    count = len(numbers)
    generators = list(map(_generator, streams))
    chains, coordinates = normal.shape
    draws = np.empty((chains, count, coordinates))
    counts = np.zeros((chains, 2, 2), np.int64)
    current = moves.evaluated(normal)
    log_weights = moves.log_weights(current)

    for first in range(0, count, _DRAWS_IN_A_BLOCK):
        size = min(_DRAWS_IN_A_BLOCK, count - first)
        shape = (size, tuning.jumps + tuning.steps, EXTRA_UNIFORMS + coordinates)
        uniforms = np.stack([generator.random(shape) for generator in generators], axis=2)
        jumps = moves.jumps(uniforms[:, : tuning.jumps].reshape(-1, shape[2]))
        jump_weights = moves.log_weights(jumps)

        for draw, move in np.ndindex(shape[:2]):
            uniform, is_step = uniforms[draw, move], move >= tuning.jumps
            if is_step and numbers[first + draw] % tuning.period:
                continue
            if is_step:
                proposed = moves.steps(current, tuning.length, uniform)
                proposed_weights = moves.log_weights(proposed)
            else:
                start = (draw * tuning.jumps + move) * chains
                rows = slice(start, start + chains)
                proposed, proposed_weights = jumps.only(rows), jump_weights[rows]
            is_accepted = accepts(log_weights, proposed_weights, uniform)
            current = current.replaced(is_accepted, proposed)
            log_weights = np.where(is_accepted, proposed_weights, log_weights)
            counts[:, 0, int(is_step)] += 1
            counts[:, 1, int(is_step)] += is_accepted
            draws[:, first + draw] = current.normal

    states = [generator.bit_generator.state["state"]["state"] for generator in generators]
    return Advance(draws, np.array(states, np.uint64), counts)


def _generator(stream: Array) -> np.random.Generator:
    bits = np.random.SFC64(0)
    bits.state = {**bits.state, "state": {"state": stream}}
    return np.random.Generator(bits)
