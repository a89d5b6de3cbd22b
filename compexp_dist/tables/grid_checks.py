"""Signs that a table is not the grid of yields that it was taken for.

A long table, or labels that were not recognised, would pass for plots and spoil every estimate.
So a table with such a sign is refused, and --layout grid overrules that.
"""

import re
from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column
from compexp_dist.tables.table import Table

FEWEST_TELLING = 4  # Fewer yields may show a pattern by chance, such as even spacing.
NAME_OF_LABELS = re.compile(
    r"(entry|plot|block|rep|replicate|gen|genotype|variety|cultivar|line|treatment|trt|year|site|"
    r"loc|location|env|trial|range|rows?|id|no|number|index)([ _.]?(id|no\.?|number|code))?"
)
_NAME_OF_YIELDS = re.compile(r"yield|\b(yld|value|response|weight|height|biomass|grain|straw)\b")
_NAMES_OF_MARGINS = {"all", "average", "mean", "sum", "total", "totals", "grand total"}
_NUMBER_OR_LONE_LETTER = re.compile(r"\d+|\b[a-z]\b|_[a-z]$")
_COMPARED_COLUMNS = 50


def is_margin(label: str) -> bool:
    """Whether a label is that of a row or column that sums up the others, as in a pivot table."""
    return cells.key(label) in _NAMES_OF_MARGINS


def are_block_numbers(column: Column) -> bool:
    """Whether the cells are whole numbers with no gap, which may recur, as those of blocks do."""
    numbers = cells.whole_numbers(column)
    return numbers is not None and bool(len(np.unique(numbers)) > np.ptp(numbers))


def is_monotonic(values: FloatArray) -> bool:
    steps = np.diff(values)
    return bool((steps > 0).all() or (steps < 0).all())


def refuse_margins(source: str, labels: Sequence[str]) -> None:
    if margins := [label for label in labels if is_margin(label)]:
        raise InputError(f"{source}: {margins[0]} heads no plots; remove its row or column")


def refuse_column_named_as_yields(table: Table) -> None:
    """Refuse a header that names only some columns as yields, so that the others are not."""
    named = [name for name in table.names if _NAME_OF_YIELDS.search(cells.key(name))]
    if not named or len(named) == len(table.names):
        return
    # Before several columns of yields, the first may label the rows.
    compared = table.names[1:] if len(named) > 1 else table.names
    if not _are_alike(compared):
        raise _not_a_grid(table, f"has a column {named[0]}")


def refuse_column_of_labels(table: Table) -> None:
    """Refuse a column that is named as labels are, or has values unlike those of all the others."""
    if _are_alike(table.names):
        return
    if named := [name for name in table.names if NAME_OF_LABELS.fullmatch(cells.key(name))]:
        raise _not_a_grid(table, f"has a column of labels, {named[0]}")
    parsed = map(table.notation.numbers, table.columns[:_COMPARED_COLUMNS])
    columns = [values[np.isfinite(values)] for values in parsed]
    for i, values in enumerate(columns):
        others = np.concatenate([np.empty(0), *columns[:i], *columns[i + 1 :]])
        if _is_unlike(values, others):
            raise _not_a_grid(table, f"has a column unlike the others, {table.names[i]}")


def refuse_first_row_of_labels(source: str, grid: FloatArray) -> None:
    if _first_row_stands_out(grid):
        raise _more_like_labels(source, "the first row")


def refuse_first_column_of_labels(source: str, grid: FloatArray) -> None:
    if _first_row_stands_out(grid.T):
        raise _more_like_labels(source, "the first column")


def refuse_column_of_blocks(source: str, grid: FloatArray, first_number: int) -> None:
    """Refuse a first or last column of block numbers, far outside the range of the other columns.

    `first_number` is the number that the grid's first column has in the file.
    """
    if len(grid) < FEWEST_TELLING:
        return
    for column in (0, grid.shape[1] - 1):
        values = grid[:, column]
        others = np.delete(grid, column, axis=1)
        others = others[np.isfinite(others)]
        if len(others) < 2 * len(values) or not are_block_numbers(cells.Numbers(values)):
            continue
        gap = max(others.min() - values.max(), values.min() - others.max())
        if gap > np.ptp(others) / 2:
            raise _more_like_labels(source, f"column {first_number + column}")


def _are_alike(names: Sequence[str]) -> bool:
    """Whether the names differ as the headings of plots do: A, B, C, or yield 1, yield 2.

    The names x, y, z do not, since they are those of a long table.
    """
    keys = list(map(cells.key, names))
    stems = {_NUMBER_OR_LONE_LETTER.sub("", key) for key in keys}
    return len(stems) == 1 and keys[:2] != ["x", "y"]


def _is_unlike(values: FloatArray, others: FloatArray) -> bool:
    """Whether the values lie all to one side of the others, or are whole where those are not."""
    if min(len(values), len(others)) < FEWEST_TELLING:
        return False
    if values.max() < others.min() or values.min() > others.max():
        return True
    are_whole = len(values) >= 2 * FEWEST_TELLING and not (values % 1).any()
    return bool(are_whole and np.mean(others % 1 > 0) > 0.5)


def _first_row_stands_out(grid: FloatArray) -> bool:
    """Whether the first row is in order, and mostly outside the range of the others."""
    first = grid[0]
    others = grid[1:][np.isfinite(grid[1:])]
    if len(first) < FEWEST_TELLING or len(others) < 2 * len(first):
        return False
    is_outside = (first < others.min()) | (first > others.max())
    return is_monotonic(first) and bool(np.mean(is_outside) > 0.5)


def _not_a_grid(table: Table, fact: str) -> InputError:
    return InputError(
        f"{table.source} {fact}, but no columns named row and col that say where each plot lies; "
        "add them, name them with --row and --column, or give --layout grid if all are yields"
    )


def _more_like_labels(source: str, subject: str) -> InputError:
    return InputError(
        f"{source}: {subject} looks more like labels than yields; "
        "remove it, or give --layout grid if it is yields"
    )
