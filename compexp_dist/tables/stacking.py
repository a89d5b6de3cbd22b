"""Several tables as one, with their columns matched by name."""

import itertools
import logging
from collections.abc import Collection, Sequence
from dataclasses import replace

from compexp_dist.dataset.origin import Origin
from compexp_dist.errors import InputError, join_names
from compexp_dist.tables import cells
from compexp_dist.tables.labels import NUMBERS_THE_ROWS, is_counter
from compexp_dist.tables.roles import Roles
from compexp_dist.tables.summary_rows import leave_out_summary_rows
from compexp_dist.tables.table import Table

log = logging.getLogger("compexp")


def stacked(tables: Sequence[Table], named: Collection[str]) -> Table:
    """A column that a table lacks is blank in its rows. The `named` columns are no counters."""
    if len(tables) == 1:
        return tables[0]
    tables = list(map(_without_summary_rows, tables))
    _check_headers(tables)
    names: list[str] = []
    for position, table in enumerate(tables):
        earlier = tables[:position]
        names += [name for name in table.names if not any(one.has(name) for one in earlier)]
    origin = Origin.joined([table.origin for table in tables])

    spared = set(map(cells.key, named))
    for name in [name for name in names if cells.key(name) not in spared]:
        longest = max((table for table in tables if table.has(name)), key=lambda t: len(t.lines))
        if is_counter(longest.columns[longest.find(name)]):  # In all the rows it no longer shows.
            names.remove(name)
            log.warning(
                "%s: column %s %s, and is left out; if it is a factor, name it in --inputs",
                *(longest.source, name, NUMBERS_THE_ROWS),
            )
    columns = [
        list(itertools.chain.from_iterable(_cells_of(table, name) for table in tables))
        for name in names
    ]
    table = Table.of(origin.source, names, origin.numbers.tolist(), columns, origin.noun)
    return replace(table, has_header=tables[0].has_header, parts=origin.parts)


def _without_summary_rows(table: Table) -> Table:
    roles = Roles(table)
    leave_out_summary_rows(roles)
    return roles.table


def _check_headers(tables: Sequence[Table]) -> None:
    if all(table.has_header for table in tables):
        return
    if len({(table.has_header, len(table.names)) for table in tables}) > 1:
        sources = join_names(table.source for table in tables)
        raise InputError(f"give each of {sources} a header, so that their columns can be matched")


def _cells_of(table: Table, name: str) -> cells.Column:
    if not table.has(name):
        return [""] * len(table.lines)
    return table.notation.standard(table.columns[table.find(name)])
