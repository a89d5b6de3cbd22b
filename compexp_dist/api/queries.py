"""The points that a model is asked about: which columns hold them, and which lie too far out."""

import logging
from collections.abc import Callable, Mapping

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, join_names
from compexp_dist.kinds.model.conditions import unmet_conditions
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.space.discrete import Category
from compexp_dist.space.factors import Factor
from compexp_dist.tables.categories import values_of
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_FARTHEST = 1e100  # In the unit cube. The squares of gaps must be numbers too.

Locate = Callable[[int], str]  # Says where a row is, to begin a message.


def input_columns(description: Description, table: Table) -> dict[str, int]:
    """The column of each input: by name, or in order if the table has no header.

    An input that was constant may be absent.
    """
    inputs = description.inputs
    if table.has_header:
        wanted = [name for name in inputs if name not in description.constants or table.has(name)]
        return dict(zip(wanted, table.find_each(wanted), strict=True))
    for names in (inputs, description.space.names):
        if len(names) == len(table.names):
            return {name: column for column, name in enumerate(names)}
    raise InputError(
        f"{table.source} has {counted(len(table.names), 'column')} without names, "
        f"and the model's inputs are {join_names(inputs)}"
    )


class Queries:
    """Counts the points that pass, so that a stream of any length gets one warning of each kind."""

    def __init__(self, model: FittedModel, columns: Mapping[str, int]) -> None:
        self._model = model
        self._columns = columns
        self._factors = {factor.name: factor for factor in model.space}
        self._constant_numbers = {}
        for name, value in model.description.constants.items():
            if isinstance(value, str):
                self._factors[name] = Category.seen(name, [value])
            elif name in columns:
                self._constant_numbers[name] = value
        self._unmet_conditions: dict[str, None] = {}  # The warnings, each once.
        self.points = 0
        self.extrapolated = 0
        self._first_extrapolated = ""
        self._extrapolated_along: list[str] = []
        self._first_between_levels: dict[str, str] = {}  # By factor.

    def is_category(self, name: str) -> bool:
        return isinstance(self._factors.get(name), Category)

    def values(self, table: Table) -> FloatArray:
        self._unmet_conditions |= dict.fromkeys(unmet_conditions(self._model.description, table))
        factors = [self._factors.get(name) for name in self._columns]
        return values_of(table, list(self._columns.values()), factors)

    def to_points(self, values: FloatArray, locate: Locate) -> FloatArray:
        """The model's points for some rows of `values`."""
        space = self._model.space
        by_name = dict(zip(self._columns, values.T, strict=True))
        coordinates = np.array([factor.to_unit(by_name[factor.name]) for factor in space])
        is_beyond = {name: by_name[name] != value for name, value in self._constant_numbers.items()}
        for factor, along, (least, most) in zip(
            space, coordinates, self._model.reach.T, strict=True
        ):
            _check_on_scale(factor, by_name[factor.name], along, locate)
            self._note_between_levels(factor, by_name[factor.name], locate)
            is_beyond[factor.name] = (along < least) | (along > most)
        if mixture := space.mixture:
            total = f"the total of {join_names(mixture.names)}"
            is_beyond[total] = ~mixture.adds_up(coordinates[space.parts].T)
        self._note_extrapolation(is_beyond, locate)
        self.points += len(values)
        return coordinates.T

    def _note_between_levels(self, factor: Factor, values: FloatArray, locate: Locate) -> None:
        if not factor.levels or factor.name in self._first_between_levels:
            return
        is_taken = factor.takes(values)
        if not is_taken.all():
            row = int(is_taken.argmin())
            fact = f"{factor.name} = {values[row]:.10g} {factor.refusal}"
            self._first_between_levels[factor.name] = f"{locate(row)}: {fact}"

    def _note_extrapolation(self, is_beyond: Mapping[str, Array], locate: Locate) -> None:
        rows = np.flatnonzero(np.logical_or.reduce(list(is_beyond.values())))
        if len(rows) and not self.extrapolated:
            self._first_extrapolated = locate(int(rows[0]))
        self.extrapolated += len(rows)
        for name, is_row_beyond in is_beyond.items():
            if is_row_beyond.any() and name not in self._extrapolated_along:
                self._extrapolated_along.append(name)

    def warn(self) -> None:
        for text in self._unmet_conditions:
            log.warning("%s", text)
        for text in self._first_between_levels.values():
            log.warning("%s; the model predicts there as if the factor were continuous", text)
        if self.extrapolated:
            log.warning(
                "the model extrapolates at %s of %s, first at %s: they lie beyond the runs in %s",
                f"{self.extrapolated:,}",
                counted(self.points, "point"),
                self._first_extrapolated,
                join_names(self._extrapolated_along),
            )


def _check_on_scale(
    factor: Factor, values: FloatArray, coordinates: FloatArray, locate: Locate
) -> None:
    is_on_scale = np.abs(coordinates) < _FARTHEST
    if not is_on_scale.all():
        row = int(is_on_scale.argmin())
        scale = "log scale" if factor.log else "scale"
        raise InputError(
            f"{locate(row)}: {factor.name} = {values[row]:g} has no place on its {scale}"
        )


def warn_of_held_means(model: FittedModel, zeros: int) -> None:
    """`zeros` counts the means that were exactly 0, as those are that would have crossed it."""
    if zeros and model.holds_at_zero:
        side = "below" if model.dataset.responses.min() >= 0 else "above"
        log.warning(
            "at %s the model of %s leans %s 0, where no run was, and is held at 0; if it can "
            "cross 0, add a run there",
            *(counted(zeros, "point"), model.response, side),
        )
