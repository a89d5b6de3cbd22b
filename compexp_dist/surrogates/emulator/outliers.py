"""Runs that all the others contradict."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.gaussian_process import Data
from compexp_dist.surrogates.emulator.posterior import Mode
from compexp_dist.surrogates.emulator.search import Draw, Search, ranked
from compexp_dist.surrogates.prediction import rmse

MOST = 3
_LEAST_RUNS = 8
_SUSPECT, _GROSS = 4.0, 8.0  # Errors in their own sd, and in the median error.
# A run is an outlier if it is missed by so many of its sd, of the others' typical error and of the
# responses' sd. The less it matters, the plainer it must be.
_PROOFS = np.array([[4, 8, 1.0], [6, 5, 0.2], [15, 15, 1e-3]])


class Outlier(NamedTuple):
    run: int
    expected: float  # From the other runs.
    rmse: float  # Of their leave-one-out predictions without it.


def outliers(search: Search, modes: Sequence[Mode]) -> list[Outlier]:
    """A wrong run bends the parameters until it looks almost right. So each suspect is judged by
    a model that has never seen it."""
    data, found = search.data, list[int]()
    rows, leader = np.arange(len(data)), ranked(modes)[0]
    while len(found) < MOST and len(rows) >= _LEAST_RUNS:
        for run in rows[_suspects(_model(data.only(rows), leader))].tolist():
            others = data.only(rows[rows != run])
            if not np.ptp(others.responses):
                return [Outlier(i, float(others.responses[0]), 0.0) for i in (*found, run)]
            mode = ranked(Search(others, search.seed).quickly(leader))[0]
            if _judged(data, run, _model(others, mode)):
                found, rows, leader = [*found, run], rows[rows != run], mode
                break
        else:
            break
    # One that was found early may have looked wrong only beside a later one.
    return list(filter(None, (_judged(data, i, _model(data.only(rows), leader)) for i in found)))


def _model(data: Data, mode: Mode) -> Ensemble:
    return Ensemble(data, [Draw(mode.candidate, mode.place)])


def _suspects(model: Ensemble) -> list[int]:
    """The run that is predicted worst for its sd, and that which is predicted worst of all."""
    (member,), runs = model.members, len(model.points)
    errors, variances = member.system.left_out([])
    own = (squares := errors**2 / variances).max()
    # With sigma2 estimated without it. Among few runs, even a gross error cannot stand out far.
    score = math.sqrt(own * (runs - 2) / max(member.system.misfit - own, 1e-16 * own))
    found = [int(squares.argmax())] * (score > min(_SUSPECT, math.sqrt(runs) / 2))
    misses = np.abs(model.responses - member.responses_of(member.modelled - errors))
    is_gross = misses.max() > max(_GROSS * np.median(misses), model.responses.std())
    found += [int(misses.argmax())] * bool(is_gross)
    # One whose very response several others have is beside a step, and no mistake.
    return [
        i for i in dict.fromkeys(found) if np.sum(model.responses == model.responses[i]) <= MOST
    ]


def _judged(data: Data, run: int, model: Ensemble) -> Outlier | None:
    forecast, response = model.forecast(data.points[[run]]), data.responses[run]
    expected, typical = forecast.mean[0], rmse(model.responses, model.left_out().mean)
    sd = abs(forecast.interval(0.68)[int(response > expected), 0] - expected)
    is_proven = (abs(response - expected) > _PROOFS * [sd, typical, model.responses.std()]).all(1)
    return Outlier(run, expected, typical) if is_proven.any() else None
