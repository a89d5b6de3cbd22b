"""From the user's table to each output's measurements."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.calibration.measurements import Measurements, Noise
from compexp_dist.column_roles import roles_line
from compexp_dist.errors import InputError, join_names, log_warning, suggestion
from compexp_dist.kinds.calibrate.settings import share_in
from compexp_dist.kinds.model.conditions import unmet_conditions
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.tables.categories import level_finder, values_of
from compexp_dist.tables.curves import wide_columns
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.selection import likely_codes
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_LEAST_COPIES = 3


@dataclass(frozen=True, eq=False)
class MeasuredTable:
    roles: Roles
    models: Sequence[FittedModel]  # They share their space.
    fixed: Mapping[str, float]  # The value of each factor that is known, and has no column.

    @property
    def _table(self) -> Table:
        return self.roles.table

    def read(self, noise: Mapping[str, float | str]) -> dict[str, Measurements]:
        """The outputs that have any measurement."""
        points = self._points()
        self._check_constants()
        by_output = {
            model.response: self._measurements(model, points, noise.get(model.response))
            for model in self.models
        }
        measured = {name: one for name, one in by_output.items() if one is not None}
        if not measured:
            raise InputError(
                f"{self._table.source} has no measurement of {join_names(by_output)}; its columns "
                f"are {join_names(self._table.names)}"
            )
        if others := [name for name in noise if name not in measured]:
            raise InputError(
                f"noise: {others[0]} is not measured; {suggestion(others[0], measured)}"
            )
        self._leave_out_others()
        log.info("%s", roles_line(self._table.source, self.roles.listed()))
        return measured

    def _points(self) -> FloatArray:
        """Each row's point, with 0 for the unknowns."""
        table, space = self._table, self.models[0].space
        points = np.zeros((len(table.lines), len(space)))
        for k, factor in enumerate(space):
            if factor.name in self.fixed:
                points[:, k] = factor.to_unit(np.array([self.fixed[factor.name]]))
            elif table.has(factor.name):
                column = table.find(factor.name)
                self.roles.assign(column, "setting", on=factor)
                points[:, k] = factor.to_unit(values_of(table, [column], [factor])[:, 0])
        return points

    def _check_reach(self, model: FittedModel, points: FloatArray, rows: IntArray) -> None:
        """Refuse a measurement at a setting that its model's runs are far from."""
        table = self._table
        is_inside = (model.reach[0] <= points[rows]) & (points[rows] <= model.reach[1])
        is_set = np.array([name in self.fixed or table.has(name) for name in model.space.names])
        is_beyond = ~is_inside & is_set
        if not is_beyond.any():
            return
        factor, entry = np.argwhere(is_beyond.T)[0]
        name, row = model.space.names[factor], int(rows[entry])
        if name in self.fixed:
            setting = f"fix: {name}"
        else:
            setting = f"{table.location([row])}: {name} = {table.columns[table.find(name)][row]}"
        raise InputError(
            f"{setting} lies beyond the runs of {model.response}; leave that out, or add runs there"
        )

    def _check_constants(self) -> None:
        table = self._table
        for warning in unmet_conditions(self.models[0].description, table):
            log_warning(warning)
        for name, value in self.models[0].description.constants.items():
            if table.has(name):
                self.roles.assign(table.find(name), "setting")
                find_levels = level_finder([value])
                for row, cell in enumerate(
                    table.notation.standard(table.columns[table.find(name)])
                ):
                    if not find_levels(cell):
                        raise InputError(
                            f"{table.location([row])}: {name} is {cell}, and the model knows only "
                            f"runs that have {value}"
                        )

    def _measurements(
        self, model: FittedModel, points: FloatArray, noise: float | str | None
    ) -> Measurements | None:
        table, name = self._table, model.response
        rows, coordinates, values = self._entries(model)
        is_given = ~np.isnan(values)
        if not is_given.any():
            return None
        rows, values = rows[is_given], values[is_given]
        self._check_reach(model, points, rows)
        for code in likely_codes(values, has_long_tails=True):
            log.warning(
                "%s: %s is %.7g, far from its other values; if that stands for a gap, blank it",
                *(table.location(np.unique(rows[values == code])), name, code),
            )
        if coordinates is None:
            kept = self._without_copies(name, points[rows], values)
            rows, values = rows[kept], values[kept]
        else:
            coordinates = coordinates[is_given]
            if np.isnan(coordinates).any():
                location = table.location(rows[np.isnan(coordinates)][:1])
                raise InputError(f"{location}: {model.description.along} is missing")
            model.check_spans(coordinates, lambda entries: table.location(rows[entries]))
        return Measurements(points[rows], coordinates, values, self._noise(name, noise, rows))

    def _entries(self, model: FittedModel) -> tuple[IntArray, FloatArray | None, FloatArray]:
        """The row, any coordinate, and the value of each cell of an output."""
        table, name, along = self._table, model.response, model.description.along
        rows = np.arange(len(table.lines))
        if along and (wide := wide_columns(table, name, along)):
            for column in wide.columns:
                self.roles.assign(column, "measured")
            values = table.numbers(wide.columns, missing=True).ravel()
            return rows.repeat(len(wide.axis)), np.tile(wide.axis, len(rows)), values
        is_axis = any(name == other.description.along for other in self.models)
        if is_axis or not table.has(name):
            return rows[:0], None, np.empty(0)
        self.roles.assign(table.find(name), "measured")
        values = table.numbers([table.find(name)], missing=True)[:, 0]
        if not along:
            return rows, None, values
        if not table.has(along):
            raise InputError(
                f"{name} is a curve, so {table.source} needs a column {along} for its axis; its "
                f"columns are {join_names(table.names)}"
            )
        self.roles.assign(table.find(along), "axis")
        return rows, table.numbers([table.find(along)], missing=True)[:, 0], values

    def _without_copies(self, name: str, points: FloatArray, values: FloatArray) -> IntArray:
        """A long table may repeat a number on every row of a curve. That is one measurement."""
        axes = [model.description.along for model in self.models]
        is_long = any(along and self._table.has(along) for along in axes)
        _, firsts, entries, counts = np.unique(
            np.column_stack([points, values]),
            axis=0,
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        is_kept = (counts[entries.ravel()] < _LEAST_COPIES) | (not is_long)
        is_kept[firsts] = True
        if not is_kept.all():
            log.warning(
                "%s repeats %s along a curve, so that counts as %s",
                *(self._table.source, name, counted(int(is_kept.sum()), "measurement")),
            )
        return np.flatnonzero(is_kept)

    def _noise(self, name: str, noise: float | str | None, rows: IntArray) -> Noise:
        table = self._table
        if isinstance(noise, float):
            return Noise(sds=np.full(len(rows), noise))
        if noise is None or share_in(noise):
            return Noise(share=share_in(noise))
        if not table.has(noise):
            raise InputError(
                f'noise.{name} = "{noise}" is no sd, no share such as "1%" and no column of '
                f"{table.source}; {suggestion(noise, table.names)}"
            )
        self.roles.assign(table.find(noise), f"sd of {name}")
        sds = table.numbers([table.find(noise)], missing=True)[rows, 0]
        if not (sds > 0).all():
            location = table.location([rows[(sds > 0).argmin()]])
            raise InputError(f"{location}: {noise} must be an sd above 0")
        return Noise(sds=sds)

    def _leave_out_others(self) -> None:
        """Such a column may be a factor with a slip in its name, which would count as unknown."""
        table, space = self._table, self.models[0].space
        if others := [table.names[column] for column in self.roles.unassigned()]:
            known = [*space.names, *(model.response for model in self.models)]
            log_warning(
                f"{table.source}: {join_names(others)} is left out, since the model has only "
                f"{join_names(known)}"
            )
        self.roles.leave_out_others("the model does not have it")
