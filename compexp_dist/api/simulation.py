"""A simulator's runs, with their results."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.api.design import Design
from compexp_dist.api.views import Viewed
from compexp_dist.dataset import Dataset
from compexp_dist.errors import InputError, join_names, suggestion
from compexp_dist.jobs.upgrades import pickles
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Recommended, Result
from compexp_dist.kinds.registry import report_of
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.reports.contents import Contents, Section
from compexp_dist.space import Space
from compexp_dist.tables.writing import write_runs


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Viewed):
    """What `simulate` returns: a row for each run, with its factors, its outputs and its status.

    A name picks its column, which for a curve has a value at each coordinate of its `axis`.
    `fit`, `suggest` and an estimator's `fit` take it as it is.

    Attributes
    ----------
    X : Design
        The runs' points.
    result : dict
        The case that `run` gives for the same job, with the `best` run if there was a goal.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> runs = cx.simulate(lambda x: x.sum(axis=1), cx.design(8, 2, seed=1))
    >>> runs.columns
    ['x1', 'x2', 'y', 'status']
    >>> cx.Emulator().fit(runs).predict([[0.5, 0.25]]).round(2).tolist()
    [0.75]
    """

    X: Design
    result: Json
    _dataset: Dataset = field(kw_only=True)
    # As `SimulateResult` has them. A pickle may lack them.
    _run_labels: dict[str, Array] | None = field(default=None, kw_only=True)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if "_dataset" not in state:
            dataset = pickles.dataset_of_columns(self._columns, self._space, self.X._points)
            vars(self)["_dataset"] = dataset

    @cached_property
    def _columns(self) -> dict[str, Array]:
        return self._dataset.columns()

    @property
    def columns(self) -> list[str]:
        """The factors, the outputs, and "status"."""
        return list(self._columns)

    @property
    def outputs(self) -> list[str]:
        """The names of the outputs."""
        return list(self._dataset.outputs)

    @property
    def y(self) -> FloatArray:
        """The output, or a column for each of several. It is NaN where a run failed."""
        columns = [self[name] for name in self.outputs]
        if not columns:
            return np.empty(0)
        return columns[0] if len(columns) == 1 else np.column_stack(columns)

    def axis(self, output: str | None = None) -> FloatArray:
        """The coordinates of an output that is a curve. If there is just one, it needs no name."""
        curves = {name: one for name, one in self._dataset.outputs.items() if one.along}
        names = [name for name in curves if output in (None, name)]
        if len(names) != 1:
            raise InputError(
                f"name one of the outputs that are curves: {join_names(curves) or 'none'}"
            )
        return curves[names[0]].axis.copy()

    @property
    def status(self) -> list[str]:
        """Each run's "ok", or the cause of its failure."""
        return list(self["status"])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self), len(self._columns)

    @property
    def _space(self) -> Space:
        return self.X._space

    def to_pandas(self) -> Any:
        """A data frame of all its columns. A curve has one for each coordinate."""
        import pandas as pd

        return pd.DataFrame(self._dataset.flat_columns())

    def save(self, path: str | Path) -> None:
        """Write the table that `export` does, as CSV, or as a workbook if `path` ends in .xlsx."""
        write_runs(Path(path), self._dataset.flat_columns())

    def __len__(self) -> int:
        return len(self.X)

    def __contains__(self, name: object) -> bool:
        return name in self._columns

    def __getitem__(self, name: str) -> Array:
        if name not in self._columns:
            raise InputError(f"there is no column {name}; {suggestion(str(name), self._columns)}")
        return self._columns[name].copy()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        """The factors and the outputs."""
        return np.asarray(np.column_stack([np.asarray(self.X), self.y]), dtype)

    def __repr__(self) -> str:
        answer = report_of("simulate").answer(self.result)
        return f"Simulation of {', '.join(self.outputs)}: {answer}"

    def _contents(self) -> Contents:
        from compexp_dist.kinds.simulate import report  # The kind is slow to load.
        from compexp_dist.kinds.simulate.report.plots import charts

        runs, result = self._dataset, pickles.with_later_keys(self.result)
        run_labels = self._run_labels or {
            "run": np.arange(1, len(runs) + 1),
            "batch": np.zeros(len(runs), np.int64),
            "is_inside": runs.is_in_scope,
        }
        drawn = charts(runs, run_labels, result)
        section = Section.of(
            report.answer(result), report.tables(result), report.present(result), drawn
        )
        return Contents(report.title([result]), section.answer, [section])


def simulation_of(result: Result[Any]) -> Simulation:
    """The runs of a `simulate` case."""
    from compexp_dist.kinds.simulate.result import SimulateResult

    assert isinstance(result, SimulateResult)
    dataset = result.runs
    aggregate = result.aggregate(0.95)
    about = Recommended("a design", "Its runs are made.")
    design = Design._of(dataset.points, dataset.space, result.case.seed, aggregate, about)
    design = design._with_points(dataset.values)
    return Simulation(design, aggregate, _dataset=dataset, _run_labels=result.run_labels)
