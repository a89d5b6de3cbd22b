"""The one form that runs have between a file or a store and a model.

A run has a *value* for each factor, in the user's units, with a category as its index. Its *point*
is the same run in the unit cube, where models and designs work.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.dataset.curves import Curve, on_common_axis, wide_headings
from compexp_dist.dataset.facts import NO_FACTS, JobFacts
from compexp_dist.dataset.origin import Origin
from compexp_dist.dataset.scope import Inputs, Scope, inputs_of, repeated, values_of
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space import Space

OK = "ok"
MISSING = "missing"  # The status of a run that lacks an output, for a reason that is not known.
INCOMPLETE = "incomplete: "  # It begins the status of a run whose outputs were not all recorded.
_FAR_TAIL = 1e-9


def is_failure(status: str) -> bool:
    return status != OK and not status.startswith(INCOMPLETE)


@dataclass(frozen=True, eq=False)
class Observations:
    """What one output was in each run. It is NaN where a run did not give it."""

    values: FloatArray  # (run, *axes)
    # The coordinates along each further axis, such as a curve's times. A number has none.
    axes: Mapping[str, FloatArray] = field(default_factory=dict)
    unit: str | None = None
    along_unit: str | None = None  # That of a curve's axis.

    def __post_init__(self) -> None:
        lengths = tuple(len(coordinates) for coordinates in self.axes.values())
        if self.values.shape[1:] != lengths:
            raise ValueError(f"each run has the shape {self.values.shape[1:]}, not {lengths}")

    @classmethod
    def of_curves(cls, along: str, curves: Sequence[Curve | None]) -> Self:
        axis, values = on_common_axis(curves)
        return cls(values, {along: axis})

    @property
    def along(self) -> str | None:
        """The name of a curve's axis. A number has none."""
        return next(iter(self.axes), None)

    @property
    def axis(self) -> FloatArray:
        """A curve's coordinates."""
        (coordinates,) = self.axes.values()
        return coordinates

    @property
    def is_known(self) -> Array:
        """Whether each run gave it. A curve need not span the whole axis."""
        return np.asarray(np.isfinite(self.values).any(axis=tuple(range(1, self.values.ndim))))

    @property
    def curves(self) -> list[Curve | None]:
        """Each run's curve, as far as it goes."""
        spans = np.isfinite(self.values)
        pairs = zip(self.values, spans, strict=True)
        return [Curve(self.axis[span], row[span]) if span.any() else None for row, span in pairs]

    def at_positions(self, positions: Array | slice) -> Self:
        """A curve at only these of its coordinates."""
        axes = {name: coordinates[positions] for name, coordinates in self.axes.items()}
        return replace(self, values=self.values[:, positions], axes=axes)

    def only_in(self, is_kept: Array) -> Self:
        """The same, with NaN in the other runs."""
        return replace(self, values=np.where(is_kept, self.values.T, np.nan).T)

    def followed_by(self, other: "Observations") -> Self:
        if self.along and not (other.along and np.array_equal(self.axis, other.axis)):
            curves = other.curves if other.along else [None] * len(other.values)
            axis, values = on_common_axis(self.curves + curves)
            return replace(self, values=values, axes={self.along: axis})
        return replace(self, values=np.concatenate([self.values, other.values]))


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
    # What the study is about now, if that is not simply the space. New runs stay inside it.
    scope: Scope | None = None
    facts: JobFacts = NO_FACTS

    @classmethod
    def of_points(
        cls,
        space: Space,
        points: FloatArray,
        outputs: Mapping[str, FloatArray | Observations],
        status: Array | None = None,
        origin: Origin | None = None,
        constants: Mapping[str, float | str] | None = None,
    ) -> Self:
        """Runs in the unit cube. An output that is an array has a number for each.

        By default a run is OK if it has every output, and the runs are rows that count from 1.
        """
        observations = {
            name: output if isinstance(output, Observations) else Observations(output)
            for name, output in outputs.items()
        }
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
        outputs: Mapping[str, FloatArray | Observations],
        status: Array | None = None,
        origin: Origin | None = None,
    ) -> Self:
        """Runs in the user's units. The other arguments are as for `of_points`."""
        dataset = cls.of_points(space, space.to_unit(values), outputs, status, origin)
        return replace(dataset, exact_values=values)

    @classmethod
    def of_inputs(
        cls,
        scope: Scope,
        inputs: Inputs,
        outputs: Mapping[str, FloatArray | Observations],
        status: Array | None = None,
        origin: Origin | None = None,
    ) -> Self:
        """Runs that may lie outside a scope, in a space that covers both."""
        space = scope.covering(inputs)
        dataset = cls.of_values(space, values_of(space, inputs), outputs, status, origin)
        return replace(dataset, scope=scope)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def values(self) -> FloatArray:
        """The runs in the user's units, as (run, factor)."""
        if self.exact_values is None:
            return self.space.from_unit(self.points)
        return self.exact_values

    @property
    def model_space(self) -> Space:
        """The space with a range in the place of each distribution, as a model has it."""
        values = np.where(self._is_far_out, self.values, self.space.from_unit(self.points))
        return self.space.with_ranges(values)

    @property
    def _is_far_out(self) -> Array:
        """Whether each value is so far in a distribution's tail that its point has lost it."""
        is_unbounded = np.array([not factor.is_bounded for factor in self.space])
        return np.asarray(is_unbounded & (np.abs(self.points - 0.5) > 0.5 - _FAR_TAIL))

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

    @cached_property
    def has_failed(self) -> Array:
        return np.array(list(map(is_failure, self.status.tolist())), np.bool_)

    @property
    def is_unrecorded(self) -> Array:
        """Whether each run lacks an output only because that was not recorded."""
        return np.asarray(~self.has_outputs & (self.status != OK) & ~self.has_failed)

    @property
    def units(self) -> dict[str, str]:
        """The unit of each factor, output and curve's axis that has one."""
        units = {factor.name: factor.unit for factor in self.space}
        for name, output in self.outputs.items():
            units[name] = output.unit
            if output.along and output.along_unit:
                units[output.along] = output.along_unit
        return {name: unit for name, unit in units.items() if unit}

    def with_units(self, units: Mapping[str, str]) -> Self:
        """The same runs, whose outputs and their axes have these units."""
        outputs = {
            name: replace(one, unit=units.get(name), along_unit=units.get(one.along or ""))
            for name, one in self.outputs.items()
        }
        return replace(self, outputs=outputs)

    @property
    def study(self) -> Scope:
        return self.scope or Scope(self.space)

    @property
    def inputs(self) -> dict[str, Array]:
        """Each input by name, as the user would write it, with those that the scope holds."""
        held = {name: repeated(value, len(self)) for name, value in self.study.held.items()}
        varied = inputs_of(self.space, self.values)
        return varied | {name: column for name, column in held.items() if name not in varied}

    @property
    def is_in_scope(self) -> Array:
        return self.scope.contains(self.inputs) if self.scope else np.ones(len(self), np.bool_)

    def in_scope(self) -> Self:
        """The runs that lie in the scope, in its space."""
        if self.scope is None:
            return self
        inside, space = self.only(self.is_in_scope), self.scope.space
        inside = inside.with_values(space, values_of(space, inside.inputs))
        return replace(inside, points=inside.points.clip(0, 1), scope=None)

    def values_from_scope(self, values: FloatArray) -> FloatArray:
        """The values in its space of runs that have these in the scope's."""
        return values_of(self.space, self.study.inputs_at(values))

    def with_runs_in_scope(self, runs: "Dataset") -> Self:
        """These runs, and then some that are in the space of the scope."""
        return self.followed_by(runs.with_values(self.space, self.values_from_scope(runs.values)))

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

    def with_output(self, *names: str) -> Self:
        """The same runs with only this output, or these."""
        return replace(self, outputs={name: self.outputs[name] for name in names})

    def without_results_of_failures(self) -> Self:
        """The same runs. One that has failed for want of any output now lacks them all."""
        outputs = {name: output.only_in(~self.has_failed) for name, output in self.outputs.items()}
        return replace(self, outputs=outputs)

    def answered(self) -> Self:
        """The runs that gave every output."""
        return self.only(self.has_outputs)

    def failed(self) -> Self:
        """The runs that did not give some output."""
        return self.only(~self.has_outputs & ~self.is_unrecorded)

    def followed_by(self, other: "Dataset") -> Self:
        """These runs and then those of another dataset, which has the same space and outputs."""
        outputs = {
            name: output.followed_by(other.outputs[name]) for name, output in self.outputs.items()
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
        converted = replace(self, space=space, points=self.space.convert(self.points, space))
        if self._is_far_out.any() or converted._is_far_out.any():
            return self.with_values(space, self.values)
        return converted

    def columns(self) -> dict[str, Array]:
        """The factors as the user would write them, the constants, the outputs and the status.

        A curve's column is (run, coordinate).
        """
        columns: dict[str, Array] = {}
        for factor, values in zip(self.space, self.values.T, strict=True):
            columns[factor.name] = factor.labelled(values)
        for name, value in self.constants.items():
            columns[name] = np.full(len(self), value, object if isinstance(value, str) else float)
        for name, output in self.outputs.items():
            columns[name] = output.values
        columns.setdefault("status", self.status)  # A table may have a column of that name.
        return columns

    def flat_columns(self) -> dict[str, Array]:
        """The `columns` as a wide table has them: a curve has one for each of its coordinates."""
        flat: dict[str, Array] = {}
        for name, column in self.columns().items():
            output = self.outputs.get(name)
            if output is None or output.along is None:
                flat[name] = column
            elif output.is_known.any():
                headings = wide_headings(name, output.along, output.axis)
                flat.update(zip(headings, column.T, strict=True))
        return flat
