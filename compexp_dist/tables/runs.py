"""From a user's table to runs that a predictor can take."""

import shlex
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Category, Label
from compexp_dist.space.distributions import Distributed
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.emulator.gaussian_process import Data
from compexp_dist.surrogates.repeats import repeats
from compexp_dist.tables.categories import values_of
from compexp_dist.tables.designs import Inputs, check_values, in_unit_cube, with_column_names
from compexp_dist.tables.ranges import is_log_spread, log_ranges, space_of_columns
from compexp_dist.tables.roles import LEFT_OUT, Roles
from compexp_dist.tables.selection import Selection, likely_codes
from compexp_dist.tables.summary_rows import leave_out_summary_rows
from compexp_dist.tables.table import Table

Warn = Callable[[str], None]

_SIZES = (1e-140, 1e140)  # The squares of the responses must be numbers too.
_NAMED_GROUPS, _MOST_FAILED = 5, 5000


class ColumnSpec(NamedTuple):
    """What is to be predicted, from which columns and rows."""

    responses: Sequence[str]
    inputs: Inputs
    selection: Selection


@dataclass(frozen=True, eq=False)
class Runs:
    table: Table  # of these runs alone
    response: str
    inputs: list[str]
    space: Space  # The inputs that vary,
    constants: dict[str, float | str]  # and those that do not. Text is a category.
    distributions: list[Distributed]  # Of the inputs that have one. `space` has their ranges.
    points: FloatArray
    responses: FloatArray
    failed: FloatArray  # The points of the runs that have no response, as far as they can be read.
    unrun: dict[str, list[Label]]  # The categories that a factor has, and the runs lack.

    @classmethod
    def each(
        cls, roles: Roles, question: ColumnSpec, scales_narrow: bool, warn: Warn
    ) -> list["Runs"]:
        """Those of each response, in one space. `scales_narrow` is as for `space_of_columns`."""
        leave_out_summary_rows(roles)
        selection, table = question.selection, question.selection.rows(roles)
        for target in (targets := table.find_each(question.responses)):
            if targets.count(target) > 1:
                raise InputError(f"{table.names[target]} is named twice as a response")
            roles.assign(target, "response")
        columns, known = question.inputs.columns(roles, table)
        if not columns:
            raise InputError(f"{table.source} has no column besides the response")
        if len({*targets, *columns}) < len(targets) + len(columns):
            raise InputError("the inputs name the response, or one column twice")
        whole, declared = table, known
        table, responses = _answered(table, targets, selection, warn)
        values, known = _values(table, columns, known)
        unrun = {table.names[i]: _unrun(declared[i], known[i]) for i in known if i in columns}
        for name, labels in (unrun := {name: v for name, v in unrun.items() if v}).items():
            warn(f"{table.source} has no response for {name} = {join_names(map(str, labels))}")
        for column, found in (dict(zip(targets, responses, strict=True)) | values).items():
            check_codes(roles, table, column, found, selection)
        constants = {
            table.names[i]: str(f.labels[0])
            if isinstance(f := known.get(i), Category)
            else float(x[0])
            for i, x in values.items()
            if not np.ptp(x)
        }
        if not (varied := [column for column in columns if table.names[column] not in constants]):
            raise InputError(
                f"{table.source} has {table.places(range(len(table.lines)))} at one point"
            )
        for column in sorted(set(columns) - set(varied)):
            value = constants[name := table.names[column]]
            fact = f"is {value if isinstance(value, str) else format(value, 'g')} in every run"
            roles.assign(column, LEFT_OUT, f"it {fact}")
            warn(f"{table.source}: {name} {fact}, so the model leaves it out")
        if not (question.inputs.names or question.inputs.space):
            numeric = [i for i in varied if not isinstance(known.get(i), Category)]
            _check_outputs(roles, numeric, known.keys() & numeric, min(targets))
        space = space_of_columns(roles, table, varied, known, "input", scales_narrow)
        space = question.inputs.with_mixture(with_column_names(space, table, varied))
        check_values(table, np.column_stack([values[i] for i in varied]), space)
        # A response is smooth in a factor's values, and not in their probabilities.
        distributions = [factor for factor in space if isinstance(factor, Distributed)]
        pairs = zip(space, varied, strict=True)
        ranges = (f.as_range(values[i]) if isinstance(f, Distributed) else f for f, i in pairs)
        space = replace(space, factors=tuple(ranges))
        points, names = in_unit_cube(table, varied, space), [table.names[c] for c in columns]
        for factor in (f for f, x in zip(space, points.T, strict=True) if np.ptp(x) < _SIZES[0]):
            raise InputError(f"the runs fill next to none of the range of {factor.name}; narrow it")
        shared, found = (names, space, constants, distributions, points), []
        unanswered = _readable(whole, set(whole.lines) - set(table.lines), varied, space)
        for target, y in zip(targets, responses, strict=True):
            failed = np.vstack([unanswered, points[np.isnan(y)]])
            runs = cls(table, table.names[target], *shared, y, failed, unrun)
            found.append(runs.only(np.flatnonzero(~np.isnan(y))))
        return found

    @cached_property
    def data(self) -> Data:
        return Data(self.points, self.responses, self.space.categories)

    def only(self, rows: IntArray) -> "Runs":
        if len(rows) == len(self.points):
            return self
        table, points, responses = self.table.only(rows), self.points[rows], self.responses[rows]
        return replace(self, table=table, points=points, responses=responses)

    def merged(self, warn: Warn) -> "Runs":
        """With each point once, as an interpolator needs."""
        if not (found := repeats(self.points, self.responses)):
            return self
        groups = [group for group, _ in found]
        self._check_scales(groups)
        if clashes := [group for group, agrees in found if not agrees]:
            raise InputError(
                f"{self._named(clashes)}: one point, or nearly, has different responses, "
                "and no interpolator passes through them; add an error term with --eta2 estimate, "
                "or keep one run"
            )
        warn(
            f"{self._named(groups)}: a point is repeated, or nearly, with the same response, "
            "and counts once"
        )
        later = np.concatenate([group[1:] for group in groups])
        return self.only(np.setdiff1d(range(len(self.points)), later))

    def _check_scales(self, groups: list[IntArray]) -> None:
        """Runs that differ by a factor may be one point only for want of a log scale."""
        values = values_of(self.table, self.table.find_each(self.space.names), self.space.factors)
        for factor, x in zip(self.space, values.T, strict=True):
            apart = [group for group in groups if x[group].max() > 1.1 * x[group].min()]
            if apart and not factor.log and is_log_spread(x):
                raise InputError(
                    f"{self._named(apart)}: on a linear scale, these values of {factor.name} are "
                    f"too close to tell apart; give {log_ranges([factor.name], [x])}"
                )

    def _named(self, groups: list[IntArray]) -> str:
        more = f"; and {len(groups) - _NAMED_GROUPS:,} more" * (len(groups) > _NAMED_GROUPS)
        named = "; ".join(map(self.table.places, groups[:_NAMED_GROUPS]))
        return f"{self.table.source}, {named}{more}"


def _values(
    table: Table, columns: Sequence[int], known: dict[int, Factor]
) -> tuple[dict[int, FloatArray], dict[int, Factor]]:
    """Each column's values, and the factors with only the categories that have been run."""
    found = values_of(table, columns, [known.get(i) for i in columns])
    values, known = dict(zip(columns, found.T, strict=True)), dict(known)
    for column in columns:
        if isinstance(factor := known.get(column), Category):
            seen, levels = np.unique(values[column], return_inverse=True)
            known[column] = Category.seen(factor.name, factor.labelled(seen).tolist())
            values[column] = levels.astype(np.float64)
    return values, known


def _unrun(declared: Factor, seen: Factor) -> list[Label]:
    if not (isinstance(declared, Category) and isinstance(seen, Category)):
        return []
    return [label for label in declared.labels if label not in seen.labels]


def _readable(
    table: Table, lines: Collection[int], columns: Sequence[int], space: Space
) -> FloatArray:
    """The points of those of these lines that have one. They may lie outside the cube."""
    found = [np.empty((0, len(space)))]
    for row in [row for row, line in enumerate(table.lines) if line in lines][:_MOST_FAILED]:
        with suppress(InputError):
            found.append(space.to_unit(values_of(table.only([row]), columns, space.factors)))
    return np.asarray((points := np.vstack(found))[np.isfinite(points).all(axis=1)])


def _answered(
    table: Table, targets: Sequence[int], selection: Selection, warn: Warn
) -> tuple[Table, FloatArray]:
    """The runs that have some response, and (response, run) with NaN for one that is missing."""
    responses = table.numbers(targets, missing=True).T.copy()
    for target, values in zip(targets, responses, strict=True):
        values[selection.is_code(values)] = np.nan
        _check_responses(values, f"{table.source}: {table.names[target]}")
        if len(failed := np.flatnonzero(np.isnan(values))):
            warn(
                f"{table.source}, {table.places(failed)}: {table.names[target]} is missing, "
                f"so {counted(len(failed), 'run is', 'runs are')} left out"
                + " of its model"
                * (len(targets) > 1)
            )
    kept = np.flatnonzero(~np.isnan(responses).all(axis=0))
    return table if len(kept) == len(table.lines) else table.only(kept), responses[:, kept]


def check_codes(
    roles: Roles, table: Table, column: int, values: FloatArray, selection: Selection
) -> None:
    """An input may well be 0 or -1 where that is the code for a missing response."""
    name, is_response = table.names[column], column in roles
    for code in likely_codes(values[~np.isnan(values)], has_long_tails=True):
        place = f"{table.source}, {table.places(np.flatnonzero(values == code))}"
        if selection.is_code(np.array(code)):
            raise InputError(f"{place}: {name} is missing; fill it in, or remove the run")
        if is_response or code < -1:
            roles.warn(
                f"{place}: {name} is {code:.7g}, far from its other values; "
                f"if that stands for a missing value, give --missing {code:.15g}"
            )


def _check_outputs(roles: Roles, inputs: Sequence[int], ranged: Collection[int], at: int) -> None:
    """A second output has no range where the inputs have one, or stands after the response."""
    names, unranged = roles.table.names, [i for i in inputs if i not in ranged]
    doubtful = unranged if ranged else [i for i in unranged if inputs[0] < at < i]
    if doubtful and (sure := [names[i] for i in inputs if i not in doubtful]):
        why = "has no range" if ranged else "stands after the response"
        those = shlex.quote(",".join(sure)) if len(sure) <= 10 else "NAME,..."
        roles.warn(
            f"{roles.table.source}: {join_names(names[i] for i in doubtful)} is taken for an input, "
            f"though it {why}; if it is another output, give --inputs {those}"
        )


def _check_responses(responses: FloatArray, name: str) -> None:
    if (count := int(np.sum(~np.isnan(responses)))) < 2:
        raise InputError(f"{name} has {counted(count, 'value')}, and a model needs at least 2")
    size = np.nanmax(np.abs(responses))
    if size and not _SIZES[0] < size < _SIZES[1]:
        raise InputError(f"{name} reaches {size:g}, whose square is out of range; change its unit")
