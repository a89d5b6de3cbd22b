"""The probabilities that the samples amount to, and their intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, stdtrit

from compexp_dist.ndarrays import FloatArray
from compexp_dist.reliability.sampling import STREAMS, Survey
from compexp_dist.reliability.subsets import LEAST_PROBABILITY

# A model's errors cancel less along a boundary than its paths do. This is set by the coverage.
_WIDENING, _MOST_ADDED = 0.3, 1.0
_FOR_STOPPING = 1.1  # The sampling tends to stop when its error happens to look small.
_LEAST_CHANCE = 1e-15
_MOST_SHIFT = 0.5  # In log odds. A survey that is further off has seen too few failures to tell.
_MOST_LENIENCY = 5.0
_NEGLIGIBLE_SHARE = 0.2  # A sampling error of so much of the model's adds 2% to the interval.


class Count(NamedTuple):
    """What all the streams have counted in one round."""

    blocks: int  # Of each stream.
    means: FloatArray  # (stream, 1 + event), as `Sampler.count` gives them.


class Intervals(NamedTuple):
    """The ends for each event, as (event, low or high)."""

    sampling: FloatArray
    model: FloatArray
    both: FloatArray


class Chances(NamedTuple):
    """The probability of each event."""

    central: FloatArray  # By the central excess. It is 0 if that never fails.
    errors: FloatArray  # Its standard error.
    of_paths: FloatArray  # (event, path)

    def intervals(self, confidence: float) -> Intervals:
        """On the scale of log odds, the two errors add up in squares."""
        tail = (1 + confidence) / 2
        central = _log_odds(self.central)[:, None]
        lesser = np.minimum(self.central, 1 - self.central).clip(_LEAST_CHANCE)
        slopes = 1 / (lesser * (1 - lesser))  # Of the log odds.
        half_widths = _FOR_STOPPING * stdtrit(STREAMS - 1, tail) * self.errors
        sampling = np.log1p(half_widths * slopes)[:, None]

        low, median, high = np.quantile(_log_odds(self.of_paths), [1 - tail, 0.5, tail], axis=1)
        # Paths are rougher than most simulators, and so fail more often. The interval also holds
        # where they would lie about the central estimate.
        offsets = central[:, 0] - median
        below = _widened(median - low) + np.maximum(offsets, 0)
        above = _widened(high - median) + np.maximum(-offsets, 0)
        model = np.column_stack([below, above])

        gaps = (sampling, model, np.hypot(sampling, model))
        return Intervals(*(expit(central + np.array([-1, 1]) * gap) for gap in gaps))

    def is_precise(self, share: float, confidence: float, is_lenient: bool) -> FloatArray:
        """Whether each event's sampling error is within this share of its probability.

        If it `is_lenient`, one that is small beside the model's error will do too, and a limit that
        adds little to the others may have more. An event that is not seen needs no more samples.
        """
        intervals = self.intervals(confidence)
        widths = np.ptp(intervals.sampling, axis=1)
        allowed = 2 * share * self.central
        if is_lenient:
            rarities = np.sqrt(self.central[0] / self.central.clip(_LEAST_CHANCE))
            allowed *= rarities.clip(1, _MOST_LENIENCY)
            allowed = np.maximum(allowed, _NEGLIGIBLE_SHARE * np.ptp(intervals.model, axis=1))
        return np.asarray((widths <= allowed) | ~(self.central >= LEAST_PROBABILITY))


def chances_of(surveys: Survey, counts: Sequence[Count]) -> Chances:
    """Each of the surveys' arrays has a row for each stream."""
    first = Count(1, np.column_stack([surveys.total_weight, surveys.chances]))
    rounds = [first, *counts]
    means = np.average(
        [one.means for one in rounds], axis=0, weights=[one.blocks for one in rounds]
    )
    # Near 1, the chance of the opposite is the more precise, and cannot be less than 0.
    is_likely = means[:, 1:].mean(axis=0) > 0.5
    by_stream = np.where(is_likely, 1 - (means[:, :1] - means[:, 1:]), means[:, 1:])
    central = by_stream.mean(axis=0).clip(0, 1)
    errors = by_stream.std(axis=0, ddof=1) / np.sqrt(len(by_stream))

    # A path shares its points with the survey's own estimate, and so most of its sampling error.
    totals = np.where(is_likely, surveys.total_weight[:, None], 1.0)
    surveyed, paths = surveys.chances / totals, surveys.path_chances / totals[:, :, None]
    shifts = (_log_odds(central) - _log_odds(surveyed)).clip(-_MOST_SHIFT, _MOST_SHIFT)
    of_paths = expit(_log_odds(paths) + shifts[:, :, None])
    return Chances(central, errors, np.hstack(list(of_paths)))


def _widened(gaps: FloatArray) -> FloatArray:
    return np.asarray(gaps + np.minimum(_WIDENING * gaps, _MOST_ADDED))


def _log_odds(chances: FloatArray) -> FloatArray:
    return np.asarray(logit(chances.clip(_LEAST_CHANCE, 1 - _LEAST_CHANCE)))
