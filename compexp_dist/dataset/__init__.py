"""The one form that runs have between a file or a store and a model.

A run has a *value* for each factor, in the user's units, with a category as its index. Its *point*
is the same run in the unit cube, where models and designs work.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from compexp_dist.dataset.origin import Origin
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

OK = "ok"
MISSING = "missing"  # The status of a run that lacks an output, for a reason that is not known.


@dataclass(frozen=True, eq=False)
class Observations:
    """What one output was in each run. It is NaN where a run did not give it."""

    values: FloatArray  # (run, *axes)
    # The coordinates along each further axis, such as a curve's times. A number has none.
    axes: Mapping[str, FloatArray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        lengths = tuple(len(coordinates) for coordinates in self.axes.values())
        if self.values.shape[1:] != lengths:
            raise ValueError(f"each run has the shape {self.values.shape[1:]}, not {lengths}")

    @property
    def is_known(self) -> Array:
        """Whether each run gave all of it."""
        return np.asarray(np.isfinite(self.values).all(axis=tuple(range(1, self.values.ndim))))


@dataclass(frozen=True, eq=False)
class Dataset:
    """Runs of a simulator or an experiment, with their results."""

    space: Space
    points: FloatArray  # (run, factor)
    outputs: Mapping[str, Observations]
    status: Array  # For each run, OK or the cause of its failure.
    origin: Origin
    # Inputs that are no factor of the space, since they had one value. Text is a category.
    constants: Mapping[str, float | str] = field(default_factory=dict)
    # The values, if the runs came as such. The way back from the cube changes their last digits.
    exact_values: FloatArray | None = None

    @classmethod
    def of_points(
        cls,
        space: Space,
        points: FloatArray,
        outputs: Mapping[str, FloatArray],
        status: Array | None = None,
        origin: Origin | None = None,
        constants: Mapping[str, float | str] | None = None,
    ) -> Self:
        """Runs in the unit cube, whose outputs are numbers.

        By default a run is OK if it has every output, and the runs are rows that count from 1.
        """
        observations = {name: Observations(values) for name, values in outputs.items()}
        if status is None:
            status = np.full(len(points), OK, object)
            for output in observations.values():
                status[~output.is_known] = MISSING
        origin = origin or Origin.of_rows(len(points))
        return cls(space, points, observations, status, origin, constants or {})

    @classmethod
    def of_values(
        cls,
        space: Space,
        values: FloatArray,
        outputs: Mapping[str, FloatArray],
        status: Array | None = None,
        origin: Origin | None = None,
    ) -> Self:
        """Runs in the user's units. The other arguments are as for `of_points`."""
        dataset = cls.of_points(space, space.to_unit(values), outputs, status, origin)
        return replace(dataset, exact_values=values)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def values(self) -> FloatArray:
        """The runs in the user's units, as (run, factor)."""
        if self.exact_values is None:
            return self.space.from_unit(self.points)
        return self.exact_values

    @property
    def response(self) -> str:
        """The name of the only output. A model is fitted to a dataset that has just one."""
        if len(self.outputs) != 1:
            raise InputError(
                f"say which is the response, with --response: {join_names(self.outputs)}"
            )
        return next(iter(self.outputs))

    @property
    def responses(self) -> FloatArray:
        """The only output's value in each run."""
        return self.outputs[self.response].values

    @property
    def has_outputs(self) -> Array:
        """Whether each run gave every output."""
        is_known = np.ones(len(self), np.bool_)
        for output in self.outputs.values():
            is_known &= output.is_known
        return is_known

    @property
    def has_some_output(self) -> Array:
        """Whether each run gave at least one output."""
        return np.asarray(np.any([output.is_known for output in self.outputs.values()], axis=0))

    def only(self, rows: Array) -> Self:
        """The runs that these indices or this mask select."""
        outputs = {
            name: replace(output, values=output.values[rows])
            for name, output in self.outputs.items()
        }
        return replace(
            self,
            points=self.points[rows],
            outputs=outputs,
            status=self.status[rows],
            origin=self.origin.only(rows),
            exact_values=None if self.exact_values is None else self.exact_values[rows],
        )

    def with_output(self, name: str) -> Self:
        """The same runs with only this output."""
        return replace(self, outputs={name: self.outputs[name]})

    def answered(self) -> Self:
        """The runs that gave every output."""
        return self.only(self.has_outputs)

    def failed(self) -> Self:
        """The runs that lack an output."""
        return self.only(~self.has_outputs)

    def followed_by(self, other: Self) -> Self:
        """These runs and then those of another dataset, which has the same space and outputs."""
        outputs = {
            name: replace(
                output, values=np.concatenate([output.values, other.outputs[name].values])
            )
            for name, output in self.outputs.items()
        }
        numbers = np.concatenate([self.origin.numbers, other.origin.numbers])
        exact_values = None
        if self.exact_values is not None and other.exact_values is not None:
            exact_values = np.vstack([self.exact_values, other.exact_values])
        return replace(
            self,
            points=np.vstack([self.points, other.points]),
            outputs=outputs,
            status=np.concatenate([self.status, other.status]),
            origin=replace(self.origin, numbers=numbers),
            exact_values=exact_values,
        )

    def with_values(self, space: Space, values: FloatArray) -> Self:
        """The same results, for runs that have these values of another space's factors."""
        return replace(self, space=space, points=space.to_unit(values), exact_values=values)

    def in_space(self, space: Space) -> Self:
        """The same runs, in a space whose factors have other ranges or distributions."""
        return replace(self, space=space, points=self.space.convert(self.points, space))

    def columns(self) -> dict[str, Array]:
        """The factors as the user would write them, the constants, the outputs and the status."""
        columns: dict[str, Array] = {}
        for factor, values in zip(self.space, self.values.T, strict=True):
            columns[factor.name] = factor.labelled(values)
        for name, value in self.constants.items():
            columns[name] = np.full(len(self), value, object if isinstance(value, str) else float)
        for name, output in self.outputs.items():
            columns[name] = output.values
        columns.setdefault("status", self.status)  # A table may have a column of that name.
        return columns
