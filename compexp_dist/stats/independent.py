"""Intervals and tests from independent replicates."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import bdtr, stdtrit

from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray

Bounds = tuple[float, float]  # The least and the greatest value that a quantity can take.
ANY = (-math.inf, math.inf)
NOT_NEGATIVE = (0.0, math.inf)
Z_95 = 1.96  # The half-width of a 95% normal interval, in standard errors.

_POWERS = 5  # The powers 0 to 4 of the errors.
_MAX_SQUARABLE = 1e150  # The square of a larger value may overflow.
_MIN_BRUNNER_MUNZEL_SIZE = 10


def _student_interval(
    mean: float, term_variance: float, count: int, confidence: float, bounds: Bounds
) -> list[float] | None:
    """Student's interval for a mean of `count` terms, whose variance has the divisor `count`."""
    if count < 2:
        return None
    standard_error = math.sqrt(max(term_variance, 0) / (count - 1))
    half_width = stdtrit(count - 1, (1 + confidence) / 2) * standard_error
    return [float(np.clip(end, *bounds)) for end in (mean - half_width, mean + half_width)]


def _mean_with_interval(values: FloatArray, confidence: float, bounds: Bounds = ANY) -> Json:
    mean = float(values.mean())
    ci = _student_interval(mean, float(values.var()), len(values), confidence, bounds)
    return {"mean": mean, "ci": ci}


@dataclass
class Errors:
    """The sums of the powers 0 to 4 of an estimator's errors, so that no error need be kept."""

    squares: Bounds = NOT_NEGATIVE  # They clip the intervals of the variance and of the MSE.
    sums: FloatArray = field(default_factory=lambda: np.zeros(_POWERS))

    def add(self, errors: FloatArray) -> None:
        self.sums += np.vander(errors, _POWERS, increasing=True).sum(axis=0)

    def summary(self, confidence: float) -> Json:
        """The bias, the variance and the mean squared error. It needs at least two errors.

        Each is a mean over the errors, and its interval comes from the variance of its terms.
        """
        count = int(self.sums[0])
        _, bias, mse, third_moment, fourth_moment = map(float, self.sums / count)
        variance = mse - bias**2
        central_fourth = fourth_moment - 4 * bias * third_moment + 6 * bias**2 * mse - 3 * bias**4

        def with_interval(mean: float, term_variance: float, bounds: Bounds) -> Json:
            ci = _student_interval(mean, term_variance, count, confidence, bounds)
            return {"mean": mean, "ci": ci}

        sample_variance = variance * count / (count - 1)
        return {
            "bias": with_interval(bias, variance, ANY),
            "variance": with_interval(sample_variance, central_fourth - variance**2, self.squares),
            "mse": with_interval(mse, fourth_moment - mse**2, self.squares),
        }


def mean_and_variance(values: FloatArray, confidence: float) -> Json | None:
    """The mean and the variance, each with its interval. None for too few values, or huge ones."""
    if len(values) < 2 or not np.abs(values).max() < _MAX_SQUARABLE:
        return None
    scale = float(values.std()) or 1.0
    standardised = Errors()
    standardised.add((values - values.mean()) / scale)
    variance = standardised.summary(confidence)["variance"]
    return _mean_with_interval(values, confidence) | {
        "variance": variance["mean"] * scale**2,
        "variance_ci": [end * scale**2 for end in variance["ci"]],
    }


def distribution(values: FloatArray, confidence: float, bounds: Bounds = ANY) -> Json | None:
    """The mean, median, quartiles and range of the finite values, or None if there are none.

    `ci` is the interval of the mean.
    """
    ordered = np.sort(values[np.isfinite(values)])
    if len(ordered) == 0:
        return None
    lower_quartile, median, upper_quartile = np.percentile(ordered, [25, 50, 75]).tolist()
    return _mean_with_interval(ordered, confidence, bounds) | {
        "count": len(ordered),
        "median": median,
        "median_ci": _median_interval(ordered, confidence),
        "quartiles": [lower_quartile, upper_quartile],
        "range": ordered[[0, -1]].tolist(),
    }


def _median_interval(ordered: FloatArray, confidence: float) -> list[float] | None:
    """Two order statistics that enclose the median under any law. None if the values are too few.

    The number of values below the median is binomial, which gives their rank from either end.
    """
    count = len(ordered)
    rank = int((bdtr(np.arange(count), count, 0.5) <= (1 - confidence) / 2).sum())
    if rank == 0:
        return None
    return [float(ordered[rank - 1]), float(ordered[-rank])]


def differences(samples: Sequence[FloatArray]) -> FloatArray:
    """The p-values that one of two samples tends to be lower, as a (sample, sample) matrix.

    They are adjusted for the number of pairs.
    """
    p_values = np.array([_p_value(a, b) for a, b in itertools.combinations(samples, 2)])
    adjusted = _holm_adjusted(p_values)
    rows, columns = np.triu_indices(len(samples), 1)
    matrix = np.ones((len(samples), len(samples)))
    matrix[rows, columns] = adjusted
    matrix[columns, rows] = adjusted
    return matrix


def _p_value(a: FloatArray, b: FloatArray) -> float:
    """The two-sided p-value that one sample tends to be lower than the other.

    The test is Brunner and Munzel's (2000), which allows the spreads to differ. Samples that are
    small, or do not overlap, take Mann and Whitney's, and a constant takes the sign test.
    """
    from scipy.stats import binomtest, brunnermunzel, mannwhitneyu

    smaller_size = min(len(a), len(b))
    if smaller_size < 2 or np.ptp(np.append(a, b)) == 0:
        return 1.0
    if np.ptp(a) == 0 or np.ptp(b) == 0:
        gaps = b - a[0] if np.ptp(a) == 0 else a - b[0]
        return float(binomtest(int(np.sum(gaps > 0)), int(np.count_nonzero(gaps))).pvalue)
    are_apart = a.max() < b.min() or b.max() < a.min()
    if are_apart or smaller_size < _MIN_BRUNNER_MUNZEL_SIZE:
        return float(mannwhitneyu(a, b).pvalue)
    return float(brunnermunzel(a, b).pvalue)


def _holm_adjusted(p_values: FloatArray) -> FloatArray:
    """Holm's (1979) adjustment: the least of n p-values is multiplied by n, the next by n - 1..."""
    order = p_values.argsort()
    multiplied = p_values[order] * np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(multiplied).clip(max=1)
    return adjusted
