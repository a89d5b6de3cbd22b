"""A linear model's columns at any points, and the two criteria of a design for it.

A number is scaled to run from -1 to 1, and a category has contrasts. With X the columns at n runs,
and p of them, `d_optimal` is det(X'X / n)^(1/p). `i_optimal` is the variance of a prediction,
averaged over the region, in units of a run's own.
"""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.designs.linear_models.candidates import Group, groups_of
from compexp_dist.designs.region import Region
from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.regression.terms import MOST_POWER, Model, Term, contrasts, terms_of
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.space.distributions import Distributed

MODEL_CRITERIA = ("d_optimal", "i_optimal")
MOST_COEFFICIENTS = 1000
_DEPENDENT = 1e-11  # A column is a sum of earlier ones if they leave so little of its mean square.


@dataclass(frozen=True, eq=False)
class LinearModel:
    space: Space
    model: Model
    region: Region | None

    @cached_property
    def terms(self) -> list[Term]:
        space = self.space
        space.refuse(lambda one: isinstance(one, Distributed), "a linear model", "give a range")
        degrees = np.where(space.levels, space.levels - 1, MOST_POWER)
        degrees[space.categories > 0] = 1
        return terms_of(self.model, space.names, degrees.tolist())

    @cached_property
    def all_columns(self) -> IntArray:
        """Each column's power of a number, or contrast of a category from 1, or else 0."""
        columns: list[tuple[int, ...]] = []
        for term in [(), *self.terms]:
            powers = Counter(term)
            choices = [
                range(1, levels) if levels and powers[k] else [powers[k]]
                for k, levels in enumerate(self.space.categories.tolist())
            ]
            columns += itertools.islice(itertools.product(*choices), MOST_COEFFICIENTS)
        if len(columns) > MOST_COEFFICIENTS:
            raise InputError(f"the model has over {MOST_COEFFICIENTS:,} coefficients; use fewer")
        return np.array(columns)

    @cached_property
    def groups(self) -> list[Group]:
        degrees = [max(term.count(k) for term in self.terms) for k in range(len(self.space))]
        return groups_of(self.space, degrees, self.region)

    def _part(self, columns: Sequence[int], points: FloatArray) -> FloatArray:
        """What these factors contribute to each of `all_columns`, as (point, column)."""
        part = np.ones((len(points), len(self.all_columns)))
        for k, unit in zip(columns, points.T, strict=True):
            factor, orders = self.space.factors[k], self.all_columns[:, k]
            if isinstance(factor, Category):
                basis = np.column_stack([np.ones(factor.levels), contrasts(factor.levels)])
                part *= basis[factor.level_at(unit)][:, orders]
            else:
                part *= np.vander(2 * unit - 1, orders.max() + 1, increasing=True)[:, orders]
        return part

    @cached_property
    def _all_moments(self) -> FloatArray:
        moments = np.ones((len(self.all_columns),) * 2)
        for group in self.groups:
            part = self._part(group.columns, group.nodes)
            moments *= part.T * group.weights @ part
        return moments

    @cached_property
    def kept(self) -> list[int]:
        """The columns that are no sums of earlier ones in the region, as some are in a mixture."""
        left, kept = self._all_moments.copy(), []
        for j, mean_square in enumerate(self._all_moments.diagonal()):
            if left[j, j] > _DEPENDENT * mean_square:
                left -= np.outer(left[j], left[j] / left[j, j])
                kept.append(j)
        return kept

    @cached_property
    def moments(self) -> FloatArray:
        """The mean over the region of the product of each two columns."""
        return np.ascontiguousarray(self._all_moments[np.ix_(self.kept, self.kept)])

    def part(self, columns: Sequence[int], points: FloatArray) -> FloatArray:
        return self._part(columns, points)[:, self.kept]

    def matrix(self, design: FloatArray) -> FloatArray:
        return self.part(range(len(self.space)), design)

    def criteria(self, matrix: FloatArray) -> dict[str, float]:
        """Both are NaN if the runs cannot estimate the model."""
        runs, width = matrix.shape
        eigenvalues, vectors = np.linalg.eigh(matrix.T @ matrix)
        if eigenvalues[0] <= 1e-13 * eigenvalues[-1]:
            return dict.fromkeys(MODEL_CRITERIA, np.nan)
        variances = (self.moments @ vectors * vectors).sum(axis=0) / eigenvalues
        return {
            "d_optimal": float(np.exp(np.log(eigenvalues).sum() / width) / runs),
            "i_optimal": float(variances.sum()),
        }
