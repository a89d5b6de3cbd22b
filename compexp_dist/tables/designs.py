"""Which columns of a table are factors, and their values as points of the unit cube."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from compexp_dist.dataset.checks import checked_points
from compexp_dist.errors import InputError, join_names
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Label, NumberList
from compexp_dist.space.factors import Factor
from compexp_dist.space.mixture import Mixture
from compexp_dist.tables import cells
from compexp_dist.tables.categories import category_in, looks_like_category, values_of
from compexp_dist.tables.labels import (
    IS_BLANK,
    NUMBERS_THE_ROWS,
    has_words,
    is_counter,
    labels_among,
    may_be_counter,
)
from compexp_dist.tables.names import ColumnNames
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.table import Table

BLOCK = "block"  # The column that has each run's block, in a design that has blocks.


@dataclass(frozen=True)
class Inputs:
    """What the user has said of the columns that are factors. The rest is guessed."""

    names: Sequence[str] = ()  # From --inputs.
    ranges: Sequence[Factor] = ()  # From --range and --factor.
    space: Space | None = None  # A job's factors, from --factors. The two above override it.
    guesses_categories: bool = True
    # Whether a column that fills little of [0, 1] is scaled by its extremes, like one outside it.
    scales_narrow: bool = False
    held: Mapping[str, Label] = field(default_factory=dict)  # The constants of that job.
    lists_values: bool = False  # Whether a column with no range is the list of its values.

    @property
    def named(self) -> list[str]:
        """The names of all the inputs, if the user has given those."""
        return list(self.names or (self.space.names if self.space else ()))

    def columns(self, roles: Roles, table: Table) -> tuple[list[int], dict[int, Factor]]:
        """The columns that are factors, and by column each factor whose values are known.

        `table` has only the rows that count. The other columns are left out in `roles`.
        """
        ranged_columns = table.find_each([factor.name for factor in self.ranges])
        if self.names:
            columns = table.find_each(self.names)
            known = factors_by_column(table.column_names, self.space) if self.space else {}
            roles.leave_out(set(roles.unassigned()) - set(columns), "it is not in --inputs")
        elif self.space:
            columns = matching_columns(roles, self.space)
            known = dict(zip(columns, self.space, strict=True))
            for name in filter(table.has, self.held):
                if len(set(table.columns[table.find(name)])) > 1:
                    roles.warn(
                        f"{table.source}: {name} varies, and is left out since the job holds it "
                        "constant; to model it too, name every input in --inputs"
                    )
        else:
            columns = _guess_factor_columns(roles, table, ranged_columns, self.guesses_categories)
            known = {}
        known |= self.ranges_by_column(table.column_names, columns)
        unknown = [i for i in columns if i not in known and i not in roles]
        categories = {i: category_in(table, i) for i in unknown if has_words(table, i)}
        return columns, known | categories

    def ranges_by_column(self, names: ColumnNames, columns: Collection[int]) -> dict[int, Factor]:
        """The factors from `ranges`, each of which must be among these columns."""
        ranged_columns = names.find_each([factor.name for factor in self.ranges])
        _refuse_stray_ranges([names.names[i] for i in ranged_columns if i not in columns])
        return dict(zip(ranged_columns, self.ranges, strict=True))

    def with_listed(
        self, known: Mapping[str, Factor], columns: Mapping[str, FloatArray]
    ) -> dict[str, Factor]:
        """The known factors, and if it `lists_values` one for each other column that varies."""
        listed: dict[str, Factor] = {
            name: NumberList.of(name, sorted(set(values.tolist())))
            for name, values in columns.items()
            if self.lists_values and name not in known and values.min() < values.max()
        }
        return listed | dict(known)

    def job_space_with_ranges(self) -> Space:
        """The job's space, with each of `ranges` in the place of the factor of its name."""
        assert self.space is not None
        ranged = {factor.name: factor for factor in self.ranges}
        _refuse_stray_ranges([name for name in ranged if name not in self.space.names])
        factors = tuple(ranged.get(factor.name, factor) for factor in self.space)
        return replace(self.space, factors=factors)

    def with_dependence(self, space: Space) -> Space:
        """The space of a table's factors, with the job's correlations between them, and with its
        mixture if it has all the parts."""
        if not self.space:
            return space
        name_by_key = {cells.key(name): name for name in space.names}
        in_table = {
            name: name if name in space.names else name_by_key[cells.key(name)]
            for name in self.space.names
            if cells.key(name) in name_by_key
        }
        copula, mixture = self.space.copula, self.space.mixture
        space = replace(space, copula=copula and copula.renamed(in_table))
        if not mixture or not in_table.keys() >= set(mixture.names):
            return space
        parts = [in_table[name] for name in mixture.names]
        return replace(space, mixture=Mixture.of(space.factors, parts, mixture.total))


def _refuse_stray_ranges(names: Sequence[str]) -> None:
    if names:
        raise InputError(f"{names[0]} has a range, but is not among the factors")


def factors_by_column(names: ColumnNames, space: Space) -> dict[int, Factor]:
    """The factors that have a column. If two match one column, the exact name wins."""
    present = [factor for factor in space if names.has(factor.name)]
    exact_last = sorted(present, key=lambda factor: factor.name in names.names)
    return {names.find(factor.name): factor for factor in exact_last}


def _guess_factor_columns(
    roles: Roles, table: Table, ranged: Sequence[int], guesses_categories: bool
) -> list[int]:
    """Every column that has no role yet, but for remarks and counters. Each guess is a warning.

    The `ranged` columns are factors, whatever they look like.
    """
    candidates = roles.unassigned()
    categories = [
        i
        for i in candidates
        if i not in ranged and has_words(table, i) and looks_like_category(table, i)
    ]
    if not guesses_categories:
        categories = []
    labels = labels_among(table, [i for i in candidates if i not in categories], spared=ranged)
    if categories:
        roles.warn(
            f"{table.source}: the words of {_names_of(table, categories)} are taken "
            "for categories; to leave such a column out, choose the factors with --inputs"
        )
    if len(table.lines) < len(roles.table.lines):
        # Picking rows leaves gaps in a counter, so look for one in the whole table too.
        counters = [i for i in candidates if i not in labels and is_counter(roles.table.columns[i])]
        if len(labels) + len(counters) < len(candidates):
            labels |= dict.fromkeys(counters, NUMBERS_THE_ROWS)
    labels = {column: reason for column, reason in labels.items() if column not in ranged}
    _leave_out_labels(roles, labels)

    columns = [column for column in candidates if column not in labels]
    doubtful = [i for i in columns if i not in ranged and may_be_counter(table.columns[i])]
    if doubtful and len(columns) > 1:
        roles.warn(
            f"{table.source}: {_names_of(table, doubtful)} may only number the rows, "
            "and is taken for a factor; choose the factors with --inputs"
        )
    return columns


def _leave_out_labels(roles: Roles, reasons: dict[int, str]) -> None:
    """Leave out these columns, with one warning for all that have the same reason."""
    table = roles.table
    for reason in dict.fromkeys(reasons.values()):
        columns = [column for column in reasons if reasons[column] == reason]
        roles.leave_out(columns, f"it {reason}")
        subject = "each of the columns" if len(columns) > 1 else "column"
        remedy = "write its values as numbers" if reason == IS_BLANK else "name it in --inputs"
        roles.warn(
            f"{table.source}: {subject} {_names_of(table, columns)} {reason}, "
            f"and is left out; if it is a factor, {remedy}"
        )


def _names_of(table: Table, columns: Collection[int]) -> str:
    return join_names(table.names[column] for column in columns)


def matching_columns(roles: Roles, space: Space) -> list[int]:
    """The columns that hold a job's factors: by name, or in order if either side has no names."""
    table = roles.table
    if table.has_header and (space.is_named or all(map(table.has, space.names))):
        columns = table.find_each(space.names)
        roles.leave_out(set(roles.unassigned()) - set(columns), "it is no factor of the job")
        return columns
    columns = _columns_in_order(roles, len(space))
    if table.has_header:
        _refuse_misplaced_names(table, columns, space)
    return columns


def _columns_in_order(roles: Roles, count: int) -> list[int]:
    """The `count` columns that are left when the labels have been left out.

    A counter is told by its values only if there are too many columns otherwise.
    """
    table = roles.table
    candidates = roles.unassigned()
    labels = labels_among(table, candidates, by_values=False) if table.has_header else {}
    if len(candidates) - len(labels) > count:
        labels = labels_among(table, candidates)
    for column, reason in labels.items():
        roles.leave_out([column], f"it {reason}")
    columns = roles.unassigned()
    if len(columns) != count:
        raise InputError(
            f"{table.source} has {len(columns):,} columns that could be factors, "
            f"and there are {count:,} factors"
        )
    return columns


def _refuse_misplaced_names(table: Table, columns: list[int], space: Space) -> None:
    """Refuse a column that is matched in order to one factor, and has the name of another."""
    factor_keys = set(map(cells.key, space.names))
    for column, factor in zip(columns, space, strict=True):
        key = cells.key(table.names[column])
        if key in factor_keys and key != cells.key(factor.name):
            raise InputError(
                f"{table.source} has {table.names[column]} in the place of {factor.name}; "
                "name every factor in its header"
            )


def in_unit_cube(table: Table, columns: Sequence[int], space: Space) -> FloatArray:
    """The rows as points of the unit cube. `columns` are those of the space's factors."""
    return checked_points(values_of(table, columns, space.factors), space, table.origin)
