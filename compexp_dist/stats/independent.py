"""Intervals and tests from independent replicates."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtr, stdtrit

from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray

Bounds = tuple[float, float]  # Of the values that a quantity can take.
ANY, NOT_NEGATIVE = (-math.inf, math.inf), (0.0, math.inf)


def interval(
    value: float, spread: float, count: int, confidence: float, bounds: Bounds
) -> list[float] | None:
    """Student's, for a mean of `count` terms whose variance (divisor `count`) is `spread`."""
    if count < 2:
        return None
    half = stdtrit(count - 1, (1 + confidence) / 2) * math.sqrt(max(spread, 0) / (count - 1))
    return [float(np.clip(end, *bounds)) for end in (value - half, value + half)]


def mean_of(values: FloatArray, confidence: float, bounds: Bounds = ANY) -> Json:
    mean, spread = float(values.mean()), float(values.var())
    return {"mean": mean, "ci": interval(mean, spread, len(values), confidence, bounds)}


@dataclass
class Errors:
    """The sums of the first powers of an estimator's errors, so that none need be kept."""

    squares: Bounds = NOT_NEGATIVE  # Of the intervals of the variance and the mean squared error.
    sums: FloatArray = field(default_factory=lambda: np.zeros(5))

    def add(self, errors: FloatArray) -> None:
        self.sums += np.vander(errors, 5, increasing=True).sum(axis=0)

    def summary(self, confidence: float) -> Json:
        """The bias, the variance and the mean squared error. It needs at least two errors."""
        count = int(self.sums[0])
        _, bias, square, cube, fourth = map(float, self.sums / count)
        spread = square - bias**2
        central = fourth - 4 * bias * cube + 6 * bias**2 * square - 3 * bias**4
        found = {
            "bias": (bias, spread, ANY),
            "variance": (spread * count / (count - 1), central - spread**2, self.squares),
            "mse": (square, fourth - square**2, self.squares),
        }
        return {
            name: {"mean": value, "ci": interval(value, of_terms, count, confidence, bounds)}
            for name, (value, of_terms, bounds) in found.items()
        }


def mean_and_variance(values: FloatArray, confidence: float) -> Json | None:
    """Each with its interval."""
    if len(values) < 2 or not np.abs(values).max() < 1e150:
        return None
    (errors := Errors()).add((values - values.mean()) / (scale := float(values.std()) or 1.0))
    variance = errors.summary(confidence)["variance"]
    return mean_of(values, confidence) | {
        "variance": variance["mean"] * scale**2,
        "variance_ci": [end * scale**2 for end in variance["ci"]],
    }


def distribution(values: FloatArray, confidence: float, bounds: Bounds = ANY) -> Json | None:
    """Of the values that are finite. `ci` is of the mean, and `median_ci` needs no normal law."""
    if not len(values := np.sort(values[np.isfinite(values)])):
        return None
    count, (low, median, high) = len(values), np.percentile(values, [25, 50, 75]).tolist()
    outside = int((bdtr(np.arange(count), count, 0.5) <= (1 - confidence) / 2).sum())
    return mean_of(values, confidence, bounds) | {
        "count": count,
        "median": median,
        "median_ci": values[[outside - 1, -outside]].tolist() if outside else None,
        "quartiles": [low, high],
        "range": values[[0, -1]].tolist(),
    }


def differences(samples: Sequence[FloatArray]) -> FloatArray:
    """(sample, sample): p-values that one tends to be lower, adjusted for all pairs (Holm 1979).

    The test is Brunner and Munzel's (2000), which allows the spreads to differ. Samples that are
    small, or do not overlap, take Mann and Whitney's, and a constant takes the sign test.
    """
    from scipy.stats import binomtest, brunnermunzel, mannwhitneyu

    def tested(a: FloatArray, b: FloatArray) -> float:
        if min(len(a), len(b)) < 2 or not np.ptp(np.append(a, b)):
            return 1.0
        if not (np.ptp(a) and np.ptp(b)):
            gaps = a - b[0] if np.ptp(a) else b - a[0]
            return float(binomtest(int(np.sum(gaps > 0)), int(np.count_nonzero(gaps))).pvalue)
        is_apart = a.max() < b.min() or b.max() < a.min()
        test = mannwhitneyu if is_apart or min(len(a), len(b)) < 10 else brunnermunzel
        return float(test(a, b).pvalue)

    pairs = np.triu_indices(len(samples), 1)
    raw = np.array([tested(*pair) for pair in itertools.combinations(samples, 2)])
    order, adjusted = raw.argsort(), np.ones((len(samples),) * 2)
    rising = np.maximum.accumulate(raw[order] * np.arange(len(raw), 0, -1)).clip(max=1)
    adjusted[pairs[0][order], pairs[1][order]] = adjusted[pairs[1][order], pairs[0][order]] = rising
    return adjusted
