"""How the best design for one theta fares at the others (Jourdan and Collombier 2001, Table 1).

A design's *efficiency* at a theta is the least loss of any design there, over its own. It is 1 for
the best design, and NaN where the fit is ill-conditioned.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from compexp_dist.criteria.ties import levelled
from compexp_dist.ndarrays import FloatArray

_TIE = 1e-7  # Efficiencies within this relative distance of each other are equal.


def efficiencies(losses: FloatArray, floor: float) -> FloatArray:
    """The efficiencies for (design, theta) losses. A loss below `floor` counts as `floor`."""
    losses = np.maximum(losses, floor)
    least_losses = np.fmin.reduce(losses, initial=np.inf)
    return np.asarray(least_losses / losses)


def ranked(efficiency: FloatArray) -> list[int]:
    """The designs that have an efficiency, from the best. Of those that tie, the first leads."""
    known = np.flatnonzero(efficiency > 0)
    order = np.argsort(-levelled(np.log(efficiency[known]), _TIE), kind="stable")
    return list(map(int, known[order]))


def robustness(thetas: Sequence[float], efficiency: FloatArray) -> dict[str, Any]:
    """The winner at each theta and the most robust design, from (design, theta) efficiencies.

    NaN counts as the worst efficiency, and a theta at which all are NaN has no winner. Where
    designs tie for a theta, the one that is best at the others wins it.
    """
    has_winner = np.asarray(~np.isnan(efficiency).all(axis=0))
    if not has_winner.any():
        return {
            "winners": [None] * len(thetas),
            "efficiency": [None] * len(thetas),
            "ranges": [],
            "most_robust": None,
        }
    zero_if_unknown = np.nan_to_num(efficiency)
    worst = zero_if_unknown[:, has_winner].min(axis=1)
    winners: list[int | None] = [None] * len(thetas)
    for column in np.flatnonzero(has_winner):
        is_tied_for_best = zero_if_unknown[:, column] >= 1 - _TIE
        # Adding 1 puts a tied design whose worst is 0 above those that are not tied.
        winners[column] = _first_best(np.where(is_tied_for_best, worst + 1, 0))
    most_robust = _first_best(worst)
    return {
        "winners": winners,
        "efficiency": [None if i is None else _nan_to_none(efficiency[i]) for i in winners],
        "ranges": _winning_ranges(thetas, winners),
        "most_robust": {"design": most_robust, "worst_efficiency": float(worst[most_robust])},
    }


def _first_best(scores: FloatArray) -> int:
    """The first design whose score ties with the highest."""
    return int(np.flatnonzero(scores >= scores.max() * (1 - _TIE))[0])


def _nan_to_none(row: FloatArray) -> list[float | None]:
    return [None if np.isnan(entry) else float(entry) for entry in row]


def _winning_ranges(thetas: Sequence[float], winners: Sequence[int | None]) -> list[dict[str, Any]]:
    """Each range of consecutive thetas that one design wins, from the lowest theta up."""
    rising = sorted(range(len(thetas)), key=lambda i: thetas[i])
    ranges = []
    for winner, columns in itertools.groupby(rising, key=lambda i: winners[i]):
        if winner is not None:
            won = [thetas[i] for i in columns]
            ranges.append({"theta": [won[0], won[-1]], "design": winner})
    return ranges
