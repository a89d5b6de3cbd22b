"""How often each move is used, and how long its steps are. Only burn-in changes either.

A move earns its share by what it does for its cost: how far it shifts the energy, and how far the
points. Cost is counted in searches and not in seconds, so that the clock affects no result.
"""

import math

import numpy as np

from compexp_dist.compiled.jit import outline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.moves import LOCAL, MOVES
from compexp_dist.ndarrays import FloatArray

# The columns of the (move, column) array that a chain carries. The last three are running means.
SHARE, SIZE, _SWEEPS, _STIRRED, _TRAVELLED, _COST = range(6)
COLUMNS = 6

_ACCEPTANCE = 0.35
_LEAST_SHARE = 0.02
_TRIALS = 20  # The sweeps that each move gets before any is favoured.


def untuned(model: Model) -> FloatArray:
    tuning = np.zeros((len(MOVES), COLUMNS))
    tuning[:, SHARE] = 1 / len(MOVES)
    tuning[LOCAL:, SIZE] = 0.3 * model.total ** (-1 / model.factors)
    tuning[LOCAL, SIZE] /= math.sqrt(model.factors)
    return tuning


@outline
def pick(tuning: FloatArray, chance: float) -> int:
    for move in range(len(tuning) - 1):
        chance -= tuning[move, SHARE]
        if chance < 0:
            return move
    return len(tuning) - 1


@outline
def learn(
    tuning: FloatArray, move: int, acceptance: float, stirred: float, travelled: float, cost: float
) -> None:
    """From one sweep: its sums of squared changes in energy and in place, and its cost."""
    row = tuning[move]
    row[_SWEEPS] += 1
    gain = 2 / math.sqrt(row[_SWEEPS] + 3)
    if move >= LOCAL:  # Robbins-Monro.
        row[SIZE] = min(max(row[SIZE] * math.exp(gain * (acceptance - _ACCEPTANCE)), 1e-9), 1.0)
    weight = 4 / (row[_SWEEPS] + 3)  # Early sweeps, far from equilibrium, are soon forgotten.
    row[_STIRRED] += weight * (stirred - row[_STIRRED])
    row[_TRAVELLED] += weight * (travelled - row[_TRAVELLED])
    row[_COST] += weight * (cost - row[_COST])
    for other in range(len(tuning)):
        if tuning[other, _SWEEPS] < _TRIALS:
            return
    _share_out(tuning)


@outline
def _share_out(tuning: FloatArray) -> None:
    moves = len(tuning)
    for move in range(moves):
        tuning[move, SHARE] = _LEAST_SHARE
    for column, part in ((_STIRRED, 0.6), (_TRAVELLED, 0.4)):
        best = total = 0.0
        for move in range(moves):
            best = max(best, tuning[move, column] / tuning[move, _COST])
        for move in range(moves):
            total += _favour(tuning, move, column, best)
        for move in range(moves):
            tuning[move, SHARE] += (
                part * (1 - moves * _LEAST_SHARE) * _favour(tuning, move, column, best) / total
            )


@outline
def _favour(tuning: FloatArray, move: int, column: int, best: float) -> float:
    return float(tuning[move, column] / tuning[move, _COST] / best) ** 4 if best > 0 else 1.0
