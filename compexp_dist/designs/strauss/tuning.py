"""How often each move is used, and how long its steps are. Only burn-in changes either.

A move earns its share of the sweeps by what it does for its cost: how far it shifts the energy, and
how far the points. Cost is counted in searches and not in seconds, so that the clock affects no
result.
"""

import math

import numpy as np

from compexp_dist.compiled.jit import outline
from compexp_dist.designs.strauss.model import Model
from compexp_dist.designs.strauss.moves import LOCAL, MOVES
from compexp_dist.ndarrays import FloatArray

# The columns of `tuning`, the (move, column) array that a chain carries and a store keeps.
SHARE = 0  # The chance that a sweep uses the move.
STEP_SIZE = 1  # For the two local moves.
_SWEEPS = 2  # How many sweeps of the move it has learnt from.
_ENERGY_JUMPS = 3  # The running mean of a sweep's sum of squared changes in energy.
_POINT_JUMPS = 4  # The running mean of a sweep's sum of squared distances moved.
_COST = 5  # The running mean of a proposal's cost.
COLUMNS = 6

_TARGET_ACCEPTANCE = 0.35
_MIN_STEP_SIZE = 1e-9
_MIN_SHARE = 0.02
_MIN_SWEEPS = 20  # The sweeps that each move gets before any is favoured.
# The two measures of what a move does, each with the part of the shares that it decides.
_MEASURES = ((_ENERGY_JUMPS, 0.6), (_POINT_JUMPS, 0.4))


def initial_tuning(model: Model) -> FloatArray:
    """Equal shares, and steps of about a third of the distance between neighbouring points."""
    tuning = np.zeros((len(MOVES), COLUMNS))
    tuning[:, SHARE] = 1 / len(MOVES)
    tuning[LOCAL:, STEP_SIZE] = 0.3 * model.total ** (-1 / model.factors)
    tuning[LOCAL, STEP_SIZE] /= math.sqrt(model.factors)  # It steps along every axis at once.
    return tuning


@outline
def choose_move(tuning: FloatArray, uniform: float) -> int:
    """The move that a uniform random number selects, by the shares."""
    for move in range(len(tuning) - 1):
        uniform -= tuning[move, SHARE]
        if uniform < 0:
            return move
    return len(tuning) - 1


@outline
def learn(
    tuning: FloatArray,
    move: int,
    acceptance: float,
    energy_jumps: float,
    point_jumps: float,
    cost: float,
) -> None:
    """Update the tuning from one sweep of a move."""
    row = tuning[move]
    row[_SWEEPS] += 1
    if move >= LOCAL:
        # A Robbins-Monro step, on the log of the step size, towards the target acceptance.
        gain = 2 / math.sqrt(row[_SWEEPS] + 3)
        step_size = row[STEP_SIZE] * math.exp(gain * (acceptance - _TARGET_ACCEPTANCE))
        row[STEP_SIZE] = min(max(step_size, _MIN_STEP_SIZE), 1.0)
    weight = 4 / (row[_SWEEPS] + 3)  # Early sweeps, far from equilibrium, are soon forgotten.
    row[_ENERGY_JUMPS] += weight * (energy_jumps - row[_ENERGY_JUMPS])
    row[_POINT_JUMPS] += weight * (point_jumps - row[_POINT_JUMPS])
    row[_COST] += weight * (cost - row[_COST])
    for other in range(len(tuning)):
        if tuning[other, _SWEEPS] < _MIN_SWEEPS:
            return
    _update_shares(tuning)


@outline
def _update_shares(tuning: FloatArray) -> None:
    """Give each move the least share, and divide the rest by the moves' merits."""
    moves = len(tuning)
    for move in range(moves):
        tuning[move, SHARE] = _MIN_SHARE
    rest = 1 - moves * _MIN_SHARE
    for measure, part in _MEASURES:
        best_efficiency = 0.0
        for move in range(moves):
            best_efficiency = max(best_efficiency, tuning[move, measure] / tuning[move, _COST])
        total_merit = 0.0
        for move in range(moves):
            total_merit += _merit(tuning, move, measure, best_efficiency)
        for move in range(moves):
            merit = _merit(tuning, move, measure, best_efficiency)
            tuning[move, SHARE] += part * rest * merit / total_merit


@outline
def _merit(tuning: FloatArray, move: int, measure: int, best_efficiency: float) -> float:
    """A move's efficiency relative to the best, to the fourth power, which favours the best."""
    if best_efficiency > 0:
        return float(tuning[move, measure] / tuning[move, _COST] / best_efficiency) ** 4
    return 1.0
