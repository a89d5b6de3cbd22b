"""The effects of treatments in a field, and how precise other layouts would make them.

They are estimated under MINQUE's own prior: by ordinary least squares for the identity, and else
by generalised least squares. That is L y for some matrix L, whose covariance is L V L' with the
estimated V. It is linear in the components, and so as free of bias as they are.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import cho_factor, cho_solve

from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.stats.independent import Z_95
from compexp_dist.variogram.layout import Layout

_RANDOMISATIONS = (3, 200)  # The fewest and the most of each layout.
_WORK = 2e9  # This bounds the multiplications for all of them.


@dataclass(frozen=True, eq=False)
class Trial:
    layout: Layout
    gamma: FloatArray
    prior: FloatArray | None  # None is the identity.

    @property
    def _treatments(self) -> IntArray:
        assert self.layout.treatments is not None
        return self.layout.treatments

    @cached_property
    def _replicates(self) -> IntArray:
        return np.bincount(self._treatments)

    @cached_property
    def _covariance(self) -> sparse.csr_array:
        return self.layout.matrix(self.gamma)

    @cached_property
    def _prior_factor(self) -> tuple[FloatArray, bool] | None:
        return None if self.prior is None else cho_factor(self.layout.matrix(self.prior).toarray())

    def _weights(self, treatments: IntArray) -> FloatArray | None:
        """L', as (plot, treatment), or None if this layout confounds treatments with the trend."""
        count = len(self._replicates)
        columns = np.hstack([np.eye(count)[treatments], self.layout.slopes])
        weighted = cho_solve(self._prior_factor, columns) if self._prior_factor else columns
        information = columns.T @ weighted
        if np.linalg.cond(information) > 1e12:
            return None
        return np.asarray(weighted @ np.linalg.inv(information)[:, :count])

    def effects(self, yields: FloatArray, names: Sequence[str]) -> Json:
        """Each treatment's mean at the middle of the field, and that less the mean of them all."""
        weights = self._weights(self._treatments)
        if weights is None:
            raise InputError("the treatments cannot be told from the trend; leave out --trend")
        means = yields[0] + (yields - yields[0]) @ weights
        covariance = weights.T @ (self._covariance @ weights)
        centring = np.eye(len(names)) - 1 / len(names)
        of_effects = (centring @ covariance @ centring).diagonal()
        treatments = {
            name: {
                "plots": int(self._replicates[k]),
                "mean": float(means[k]),
                "mean_standard_error": _root(covariance[k, k]),
                "effect": float(means[k] - means.mean()),
                "standard_error": _root(of_effects[k]),
            }
            for k, name in enumerate(names)
        }
        return {"treatments": treatments, "treatment_covariance": covariance.tolist()}

    def _difference_loadings(self, treatments: IntArray) -> FloatArray | None:
        """What each component adds to the variance of a difference, on average over all pairs."""
        weights = self._weights(treatments)
        if weights is None:
            return None
        centred = weights - weights.mean(axis=1, keepdims=True)
        traces = np.array([(centred * (v @ centred)).sum() for v in self.layout.matrices])
        return np.asarray(2 * traces / (weights.shape[1] - 1))

    def layouts(self, gamma_covariance: FloatArray) -> Json:
        """The standard error of a difference under this layout and others of the same plots.

        Its 95% interval comes from the error of the components.
        """
        layouts: Json = {}
        for name, arrangements in [("this", iter([self._treatments])), *self._other_layouts()]:
            defined = [
                one for one in map(self._difference_loadings, arrangements) if one is not None
            ]
            if not defined:
                continue
            loadings = np.mean(defined, axis=0)
            variance = float(loadings @ self.gamma)
            error = _root(loadings @ gamma_covariance @ loadings)
            ci = None
            if error is not None:
                ci = [math.sqrt(max(variance + z * error, 0)) for z in (-Z_95, Z_95)]
            layouts[name] = {"standard_error": _root(variance), "ci": ci}
        actual = layouts["this"]["standard_error"]
        for layout in layouts.values():
            # A variance that may as well be 0 would give any ratio.
            is_known = actual and layout["ci"] and layout["ci"][0]
            layout["efficiency"] = (actual / layout["standard_error"]) ** 2 if is_known else None
        return layouts

    def _other_layouts(self) -> Iterator[tuple[str, Iterator[IntArray]]]:
        """Each keeps the number of plots of every treatment."""
        count, plots = len(self._replicates), self.layout.plots
        work = plots * count * (count + (0 if self.prior is None else plots)) + 1e4 * plots
        draws = range(int(np.clip(_WORK / work, *_RANDOMISATIONS)))
        random = np.random.default_rng(0)
        yield "randomised", (random.permutation(self._treatments) for _ in draws)

        rows, columns = np.nonzero(self.layout.present)
        height = max(round(math.sqrt(count * self.layout.spacing[1] / self.layout.spacing[0])), 1)
        paths = {
            "blocks_along_rows": _winding(rows, columns),
            "blocks_along_columns": _winding(columns, rows),
            "compact_blocks": _winding(rows // height, columns),
        }
        for name, path in paths.items():
            yield name, map(self._in_blocks, [path] * len(draws), itertools.repeat(random))

        diagonals = (columns + round(math.sqrt(count)) * rows) % count
        systematic = np.empty(plots, np.int64)
        systematic[diagonals.argsort(kind="stable")] = np.sort(self._treatments)
        yield "systematic", iter([systematic])

    def _in_blocks(self, path: IntArray, random: np.random.Generator) -> IntArray:
        """Blocks follow one another along a path. Each has every treatment that has plots left."""
        blocks = [np.flatnonzero(self._replicates > n) for n in range(self._replicates.max())]
        treatments = np.empty(len(path), np.int64)
        treatments[path] = np.concatenate([random.permutation(block) for block in blocks])
        return treatments


def _winding(strips: IntArray, along: IntArray) -> IntArray:
    """The plots in the order of a path that goes up one strip and down the next."""
    return np.asarray(np.lexsort([np.where(strips % 2, -along, along), strips]))


def _root(variance: float) -> float | None:
    return math.sqrt(variance) if variance >= 0 else None
