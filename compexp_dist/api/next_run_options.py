"""What `suggest` is told about the next runs: their goal, what they hold, and what is under way."""

import logging
from collections.abc import Mapping, Sequence, Sized
from dataclasses import replace
from typing import Annotated, Any, Literal, cast

import numpy as np
from pydantic import Field

from compexp_dist.acquisition.batch import MAX_POINTS
from compexp_dist.acquisition.fixed import Fixed
from compexp_dist.acquisition.goals import Aim, Goal, Objective
from compexp_dist.api.stored_runs import sources_in
from compexp_dist.blocks import counted
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.limits import Limit
from compexp_dist.dataset.scope import Scope, values_of
from compexp_dist.errors import InputError, NoRowsError, suggestion
from compexp_dist.kinds.simulate.stages.points import rows_of_made
from compexp_dist.ndarrays import Array, FloatArray
from compexp_dist.settings.goals import Limits, check_objectives, limits_in
from compexp_dist.settings.schema import Count, Listed, Settings, each
from compexp_dist.space.discrete import Label
from compexp_dist.tables.categories import fixed_value, level_finder
from compexp_dist.tables.dialect import Dialect
from compexp_dist.tables.named_runs import read_named_points
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.reading import read_table
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")

_MOST_PENDING = 2000
# In the unit cube. A spreadsheet may have kept six digits of a run, and three of one under way.
_SAME_RUN, _SAME_BLANK_RUN = 1e-5, 2e-3


class SuggestKeys(Settings):
    goal: Annotated[list[Literal[Aim, "probability"]], Field(min_length=1), Listed]
    limits: Limits = Field({})
    points: Annotated[Count, Field(le=MAX_POINTS)]

    @property
    def seeks_probability(self) -> bool:
        return "probability" in self.goal

    def _limits_among(self, columns: ColumnNames) -> tuple[Limit, ...]:
        limited = [columns.names[column] for column in columns.find_each(list(self.limits))]
        ends = [keys.dumped() for keys in self.limits.values()]
        return limits_in(dict(zip(limited, ends, strict=True)))

    def goal_about(self, responses: Sequence[str], columns: ColumnNames) -> Goal:
        """The goal, in which each output has its column's spelling."""
        names = [columns.names[column] for column in columns.find_each(responses)]
        limits = self._limits_among(columns)
        if self.seeks_probability:
            goal = Goal((), limits, seeks_probability=True)
            if len(self.goal) > 1 or not limits or not set(names) <= set(goal.outputs):
                raise InputError(
                    "the goal probability stands alone, and is about the outputs that have a "
                    "limit; give each one, as in --limit stress=:150"
                )
            return goal
        aims = each("goal", cast("list[Aim]", self.goal), len(responses), "response")
        goal = Goal(tuple(map(Objective, names, aims)), limits)
        if "accuracy" in aims and (goal.limits or goal.seeks_front):
            raise InputError(
                "the goal accuracy takes one response and no limit; add --goal minimize, "
                "--goal maximize or --goal probability"
            )
        check_objectives(goal)
        return goal


def fixed_in(dataset: Dataset, fix: Mapping[str, Label]) -> Fixed:
    """An input that is constant already may be fixed too, at that value."""
    if not isinstance(fix, Mapping):
        raise InputError('fix must map factors to values, as in {"mesh": 3}')
    space = dataset.study.space
    constants = {**dataset.study.held, **dataset.constants}
    names = ColumnNames("the runs", [*space.names, *constants])
    values = {}
    for typed_name, value in fix.items():
        if not names.has(typed_name):
            raise InputError(
                f"there is no factor {typed_name} to fix; {suggestion(typed_name, space.names)}"
            )
        name = names.names[names.find(typed_name)]
        if name not in constants:
            remedy = "; --factor or --factors gives a factor other values"
            values[name] = fixed_value(space.factors[space.names.index(name)], value, remedy)
        elif not level_finder([constants[name]])(str(value)):
            raise InputError(
                f"{name} is held at {constants[name]}, so it cannot be fixed at {value}; give "
                "--factors a job in which it is a factor"
            )
    return Fixed.of(space, values)


def pending_in(dataset: Dataset, pending: Any, dialect: Dialect) -> FloatArray:
    """The points of one or several tables, in the unit cube of the runs' scope."""
    scope = replace(dataset.study, held={**dataset.study.held, **dataset.constants})
    space = scope.space
    blocks = [np.empty((0, len(space)))]
    for source in [] if pending is None else sources_in(pending):
        if isinstance(source, Sized) and not isinstance(source, str) and not len(source):
            continue
        try:
            table, inputs = _read_pending(source, scope, dialect)
        except NoRowsError as error:
            log.warning("%s, so it adds no pending run", error)
            continue
        is_inside = scope.contains(inputs)
        if not is_inside.all():
            rows = np.flatnonzero(~is_inside)
            log.warning(
                "%s: %s outside the ranges or at other constants, and ignored",
                *(table.origin.locate(rows), counted(len(rows), "run is", "runs are")),
            )
        blocks.append(space.to_unit(values_of(space, inputs)[is_inside]).clip(0, 1))
    points = np.vstack(blocks)
    if len(points) > _MOST_PENDING:
        raise InputError(f"{len(points):,} runs are pending, and the limit is {_MOST_PENDING:,}")
    return points


def _read_pending(source: Any, scope: Scope, dialect: Dialect) -> tuple[Table, dict[str, Array]]:
    """The dialect is that of the runs so far. An earlier suggestion is not written in it."""
    try:
        table = read_table(source, dialect.for_space(scope.space), "pending")
        return table, read_named_points(table, scope)
    except InputError:
        if dialect == Dialect():
            raise
        return _read_pending(source, scope, Dialect())


def apart(dataset: Dataset, pending: FloatArray) -> tuple[Dataset, FloatArray]:
    """The runs and the pending points, with none among both.

    A run that has no result at all is still under way. One that has any is no longer pending.
    """
    if not len(pending):
        return dataset, pending
    rows_in_scope, points = np.flatnonzero(dataset.is_in_scope), dataset.in_scope().points
    has_result = dataset.has_some_output[rows_in_scope]
    blank_rows, is_kept = rows_in_scope[~has_result], np.ones(len(dataset), np.bool_)
    blanks = rows_of_made(pending, points[~has_result], _SAME_BLANK_RUN)
    results = rows_of_made(pending, points[has_result], _SAME_RUN)
    is_under_way = []
    for same_blanks, same_results in zip(blanks, results, strict=True):
        is_kept[blank_rows[same_blanks]] = False
        is_under_way.append(bool(same_blanks) or not same_results)
    return dataset.only(is_kept), pending[is_under_way]
