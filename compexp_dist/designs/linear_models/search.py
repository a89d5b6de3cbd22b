"""One start of the search for the design that is best for a linear model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.compiled.random import stream
from compexp_dist.criteria.catalogue import merit
from compexp_dist.designs.linear_models.exchange import State, Tables, sweep
from compexp_dist.designs.linear_models.information import LinearModel
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import StartResult
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.regression.terms import Model, name_of

_WARM_CHECKS = 4
_MOST_COLD_SWEEPS = 8
_HOTTEST, _COLDEST = 0.07, 0.012
_RIDGE = 1e-6  # This share of the region's moments is added to X'X, which may begin singular.


@dataclass(frozen=True, eq=False)
class ModelPlan:
    """The plan of a start, with all that a stage asks of a `SearchPlan`."""

    problem: Problem
    terms: Model
    sweeps: int

    packing = None
    checks = _WARM_CHECKS + 1
    is_all_kernel = True
    construction_seconds = 0.0

    @cached_property
    def model(self) -> LinearModel:
        return LinearModel(self.problem.space, self.terms, self.problem.region)

    @property
    def sweep_seconds(self) -> float:
        width = len(self.model.all_columns)
        return self.problem.points * self.problem.factors * (1e-7 + 3e-10 * width**2)

    @property
    def seconds(self) -> float:
        return 1e-3 + (self.sweeps + 4 * _MOST_COLD_SWEEPS) * self.sweep_seconds

    @property
    def memory(self) -> float:
        width = len(self.model.all_columns)
        return 8.0 * width * (8 * width + self.problem.total * self.problem.factors + 5000)

    def check(self) -> None:
        """Refuse too few runs."""
        problem, width = self.problem, len(self.model.kept)
        known = int(np.linalg.matrix_rank(self._existing_rows)) if problem.fixed_runs else 0
        if problem.points < width - known:
            existing = f", of which the existing runs can estimate {known}" if known else ""
            raise InputError(
                f"the model has {counted(width, 'coefficient')}{existing}, so it needs at least "
                f"{width - known} runs, not {problem.points}; add runs, or leave out terms"
            )

    @cached_property
    def _existing_rows(self) -> FloatArray:
        return self.model.matrix(self.problem.existing)

    @cached_property
    def _tables(self) -> Tables:
        model = self.model
        parts = [model.part(group.columns, group.points) for group in model.groups]
        depends = np.array([(part != 1).any(axis=0) for part in parts])
        return Tables(
            np.ascontiguousarray(np.vstack(parts)),
            np.cumsum([0, *map(len, parts)]),
            np.array([group.coarse for group in model.groups]),
            np.argsort(~depends, axis=1, kind="stable"),
            depends.sum(axis=1),
        )

    def run(
        self,
        random: np.random.Generator,
        origin: FloatArray | None = None,
        constructed: FloatArray | None = None,
    ) -> StartResult:
        tables, criterion = self._tables, self.problem.criterion
        shape = self.problem.points, len(tables.coarse)
        chosen = tables.firsts[:-1] + random.integers(tables.coarse, size=shape)
        words = stream(int(random.integers(2**62)))
        warm = np.array_split(np.geomspace(_HOTTEST, _COLDEST, self.sweeps), _WARM_CHECKS)
        rows, designs, values = self._rows(chosen), [], []
        for temperatures in [*warm, np.zeros(_MOST_COLD_SWEEPS)]:
            sweep(tables, self._state(chosen, rows), temperatures, words)
            rows = self._rows(chosen)
            designs.append(chosen.copy())
            values.append(self.model.criteria(rows)[criterion])
        scores = merit(criterion, np.array(values))
        best_so_far = [int(scores[: check + 1].argmax()) for check in range(len(scores))]
        return StartResult(self._points(designs[best_so_far[-1]]), np.take(values, best_so_far), 0)

    def _rows(self, chosen: IntArray) -> FloatArray:
        return np.vstack([self._existing_rows, self._tables.parts[chosen].prod(axis=1)])

    def _state(self, chosen: IntArray, rows: FloatArray) -> State:
        """A state is made anew at each check, so that rounding errors do not build up."""
        moments = self.model.moments
        inverse = np.linalg.inv(rows.T @ rows + _RIDGE * moments)
        matrices = [inverse]
        if self.problem.criterion == "i_optimal":
            matrices.append(inverse @ moments @ inverse)
        return State.of(chosen, np.array(matrices), float((inverse * moments).sum()))

    def _points(self, chosen: IntArray) -> FloatArray:
        points = np.empty((len(chosen), self.problem.factors))
        for group, candidates in zip(
            self.model.groups, (chosen - self._tables.firsts[:-1]).T, strict=True
        ):
            points[:, group.columns] = group.points[candidates]
        return points

    def described(self, design: FloatArray | None) -> Json:
        """The model, and how good this design is for it, with the existing runs first."""
        model = self.model
        described: Json = {
            "terms": [name_of(term, model.space.names) for term in model.terms],
            "coefficients": len(model.kept),
        }
        if design is None:
            return described
        criteria = model.criteria(model.matrix(design))
        old_runs = len(np.unique(self.problem.existing, axis=0))
        repeats = self.problem.points + old_runs - len(np.unique(design, axis=0))
        return (
            described | {name: finite(one) for name, one in criteria.items()} | {"repeats": repeats}
        )
