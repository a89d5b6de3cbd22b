"""What `rank_by` may be: each criterion of a batch of arrays, and what it costs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.criteria.correlation import factored
from compexp_dist.criteria.imse import imse
from compexp_dist.designs.orthogonal.aberration import word_lengths
from compexp_dist.designs.orthogonal.entropy import LAPACK_FROM_RUNS, entropy
from compexp_dist.designs.orthogonal.general.patterns import d_efficiencies, d_efficiency_seconds
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays, ArraySpec
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.eise.robustness import efficiencies
from compexp_dist.surrogates.eise.scorer import EiseScorer

_EISE_BATCH = 256


@dataclass(frozen=True)
class Scoring:
    """A criterion and its settings. One that depends on theta gives a ranking for each theta."""

    rank_by: str
    thetas: tuple[float, ...]
    strength: int
    interactions: bool = False  # Whether the model of the D-efficiency has those of two factors.

    @property
    def rankings(self) -> Sequence[float | None]:
        """The theta of each ranking."""
        return self.thetas if self.rank_by in ("entropy", "eise", "imse") else [None]

    def keys(self, spec: ArraySpec) -> int:
        """How many numbers an array's merit has."""
        return spec.factors if self.rank_by == "aberration" else 1

    def __call__(self, arrays: Arrays, scorer: EiseScorer | None) -> tuple[FloatArray, FloatArray]:
        """The values, (array, ranking), and the merits, (array, ranking, key): larger is better."""
        if self.rank_by == "aberration":
            # Its value is the number of the shortest words that the strength allows.
            words = word_lengths(arrays).astype(np.float64)
            shortest = min(self.strength, words.shape[1] - 1)
            return words[:, [shortest]], -words[:, None]

        if self.rank_by == "d_efficiency":
            columns = arrays.distinct_columns
            tables = columns.levels[columns.indices]  # (array, factor, run)
            values = d_efficiencies(tables, arrays.spec.levels, self.interactions)[:, None]
            merits = values
        elif self.rank_by == "mindist":
            values = spacing(arrays).mindist[:, None]
            merits = values
        elif self.rank_by == "entropy":
            values = np.column_stack([entropy(arrays, theta) for theta in self.thetas])
            merits = values
        elif scorer is None:
            values = np.array([self.imses(arrays.points(i)) for i in range(len(arrays))])
            merits = -np.log(values)
        else:
            values = _eises(arrays, scorer)
            merits = eise_merits(values, scorer)
        return values, merits[:, :, None]

    def imses(self, points: FloatArray) -> list[float]:
        """The IMSE of one design at each theta."""
        return [imse(points, theta, factored(points, theta)) for theta in self.thetas]

    def efficiencies(self, values: FloatArray, runs: int) -> FloatArray:
        """The efficiencies of (array, theta) values. An entropy's is that of det(R)^(1/N)."""
        if self.rank_by == "entropy":
            return efficiencies(np.exp(-values / runs), 0.0)
        return efficiencies(values, 1e-300)

    def seconds(self, spec: ArraySpec) -> float:
        """The time to score one array. It leaves out `eise`, whose cost depends on the method."""
        runs, factors = spec.runs, spec.factors
        entropy_seconds = 1e-6 + (runs + 16) ** 2 * (runs + 12 * factors) * 7e-12
        if runs > LAPACK_FROM_RUNS:
            entropy_seconds += runs**2 * 1e-8
        seconds_per_ranking = {
            "entropy": entropy_seconds,
            "imse": imse_seconds(runs, factors),
            "mindist": 1e-7 + runs * factors * 1.2e-9,
            "aberration": 3e-7 + runs * (factors + 4) * 1e-9,
            "d_efficiency": d_efficiency_seconds(runs, spec.levels, self.interactions),
            "eise": 0.0,
        }
        return 2e-7 + len(self.rankings) * seconds_per_ranking[self.rank_by]


def imse_seconds(runs: int, factors: int) -> float:
    return 1e-4 + 4e-5 * factors + runs**2 * (2e-8 + 6e-9 * factors) + 3e-11 * runs**3


def eise_merits(values: FloatArray, scorer: EiseScorer) -> FloatArray:
    """Merits that tie where the values agree to six digits, as far as the expansion is good."""
    return np.asarray(-np.log(np.maximum(values, scorer.noise)) / 100)


def _eises(arrays: Arrays, scorer: EiseScorer) -> FloatArray:
    """The EISE of each (array, theta)."""
    batches = []
    for start in range(0, len(arrays), _EISE_BATCH):
        stop = min(start + _EISE_BATCH, len(arrays))
        batches.append(scorer([(arrays.points(i), arrays.runs(i)) for i in range(start, stop)]))
    return np.vstack(batches)
