"""From a table in the user's units to points of the unit cube."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture
from compexp_dist.tables import cells
from compexp_dist.tables.categories import category_in, is_designed, values_of
from compexp_dist.tables.labels import COUNTS, WORDS, counts, has_words, labels_among, may_count
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table


@dataclass(frozen=True)
class Inputs:
    """What the user has said of the columns that are factors. The rest is guessed."""

    names: Sequence[str] = ()
    ranges: Sequence[Factor] = ()
    space: Space | None = None  # Of a job. The other two override it.
    guesses_categories: bool = True

    def columns(self, roles: Roles, table: Table) -> tuple[list[int], dict[int, Factor]]:
        """And the factors of those that are known. `table` has the rows that count."""
        ranged = dict(zip(table.find_each([f.name for f in self.ranges]), self.ranges, strict=True))
        known: dict[int, Factor] = {}
        if self.names:
            columns = table.find_each(self.names)
            present = (factor for factor in self.space or () if table.has(factor.name))
            # An exact name comes last, and wins.
            for factor in sorted(present, key=lambda factor: factor.name in table.names):
                known[table.find(factor.name)] = factor
            roles.leave_out(set(range(len(table.names))) - set(columns), "it is not in --inputs")
        elif self.space:
            columns = matching_columns(roles, self.space)
            known = dict(zip(columns, self.space, strict=True))
        else:
            columns = _guessed(roles, table, list(ranged), self.guesses_categories)
        for column in ranged.keys() - set(columns):
            raise InputError(f"{table.names[column]} has a range, but is not among the factors")
        known |= ranged
        words = (i for i in columns if i not in known and i not in roles and has_words(table, i))
        return columns, known | {i: category_in(table, i) for i in words}

    def with_mixture(self, space: Space) -> Space:
        """The job's mixture, if the factors of a table have all its parts."""
        if not self.space or not (mixture := self.space.mixture):
            return space
        names = {cells.key(name): name for name in space.names}
        parts = [n if n in space.names else names.get(cells.key(n), "") for n in mixture.names]
        if not all(parts):
            return space
        return replace(space, mixture=Mixture.of(space.factors, parts, mixture.total))


def _unassigned(roles: Roles) -> list[int]:
    return [column for column in range(len(roles.table.names)) if column not in roles]


def _guessed(roles: Roles, table: Table, ranged: Sequence[int], categories: bool) -> list[int]:
    """Every column that has no role yet, but for remarks and counters."""
    columns = _unassigned(roles)
    designed = [
        i for i in columns if i not in ranged and has_words(table, i) and is_designed(table, i)
    ]
    designed = designed if categories else []
    labels = labels_among(table, [i for i in columns if i not in designed], spared=ranged)
    if designed:
        roles.warn(
            f"{table.source}: the words of {join_names(table.names[i] for i in designed)} are taken "
            "for categories; to leave such a column out, choose the factors with --inputs"
        )
    if len(table.lines) < len(roles.table.lines):  # Picking rows leaves gaps in a counter.
        more = [i for i in columns if i not in labels and counts(roles.table.columns[i])]
        labels |= dict.fromkeys(more if len(more) + len(labels) < len(columns) else (), COUNTS)
    labels = {column: why for column, why in labels.items() if column not in ranged}
    for why in dict.fromkeys(labels.values()):
        roles.leave_out(those := [i for i in labels if labels[i] == why], f"it {why}")
        names = join_names(table.names[i] for i in those)
        remedy = "name it in --inputs" if why in (COUNTS, WORDS) else "write its values as numbers"
        roles.warn(
            f"{table.source}: {'each of the columns' if those[1:] else 'column'} {names} {why}, "
            f"and is left out; if it is a factor, {remedy}"
        )
    columns = [column for column in columns if column not in labels]
    doubtful = [i for i in columns if i not in ranged and may_count(table.columns[i])]
    if doubtful and len(columns) > 1:
        roles.warn(
            f"{table.source}: {join_names(table.names[i] for i in doubtful)} may only number the rows, "
            "and is taken for a factor; choose the factors with --inputs"
        )
    return columns


def matching_columns(roles: Roles, space: Space) -> list[int]:
    """The columns that hold a job's factors: by name, or in order if either side has no names."""
    table, columns = roles.table, _unassigned(roles)
    if table.has_header and (space.is_named or all(map(table.has, space.names))):
        found = table.find_each(space.names)
        roles.leave_out(set(columns) - set(found), "it is no factor of the job")
        return found
    labels = labels_among(table, columns, by_values=False) if table.has_header else {}
    if len(columns) - len(labels) > len(space):
        labels = labels_among(table, columns)
    for column, why in labels.items():
        roles.leave_out([column], f"it {why}")
    if len(columns := _unassigned(roles)) != len(space):
        raise InputError(
            f"{table.source} has {len(columns):,} columns that could be factors, "
            f"and there are {len(space):,} factors"
        )
    keys = set(map(cells.key, space.names)) if table.has_header else set()
    for column, factor in zip(columns, space, strict=True):
        if cells.key(table.names[column]) in keys - {cells.key(factor.name)}:
            raise InputError(
                f"{table.source} has {table.names[column]} in the place of {factor.name}; "
                "name every factor in its header"
            )
    return columns


def with_column_names(space: Space, table: Table, columns: Sequence[int]) -> Space:
    pairs = zip(space, columns, strict=True)
    return Space(tuple(replace(factor, name=table.names[column]) for factor, column in pairs))


def in_unit_cube(table: Table, columns: Sequence[int], space: Space) -> FloatArray:
    values = values_of(table, columns, space.factors)
    check_values(table, values, space)
    return np.column_stack([f.snapped(f.to_unit(x)) for f, x in zip(space, values.T, strict=True)])


def check_values(table: Table, values: FloatArray, space: Space) -> None:
    is_taken = np.column_stack([f.takes(x) for f, x in zip(space, values.T, strict=True)])
    for row, column in np.argwhere(~is_taken)[:1]:
        factor = space.factors[column]
        raise InputError(
            f"{table.source}, {table.places([row])}: {factor.name} = {values[row, column]:.10g} "
            f"{factor.refusal}"
        )
    if mixture := space.mixture:
        for row in np.flatnonzero(~mixture.adds_up(space.to_unit(values)[:, space.parts]))[:1]:
            raise InputError(
                f"{table.source}, {table.places([row])}: {join_names(mixture.names)} add up to "
                f"{values[row, space.parts].sum():.6g}, and their total is {mixture.total:g}"
            )
