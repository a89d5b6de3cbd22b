"""Standard problems of reliability. Each fails where its function is negative.

Those named RP are from the Black-box Reliability Challenge (Rozsas and Slobbe 2019). The
four-branch system and the oscillator are as in Echard, Gayton and Lemaire (2011), and the sum of
lognormals is Rackwitz's (2001). `python -m benchmarks.reliability_problems` computes the
probabilities, by plain importance sampling of the functions themselves. Those of RP28 and RP14 are
more exact, since one of their factors was integrated out.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp, ndtr

from compexp_dist.ndarrays import FloatArray

_ROOT_2 = math.sqrt(2)


class Problem(NamedTuple):
    function: Callable[..., FloatArray]  # It takes a column for each factor.
    laws: list  # Frozen distributions of SciPy.
    probability: float
    budget: int

    def __call__(self, values: FloatArray) -> FloatArray:
        return self.function(*values.T)

    def at_scores(self, scores: FloatArray) -> FloatArray:
        pairs = zip(self.laws, scores.T, strict=True)
        return self.function(*(law.isf(ndtr(-column)) for law, column in pairs))


def _lognormal(mean: float, sd: float):
    variance = math.log1p((sd / mean) ** 2)
    return stats.lognorm(math.sqrt(variance), scale=mean * math.exp(-variance / 2))


def _gumbel(mean: float, sd: float):
    scale = sd * math.sqrt(6) / math.pi
    return stats.gumbel_r(mean - np.euler_gamma * scale, scale)


def _normals(count: int) -> list:
    return [stats.norm(0, 1)] * count


def four_branch(a, b):
    curved = 3 + 0.1 * (a - b) ** 2 - np.abs(a + b) / _ROOT_2
    return np.minimum(curved, 6 / _ROOT_2 - np.abs(a - b))


def oscillator(mass, c1, c2, r, force, duration):
    omega = np.sqrt((c1 + c2) / mass)
    return 3 * r - np.abs(2 * force / (mass * omega**2) * np.sin(omega * duration / 2))


def rp8(x1, x2, x3, x4, x5, x6):
    return x1 + 2 * x2 + 2 * x3 + x4 - 5 * x5 - 5 * x6


def rp14(x1, x2, x3, x4, x5):
    return x1 - 32 / (np.pi * x2**3) * np.sqrt(x3**2 * x4**2 / 16 + x5**2)


def rp22(a, b):
    return 2.5 - (a + b) / _ROOT_2 + 0.1 * (a - b) ** 2


def rp28(a, b):
    return a * b - 146.14


def rp33(a, b, c):
    return np.minimum(3 * math.sqrt(3) - a - b - c, 3 - c)


def rp35(a, b):
    return np.minimum(2 - b + np.exp(-0.1 * a**2) + (0.2 * a) ** 4, 4.5 - a * b)


def rp38(x1, x2, x3, x4, x5, x6, x7):
    above = x4**2 - 4 * x5 * x6 * x7**2 + x4 * (x6 + 4 * x5 + 2 * x6 * x7)
    return 15.59e4 - x1 * x2**3 / (2 * x3**3) * above / (x4 * x5 * (x4 + x6 + 2 * x6 * x7))


def rp53(a, b):
    return np.sin(2.5 * a) + 2 - (a**2 + 4) * (b - 1) / 20


def rp54(*x):
    return sum(x) - 8.951


def rp89(a, b):
    return np.minimum(8 - a**2 - b, 6 - a / 5 - b)


def rp107(*x):
    return 5 * math.sqrt(10) - sum(x)


def rp111(a, b):
    return 12.5 - np.abs(a * b)


def lognormal_sum(*x):
    return len(x) + 0.6 * math.sqrt(len(x)) - sum(x)


_OSCILLATOR = [(1, 0.05), (1, 0.1), (0.1, 0.01), (0.5, 0.05), (1, 0.2), (1, 0.2)]
_RP14 = [
    *(stats.uniform(70, 10), stats.norm(39, 0.1), _gumbel(1500, 350)),
    *(stats.norm(400, 0.1), stats.norm(250_000, 35_000)),
]
_RP8 = [*[_lognormal(120, 12)] * 4, _lognormal(50, 10), _lognormal(40, 8)]
_RP38 = [stats.norm(mean, mean / 10) for mean in (350, 50.8, 3.81, 173, 9.38, 33.1, 0.036)]

# The method's constants were set on these, with other seeds.
TUNED = {
    "four_branch": Problem(four_branch, _normals(2), 4.4591e-3, 64),
    "oscillator": Problem(oscillator, [stats.norm(*law) for law in _OSCILLATOR], 2.8594e-2, 40),
    "rp28": Problem(rp28, [stats.norm(78_064, 11_710), stats.norm(0.0104, 0.00156)], 1.4533e-7, 30),
    "rp14": Problem(rp14, _RP14, 7.7276e-4, 42),
    "rp35": Problem(rp35, _normals(2), 3.4797e-3, 64),
    "rp111": Problem(rp111, _normals(2), 8.0344e-7, 64),
    "rp54": Problem(rp54, [stats.expon()] * 20, stats.gamma.cdf(8.951, 20), 64),
}
HELD_OUT = {
    "rp8": Problem(rp8, _RP8, 7.8969e-4, 40),
    "rp22": Problem(rp22, _normals(2), 4.2073e-3, 24),
    "rp33": Problem(rp33, _normals(3), 2.5784e-3, 62),
    "rp38": Problem(rp38, _RP38, 8.0454e-3, 54),
    "rp53": Problem(rp53, [stats.norm(1.5, 1), stats.norm(2.5, 1)], 3.1330e-2, 48),
    "rp89": Problem(rp89, _normals(2), 5.4707e-3, 48),
    "rp107": Problem(rp107, _normals(10), ndtr(-5), 40),
    "lognormal_sum": Problem(lognormal_sum, [_lognormal(1, 0.2)] * 40, 1.9826e-3, 112),
}


def sampled_probability(problem: Problem, blocks: int = 16) -> tuple[float, float]:
    """The probability and its standard error. The proposal is wide for two or three factors, and
    else is moved to the failures by the cross-entropy method."""
    random, factors = np.random.default_rng(0), len(problem.laws)
    centre, sd = np.zeros(factors), math.sqrt(1 + 8 / factors) if factors < 8 else 1.0
    for _ in range(8 if factors > 3 else 0):
        scores = centre + random.standard_normal((20_000, factors))
        values = problem.at_scores(scores)
        worst = scores[values <= max(np.quantile(values, 0.1), 0)]
        log_weights = -worst @ centre
        centre = np.exp(log_weights - logsumexp(log_weights)) @ worst
    means = []
    for _ in range(blocks):
        normals = stats.norm.ppf(stats.qmc.Sobol(factors, rng=random).random(1 << 18).clip(1e-12))
        scores = centre + sd * normals
        weights = sd**factors * np.exp((np.square(normals) - np.square(scores)).sum(axis=1) / 2)
        means.append(np.mean(weights * (problem.at_scores(scores.clip(-8, 8)) < 0)))
    return float(np.mean(means)), float(stats.sem(means))


if __name__ == "__main__":
    for name, problem in (TUNED | HELD_OUT).items():
        probability, error = sampled_probability(problem)
        print(f"{name}: {probability:.4e}, with an error of {error / probability:.3%}")
