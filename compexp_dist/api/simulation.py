"""A simulator's runs, with their results."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from compexp_dist.api.design import Design
from compexp_dist.api.results import result_in
from compexp_dist.errors import InputError, suggestion
from compexp_dist.jobs.spaces import names_store
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.registry import report_of
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space
from compexp_dist.tables.writing import write_runs


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """What `simulate` returns: a row for each run, with its factors, its outputs and its status.

    A name picks its column. `fit` and `suggest` take it as it is.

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
    >>> cx.Emulator().fit(runs.X, runs.y).predict([[0.5, 0.25]]).round(2).tolist()
    [0.75]
    """

    X: Design
    result: Json
    _columns: dict[str, Array] = field(kw_only=True)

    @property
    def columns(self) -> list[str]:
        """The factors, the outputs, and "status"."""
        return list(self._columns)

    @property
    def outputs(self) -> list[str]:
        """Their names."""
        return self.columns[len(self.X.names) : -1]

    @property
    def y(self) -> FloatArray:
        """The output, or a column for each of several. It is NaN where a run failed."""
        found = np.transpose([self[name] for name in self.outputs])
        return found[:, 0] if len(self.outputs) == 1 else found

    @property
    def status(self) -> list[str]:
        """For each run, "ok" or the cause of its failure."""
        return list(self["status"])

    @property
    def shape(self) -> tuple[int, int]:
        """Its rows and columns."""
        return len(self), len(self._columns)

    @property
    def _space(self) -> Space:
        return self.X._space

    def to_pandas(self) -> Any:
        """A data frame of all its columns."""
        import pandas as pd

        return pd.DataFrame(self._columns)

    def save(self, path: str | Path) -> None:
        """Write the table that `export` does, as CSV, or as a workbook if `path` ends in .xlsx."""
        write_runs(Path(path), self._columns)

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
        return (
            f"Simulation of {', '.join(self.outputs)}: {report_of('simulate').answer(self.result)}"
        )


def simulation_of(result: Result[Any]) -> Simulation | None:
    """None for a kind that runs no simulator."""
    if (columns := result.table()) is None:
        return None
    unit, case, found = result.design(ExportOptions()), result.case, result.aggregate(0.95)
    about = Recommended("a design", "Its runs are made.")
    design = Design._of(unit, case.space, case.seed, found, about)
    return Simulation(design._with_points(result.points(unit)), found, _columns=columns)


def with_stores_read(runs: Any) -> Any:
    """The runs of a `simulate` store in the place of its path. Anything else is left as it is."""
    if not names_store(runs):
        return runs
    result = result_in(runs, None, partial=False)
    if (found := simulation_of(result)) is None:
        raise InputError(f"{runs} holds a job of kind {result.case.kind}, and no simulator's runs")
    return found
