"""Correlations between factors, as a Gaussian copula.

A value's *normal score* is the standard normal quantile of its cumulative probability. Under the
copula the scores are jointly normal, and each factor keeps its own distribution.
"""

import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray

_LEAST_VARIANCE = 1e-9  # Of any combination of the scores, whose weights have length 1.


class Correlation(NamedTuple):
    """Each pair of these factors has this correlation."""

    factors: tuple[str, ...]
    value: float


@dataclass(frozen=True)
class Copula:
    """Correlations by the factors' names, so that they also serve a space that has lost some."""

    correlations: tuple[Correlation, ...]

    @classmethod
    def of(cls, correlations: Iterable[Correlation]) -> Self:
        """Raises InputError unless some law has these correlations."""
        copula = cls(tuple(correlations))
        copula._check_pairs()
        copula._check_definite()
        return copula

    @classmethod
    def of_keys(cls, keys: Iterable[Mapping[str, Any]]) -> Self:
        return cls(tuple(Correlation(tuple(one["factors"]), one["value"]) for one in keys))

    @property
    def keys(self) -> list[dict[str, Any]]:
        """The correlations as a job has them."""
        return [{"factors": list(names), "value": value} for names, value in self.correlations]

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for one in self.correlations for name in one.factors))

    def among(self, names: Collection[str]) -> Self | None:
        """The copula of only these factors, or None if they are independent."""
        return self.renamed({name: name for name in names})

    def renamed(self, new_names: Mapping[str, str]) -> Self | None:
        """The copula of the factors that have a new name, or None if they are independent."""
        kept = []
        for names, value in self.correlations:
            renamed = tuple(new_names[name] for name in names if name in new_names)
            if len(renamed) > 1 and value:
                kept.append(Correlation(renamed, value))
        return type(self)(tuple(kept)) if kept else None

    def matrix(self, names: Sequence[str]) -> FloatArray:
        """The correlation matrix of these factors' scores."""
        column_of = {name: column for column, name in enumerate(names)}
        matrix = np.zeros((len(names), len(names)))
        for factors, value in self.correlations:
            columns = [column_of[name] for name in factors if name in column_of]
            matrix[np.ix_(columns, columns)] = value
        np.fill_diagonal(matrix, 1.0)
        return matrix

    def given(
        self, names: Sequence[str], known_scores: Mapping[str, float]
    ) -> tuple[FloatArray, FloatArray]:
        """The mean and the covariance of these factors' scores, once those of others are known."""
        count = len(names)
        matrix = self.matrix([*names, *known_scores])
        slopes = np.linalg.solve(matrix[count:, count:], matrix[count:, :count]).T
        mean = slopes @ np.array(list(known_scores.values()), np.float64)
        return mean, matrix[:count, :count] - slopes @ matrix[count:, :count]

    def _check_pairs(self) -> None:
        values: dict[frozenset[str], float] = {}
        for names, value in self.correlations:
            for first, second in itertools.combinations(names, 2):
                if first == second:
                    raise InputError(f"{first} is named twice in one correlation")
                if (earlier := values.setdefault(frozenset((first, second)), value)) != value:
                    raise InputError(
                        f"{first} and {second} have two correlations, {earlier:g} and {value:g}; "
                        "give each pair one"
                    )

    def _least_variance(self, names: Sequence[str]) -> float:
        return float(np.linalg.eigvalsh(self.matrix(names))[0])

    def _check_definite(self) -> None:
        least = self._least_variance(self.names)
        if least >= _LEAST_VARIANCE:
            return
        if least > -_LEAST_VARIANCE:
            tied = join_names(self._fewest_below(_LEAST_VARIANCE))
            raise InputError(
                f"those between {tied} make each follow from the others; weaken one, or make one "
                "of these factors a derived value"
            )
        conflicting = self._fewest_below(-_LEAST_VARIANCE)
        text = f"no law has those between {join_names(conflicting)}, which contradict each other"
        pairs = itertools.combinations(conflicting, 2)
        unstated = next((pair for pair in pairs if not self.among(pair)), None)
        if unstated:
            raise InputError(
                f"{text}; weaken one, or give one to {' and '.join(unstated)}, which now have 0"
            )
        raise InputError(f"{text}; weaken one")

    def _fewest_below(self, variance: float) -> list[str]:
        """Factors of which a combination has less variance, and of which none can be spared."""
        names = self.names
        for name in reversed(self.names):
            others = [other for other in names if other != name]
            if self._least_variance(others) < variance:
                names = others
        return names


def symmetric_root(covariance: FloatArray) -> FloatArray:
    """The square root that keeps each score nearest to the independent one that it stands for."""
    variances, directions = np.linalg.eigh(covariance)
    return np.asarray(directions * np.sqrt(variances.clip(0)) @ directions.T)
