"""How the best design for one theta fares at the others (Jourdan and Collombier 2001, Table 1)."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from compexp_dist.criteria.ties import levelled
from compexp_dist.ndarrays import FloatArray

_TIE = 1e-7


def efficiencies(losses: FloatArray, floor: float) -> FloatArray:
    """Of (design, theta) losses, raised to `floor`: the least at a theta over a design's own."""
    losses = np.maximum(losses, floor)
    return np.asarray(np.fmin.reduce(losses, initial=np.inf) / losses)


def ranked(efficiency: FloatArray) -> list[int]:
    """The designs that have an efficiency, from the best. Of those that tie, the first leads."""
    known = np.flatnonzero(efficiency > 0)
    order = np.argsort(-levelled(np.log(efficiency[known]), _TIE), kind="stable")
    return list(map(int, known[order]))


def robustness(thetas: Sequence[float], efficiency: FloatArray) -> dict[str, Any]:
    """From (design, theta) efficiencies. NaN, for an ill-conditioned fit, counts as the worst.

    Where designs tie for a theta, the one that is best at the others wins it.
    """
    judged = np.asarray(~np.isnan(efficiency).all(axis=0))
    if not judged.any():
        return {
            "winners": [None] * len(thetas),
            "efficiency": [None] * len(thetas),
            "ranges": [],
            "most_robust": None,
        }
    known = np.nan_to_num(efficiency)
    worst = known[:, judged].min(axis=1)

    def best(scores: FloatArray) -> int:
        return int(np.flatnonzero(scores >= scores.max() * (1 - _TIE))[0])

    winners = [
        best(np.where(column >= 1 - _TIE, worst + 1, 0)) if ok else None
        for column, ok in zip(known.T, judged, strict=True)
    ]
    rising = sorted(zip(thetas, winners, strict=True), key=lambda pair: pair[0])
    ranges = [
        (winner, [theta for theta, _ in run])
        for winner, run in itertools.groupby(rising, lambda pair: pair[1])
    ]
    return {
        "winners": winners,
        "efficiency": [
            None if i is None else [None if np.isnan(e) else float(e) for e in efficiency[i]]
            for i in winners
        ],
        "ranges": [{"theta": [run[0], run[-1]], "design": i} for i, run in ranges if i is not None],
        "most_robust": {"design": best(worst), "worst_efficiency": float(worst[best(worst)])},
    }
