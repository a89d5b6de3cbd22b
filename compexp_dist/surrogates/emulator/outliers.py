"""Runs that all the others contradict.

A wrong run bends the parameters until it looks almost right. So each suspect is judged by a model
that has never seen it.
"""

import math
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.surrogates.emulator.candidates import Draw
from compexp_dist.surrogates.emulator.ensemble import Ensemble
from compexp_dist.surrogates.emulator.parameter_posterior import Mode, ranked
from compexp_dist.surrogates.emulator.search import Search
from compexp_dist.surrogates.prediction import rmse

MAX_OUTLIERS = 3
_LEAST_RUNS = 8
_SUSPECT_SDS = 4.0
_SUSPECT_MEDIAN_ERRORS = 8.0
# A run is an outlier if, in one of these rows, it is missed by more than all three: so many of its
# own sd, of the other runs' RMSE, and of the responses' sd. The less it matters, the plainer it
# must be.
_PROOFS = np.array([[4, 8, 1.0], [6, 5, 0.2], [15, 15, 1e-3]])
_WITHIN_ONE_SD = 0.68


class Outlier(NamedTuple):
    run: int
    expected: float  # From the other runs.
    rmse: float  # The other runs' leave-one-out error, without this run.


def find_outliers(search: Search, modes: list[Mode]) -> list[Outlier]:
    dataset = search.dataset
    kept = np.arange(len(dataset))
    leader = ranked(modes)[0]
    removed: list[int] = []
    while len(removed) < MAX_OUTLIERS and len(kept) >= _LEAST_RUNS:
        for run in kept[_suspects(_model_at(leader, dataset.only(kept)))].tolist():
            others = dataset.only(kept[kept != run])
            if not np.ptp(others.responses):
                return [Outlier(i, float(others.responses[0]), 0.0) for i in (*removed, run)]
            mode = ranked(Search(others, search.seed).quick_modes(leader))[0]
            if _judge(dataset, run, _model_at(mode, others)):
                removed.append(run)
                kept, leader = kept[kept != run], mode
                break
        else:
            break  # No suspect is an outlier.
    # One that was removed early may have looked wrong only beside a later one.
    model = _model_at(leader, dataset.only(kept))
    verdicts = [_judge(dataset, run, model) for run in removed]
    return [outlier for outlier in verdicts if outlier]


def _model_at(mode: Mode, dataset: Dataset) -> Ensemble:
    return Ensemble(dataset, [Draw(mode.candidate, mode.parameters)])


def _suspects(model: Ensemble) -> list[int]:
    """The run that is predicted worst for its sd, and that which is predicted worst of all, if
    they stand out."""
    process, responses = model.process(0), model.responses
    runs = len(responses)
    errors, variances = process.solver.left_out([])
    suspects = []

    squares = errors**2 / variances
    worst = squares.max()
    # Its sd comes from a sigma2 that is estimated without it.
    score = math.sqrt(worst * (runs - 2) / max(process.solver.misfit - worst, 1e-16 * worst))
    # Among few runs, even a gross error cannot stand out far.
    if score > min(_SUSPECT_SDS, math.sqrt(runs) / 2):
        suspects.append(int(squares.argmax()))

    misses = np.abs(responses - process.responses_of(process.modelled - errors))
    if misses.max() > max(_SUSPECT_MEDIAN_ERRORS * np.median(misses), responses.std()):
        suspects.append(int(misses.argmax()))

    # A run whose very response several others have is beside a step, and no mistake.
    distinct = dict.fromkeys(suspects)
    return [run for run in distinct if np.sum(responses == responses[run]) <= MAX_OUTLIERS]


def _judge(dataset: Dataset, run: int, model: Ensemble) -> Outlier | None:
    """The run as an outlier, if a model of other runs proves it one."""
    response = dataset.responses[run]
    forecast = model.forecast(dataset.points[[run]])
    expected = forecast.mean[0]
    low, high = forecast.interval(_WITHIN_ONE_SD)[:, 0]
    sd = abs((high if response > expected else low) - expected)
    usual_error = rmse(model.responses, model.left_out().mean)
    limits = _PROOFS * [sd, usual_error, model.responses.std()]
    is_proven = (abs(response - expected) > limits).all(axis=1).any()
    return Outlier(run, expected, usual_error) if is_proven else None
