"""The runs of an experiment, as Python users get them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import CRITERIA, DEFAULT_THETA, measure
from compexp_dist.designs.baseline import compared
from compexp_dist.engine import blas
from compexp_dist.errors import InputError, suggestion
from compexp_dist.jobs.upgrades import pickles
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import Recommended
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.reports import overview
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category
from compexp_dist.tables.writing import write_design

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_CRITERION_SECONDS = 30.0
_MOST_RUNS_SHOWN = 40
_MOST_FACTORS_IN_TEXT = 8
_MOST_FACTORS_IN_HTML = 20

pickles.allow_earlier_designs()


@dataclass(frozen=True, eq=False, repr=False)
class Design(NDArrayOperatorsMixin):
    """The runs to make: a row for each run, and a column for each factor, in your units.

    `design`, `optimal_design`, `strauss_design` and `orthogonal_array` make one. It acts as a
    read-only NumPy array, of floats, or of objects if a factor is a category. A factor's name picks
    its column. `score`, `Kriging.fit` and `existing=` take it as it is.

    Attributes
    ----------
    unit : numpy.ndarray
        The same runs in the unit cube, where the criteria are measured.
    seed : int
        It makes the same design again.
    result : dict
        The search's diagnostics: the case that `run` gives for the same job.

    Examples
    --------
    >>> import compexp_dist as cx
    >>> factors = {"load": (1, 5), "alloy": ["steel", "brass"]}
    >>> design = cx.design(12, factors, seed=1)
    >>> design.shape, design.names
    ((12, 2), ['load', 'alloy'])
    >>> int((design["alloy"] == "steel").sum())
    6
    """

    unit: FloatArray
    seed: int
    result: Json
    _space: Space = field(kw_only=True)
    _existing: FloatArray = field(kw_only=True)
    _about: Recommended = field(kw_only=True)
    _theta: float = field(kw_only=True)
    # Its values, if it was given them. The way back from the unit cube changes their last digits.
    _exact: FloatArray | None = field(kw_only=True, default=None)

    @classmethod
    def _of(
        cls,
        unit: FloatArray,
        space: Space,
        seed: int,
        result: Json,
        about: Recommended,
        existing: FloatArray | None = None,
        theta: float = DEFAULT_THETA,
    ) -> "Design":
        """Make a design from a read-only copy of `unit`."""
        unit = np.array(unit)
        unit.flags.writeable = False
        if existing is None:
            existing = unit[:0]
        return cls(unit, seed, result, _space=space, _existing=existing, _about=about, _theta=theta)

    def _with_points(self, points: FloatArray) -> "Design":
        """The same design, with its exact values in the user's units."""
        return replace(self, _exact=points)

    @property
    def _blocks(self) -> int:
        return int(self.result.get("follow_up", {}).get("blocks", 1))

    @property
    def _factor_space(self) -> Space:
        """The space without the last column, if that has the blocks."""
        space = self._space
        return replace(space, factors=space.factors[:-1]) if self._blocks > 1 else space

    @property
    def _points(self) -> FloatArray:
        """The runs in the user's units, with each category as a number."""
        return self._space.from_unit(self.unit) if self._exact is None else self._exact.copy()

    @property
    def _unit_with_existing(self) -> FloatArray:
        return np.vstack([self._existing, self.unit])

    @property
    def names(self) -> list[str]:
        """The factors, in the order of the columns."""
        return self._space.names

    @property
    def columns(self) -> list[str]:
        """The factors' names, as a data frame has them."""
        return self.names

    @cached_property
    def criteria(self) -> dict[str, float | None]:
        """Every criterion that `score` gives, of these runs together with any existing ones.

        One that is undefined, or would take over half a minute, is None.
        """
        space = self._factor_space
        runs = np.ascontiguousarray(self._unit_with_existing[:, : len(space)])
        affordable = [
            name
            for name, criterion in CRITERIA.items()
            if criterion.seconds(*runs.shape) < _MOST_CRITERION_SECONDS
        ]
        existing_count = len(self._existing)
        with blas.one_thread():
            scores = measure(runs[None], affordable, self._theta, existing_count, space=space)
        return {name: finite(scores[name][0]) if name in scores else None for name in CRITERIA}

    @cached_property
    def summary(self) -> Json:
        """What it is, and if it fills the space, how it compares with random Latin hypercubes."""
        about, space = self._about, self._space
        comparisons = {}
        if about.fills_space:
            with blas.one_thread():
                comparisons = compared(
                    self.unit, self._existing, space, about.criterion, self._theta
                )
        summary = {
            "design": about.noun,
            "origin": about.origin,
            "runs": len(self),
            "existing": len(self._existing),
            "factors": self.names,
            "seed": self.seed,
            "baseline": "allowed points" if space.is_constrained else "Latin hypercube",
            "criteria": {
                name: {"value": finite(value), "random": finite(median), "replicates": count}
                for name, (value, median, count) in comparisons.items()
            },
        }
        if about.array:
            summary["array"] = about.array
        if self._blocks > 1:
            summary["blocks"] = self._blocks
        return summary

    def to_pandas(self) -> Any:
        """A data frame, with integers as integers and categories as `pandas.Categorical`.

        Examples
        --------
        >>> import compexp_dist as cx
        >>> design = cx.design(7, {"blades": (3, 9, "int")}, seed=1)
        >>> sorted(design.to_pandas()["blades"])
        [3, 4, 5, 6, 7, 8, 9]
        """
        import pandas as pd

        columns = {}
        for factor, column in zip(self._space, self._columns, strict=True):
            if isinstance(factor, Category):
                columns[factor.name] = pd.Categorical(column, factor.labels)
            else:
                columns[factor.name] = column
        return pd.DataFrame(columns)

    def save(self, path: str | Path) -> None:
        """Write the runs as a table.

        Parameters
        ----------
        path
            A CSV file, or a workbook if its name ends in .xlsx.

        Examples
        --------
        >>> import compexp_dist as cx
        >>> cx.design(10, 2, seed=1).save("design.csv")
        """
        write_design(Path(path), self._space, self._points)

    def plot(self) -> "Figure":
        """Draw each pair of the first five factors.

        Returns
        -------
        matplotlib.figure.Figure
            Jupyter shows it, and its `savefig` writes it to a file.

        Examples
        --------
        >>> import compexp_dist as cx
        >>> cx.design(20, 2, seed=1).plot().savefig("design.png")
        """
        from compexp_dist.charts.designs import projections
        from compexp_dist.reports.plots import figure_of

        is_orthogonal_array = bool(self._about.choice.sampling)
        chart = projections(
            "", self._unit_with_existing, self._space, len(self._existing), is_orthogonal_array
        )
        return figure_of(chart)

    @cached_property
    def _columns(self) -> list[Array]:
        """A column for each factor, each in its own dtype."""
        pairs = zip(self._space, self._points.T, strict=True)
        return [factor.labelled(values) for factor, values in pairs]

    @cached_property
    def _array(self) -> Array:
        array = self._space.labelled(self._points)
        array.flags.writeable = False
        return array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        # A copy by default, so that the caller may write to it.
        return np.array(self._array, dtype, copy=copy is not False)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if any(isinstance(out, Design) for out in keywords.get("out", ())):
            raise TypeError("a Design is read-only; change numpy.array(design) instead")
        arrays = (x._array if isinstance(x, Design) else x for x in inputs)
        return getattr(ufunc, method)(*arrays, **keywords)

    def __getattr__(self, name: str) -> Any:
        """A design has the attributes of its array, such as shape, T and min."""
        if name.startswith("_") or hasattr(Design, name) or not hasattr(np.ndarray, name):
            raise AttributeError(f"'Design' object has no attribute {name!r}")
        return getattr(self._array, name)

    def __len__(self) -> int:
        return len(self.unit)

    def __contains__(self, name: object) -> bool:
        return name in self.names

    def __iter__(self) -> Iterator[Array]:
        return iter(self._array)

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            return self._column(key)
        if isinstance(key, list) and key and all(isinstance(name, str) for name in key):
            columns = [self._column(name) for name in key]
            if any(column.dtype == object for column in columns):
                columns = [column.astype(object) for column in columns]
            return np.column_stack(columns)
        return _as_floats_if_numeric(self._array[key])

    def _column(self, name: str) -> Array:
        if name not in self.names:
            raise InputError(f"there is no factor {name}; {suggestion(name, self.names)}")
        return self._columns[self.names.index(name)].copy()

    def __repr__(self) -> str:
        from compexp_dist.reports.terminal import plain_text

        size = f"{counted(len(self), 'run')} of {counted(len(self.names), 'factor')}"
        table = overview.runs(self._space, self.unit, _MOST_RUNS_SHOWN, _MOST_FACTORS_IN_TEXT)
        return f"Design: {size}\n{plain_text([table])}"

    def _repr_html_(self) -> str:
        from compexp_dist.reports.page import fragment

        table = overview.runs(self._space, self.unit, _MOST_RUNS_SHOWN, _MOST_FACTORS_IN_HTML)
        return fragment([overview.answer(self.summary), table])


def _as_floats_if_numeric(selection: Any) -> Any:
    """A part of an array of objects becomes floats if it leaves out every category."""
    holds_objects = isinstance(selection, np.ndarray) and selection.dtype == object
    if holds_objects and all(type(cell) in (int, float) for cell in selection.flat):
        return selection.astype(np.float64)
    return selection
