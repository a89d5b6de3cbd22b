"""Fitting a curve's emulator: a quick trial of each alignment, then a search for each score.

The trials do not depend on each other, and nor do the searches, so each can be a shard.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.ndarrays import FloatArray, spread_evenly
from compexp_dist.surrogates.curves.decomposition import AxisScale, Decomposition
from compexp_dist.surrogates.curves.emulator import (
    CurveEmulator,
    CurvesAt,
    Kernels,
    SharedKernel,
    decomposition_of,
    of_score,
)
from compexp_dist.surrogates.curves.forecast import sds_of_interval
from compexp_dist.surrogates.curves.landmarks import FINDERS, in_order
from compexp_dist.surrogates.emulator.candidates import Candidate, Draw, Parameters
from compexp_dist.surrogates.emulator.features import Features
from compexp_dist.surrogates.emulator.search import Search, climb_seconds
from compexp_dist.surrogates.emulator.starts import mode_from_scan
from compexp_dist.surrogates.prediction import rmse

MOST_DRAWS = 6  # For each leading score.

_CHECKED_POSITIONS = 2000  # Landmarks and errors are found from so many at most.
_LEADING_SCORES, _LEADING_SCORES_OF_MANY_RUNS, _MANY_RUNS = 10, 5, 2000
_TRIAL_RUNS, _TRIAL_HEIGHT_SCORES = 120, 3
_TRIAL_CANDIDATE = Candidate("gaussian", "product", "none")
_LEAST_ALIGNED_RUNS, _LEAST_ALIGNED_POSITIONS = 6, 10
_KNEES = (0.0, 0.1, 1e-3)  # As shares of the greatest size of a value.
_WORTHWHILE = 0.9  # Aligning or compressing must bring the error down to this share.
_SHARED_THETA_SHIFTS, _SHARED_LOG_NUGGETS = (0, 1), (-np.inf, -3)
_MOST_WIDENING = 100.0


class Trial(NamedTuple):
    error: float  # The leave-one-out RMSE, raised for each complication.
    knee: float
    landmarks: FloatArray


def leading_count(runs: int) -> int:
    """How many scores get a search of their own, if there are so many."""
    return _LEADING_SCORES if runs <= _MANY_RUNS else _LEADING_SCORES_OF_MANY_RUNS


def at_checked_positions(dataset: Dataset) -> Dataset:
    curves = dataset.outputs[dataset.response]
    positions = spread_evenly(len(curves.axis), _CHECKED_POSITIONS)
    return replace(dataset, outputs={dataset.response: curves.at_positions(positions)})


def checked(emulator: CurveEmulator) -> CurvesAt:
    """The emulator at the coordinates that are checked."""
    return CurvesAt(emulator, emulator.axis[spread_evenly(len(emulator.axis), _CHECKED_POSITIONS)])


def trial_seconds(runs: int, factors: int) -> float:
    return 0.05 + 12 * climb_seconds(min(runs, _TRIAL_RUNS), factors) + 3e-4 * runs


def trial(dataset: Dataset, alignment: str) -> Trial:
    """The best compression under one of the `FINDERS`, by quick models of a sample of the runs."""
    axis = dataset.outputs[dataset.response].axis
    landmarks = in_order(FINDERS[alignment](AxisScale.of(axis)(axis), dataset.responses))
    is_aligned = alignment != "none"
    has_enough = len(dataset) >= _LEAST_ALIGNED_RUNS and len(axis) >= _LEAST_ALIGNED_POSITIONS
    if is_aligned and not (has_enough and np.ptp(landmarks, axis=0).any()):
        return Trial(np.inf, 0.0, landmarks)

    rows = np.sort(np.random.default_rng(0).permutation(len(dataset))[:_TRIAL_RUNS])
    sample, greatest = dataset.only(rows), np.abs(dataset.responses).max()
    known_draws: dict[bytes, list[Draw]] = {}  # The landmarks' scores are the same for any knee.
    trials = []
    for knee in (share * greatest for share in _KNEES):
        decomposition = decomposition_of(sample, landmarks[rows], knee)
        leading = []
        for score in decomposition.scores.T[: decomposition.shift_count + _TRIAL_HEIGHT_SCORES]:
            if score.tobytes() not in known_draws:
                mode = mode_from_scan(Features(of_score(sample, score)), [_TRIAL_CANDIDATE])
                known_draws[score.tobytes()] = [Draw(mode.candidate, mode.parameters)]
            leading.append(known_draws[score.tobytes()])
        model = CurveEmulator(sample, decomposition, _kernels(sample, decomposition, leading))
        error = rmse(sample.responses, CurvesAt(model, axis).left_out().mean)
        complications = int(is_aligned) + int(knee > 0)
        trials.append(Trial(error / _WORTHWHILE**complications, float(knee), landmarks))
    return min(trials, key=lambda one: one.error)


def score_draws(dataset: Dataset, score: FloatArray, seed: int) -> list[Draw]:
    """Some draws of a whole search, spread over its candidates as they all are."""
    draws = Search(of_score(dataset, score), seed).draws()
    count = min(len(draws), MOST_DRAWS)
    return [draws[(2 * i + 1) * len(draws) // (2 * count)] for i in range(count)]


def concluded(
    dataset: Dataset, decomposition: Decomposition, leading: Sequence[Sequence[Draw]]
) -> CurveEmulator:
    """The emulator, with bands that are scaled to hold the runs that are left out."""
    model = CurveEmulator(dataset, decomposition, _kernels(dataset, decomposition, leading))
    forecast, truth = checked(model).left_out(), checked(model).responses
    errors = decomposition.compression.heights(truth) - forecast.heights
    below, above = forecast.height_margins(sds_of_interval(0.95))
    margins = np.where(errors < 0, below, above)
    is_checked = (margins > 0) & (np.ptp(truth, axis=0) > 0)
    if not is_checked.any():
        return model
    needed = float(np.quantile(np.abs(errors[is_checked]) / margins[is_checked], 0.95))
    # Those runs have shaped the basis and the kernels, so they look easier than new ones are.
    return replace(model, widening=min(max(needed, needed**0.5), _MOST_WIDENING))


def _kernels(
    dataset: Dataset, decomposition: Decomposition, leading: Sequence[Sequence[Draw]]
) -> Kernels:
    """The other scores share that variant of a late leading kernel which predicts them best."""
    scores = decomposition.scores[:, len(leading) :]
    if not scores.size:
        return Kernels(leading, None)
    features = Features(of_score(dataset, scores[:, 0]))
    sizes = decomposition.height_sizes[-scores.shape[1] :]

    def error(draw: Draw) -> float:
        errors = SharedKernel(features, draw, scores).left_out().means - scores
        return float(np.square(errors * sizes).sum())

    choices = itertools.product(leading[-2:], _SHARED_THETA_SHIFTS, _SHARED_LOG_NUGGETS)
    variants = [_variant(draws[0], shift, log_nugget) for draws, shift, log_nugget in choices]
    return Kernels(leading, min(variants, key=error))


def _variant(draw: Draw, theta_shift: float, least_log_nugget: float) -> Draw:
    parameters = draw.parameters.copy()
    named = Parameters.of(parameters)
    named.log_theta[:] += theta_shift
    named.log_nugget[:] = named.log_nugget.clip(least_log_nugget)
    return Draw(draw.candidate._replace(transform="none"), parameters)
