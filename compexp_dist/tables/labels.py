"""Columns of labels, which are no factors. Their values tell, more than their names.

A column of labels is a *counter*, which numbers the rows, or else it has remarks and no numbers.
"""

import re
from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.tables import cells, units
from compexp_dist.tables.cells import Column
from compexp_dist.tables.table import Table

# Why a column is left out. Each completes a sentence whose subject is the column.
NUMBERS_THE_ROWS = "numbers the rows"
HAS_NO_NUMBERS = "has no numbers"
IS_BLANK = "is blank"

_FEWEST_COUNTED = 4  # Fewer whole numbers may be consecutive by chance.
_SAMPLED_CELLS = 200

_NUMBER_SUFFIX = r"([ _.]?(id|no\.?|nr\.?|number|#|order))?"
_NAME_OF_COUNTER = re.compile(
    rf"(id|index|row|no|point|case|sample|obs|eval|job|std){_NUMBER_SUFFIX}|unnamed: [\d.]+|\.\.\.1"
)
# Replicates may share a number in such a column.
_NAME_OF_RUN_COUNTER = re.compile(rf"(run|rep|replicate|repeat){_NUMBER_SUFFIX}")

# A number with a currency or a few signs before it, and a short text after it.
_QUANTITY = re.compile(
    r"(?:[\w.]+\(|USD|EUR|GBP|CHF|JPY|CNY|INR|R\$)?[^\w#]{0,4}"
    r"(?P<number>\d(?:[.,'_ ]?\d)*+)(?P<rest>.{0,24})"
)
# What goes on with a number, as in 5%, 5k, 0x1F, 1/2 or 5 +/- 1.
_REST_OF_NUMBER = re.compile(r"\W*|[kMB]|x[\dA-Fa-f]+| ?([/^±*x\xd7eEdD]|\+/-)[ +-]*\d.*")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d+:\d\d")


def labels_among(
    table: Table, columns: Sequence[int], by_values: bool = True, spared: Sequence[int] = ()
) -> dict[int, str]:
    """The columns that are no factors, each with the reason. One column is always left.

    Unless `by_values`, only a column that is named as a counter is taken for one. The words of
    the `spared` columns are known to be categories.
    """
    reasons = {}
    for column in columns:
        if column not in spared and (reason := _why_not_numeric(table, column)):
            reasons[column] = reason
        elif _is_named_counter(table, column):
            reasons[column] = NUMBERS_THE_ROWS
    if by_values:
        varying = [i for i in columns if i not in reasons and _varies(table.columns[i])]
        counters = [i for i in varying if is_counter(table.columns[i])]
        if len(counters) < len(varying):  # If all count, they are the levels of a Latin hypercube.
            reasons |= dict.fromkeys(counters, NUMBERS_THE_ROWS)
    most = len(columns) - 1
    return dict(sorted(reasons.items())[:most])


def has_words(table: Table, column: int) -> bool:
    """Whether a column has only words, or else codes, which are words that look like numbers."""
    if isinstance(table.columns[column], cells.Numbers):
        return isinstance(table.columns[column], cells.Codes)
    return _why_not_numeric(table, column) == HAS_NO_NUMBERS


def is_counter(column: Column) -> bool:
    """Whether a column has consecutive whole numbers in any order, or rising ones with few gaps."""
    if len(column) < _FEWEST_COUNTED:
        return False
    values = cells.whole_numbers(column)
    if values is None:
        return False
    steps = np.diff(values)
    if steps.min() > 0:
        return bool(np.mean(steps == 1) >= 0.75 and np.ptp(values) < 2 * len(values))
    return bool((np.diff(np.sort(values)) == 1).all())


def may_be_counter(column: Column) -> bool:
    """Whether a column has distinct whole numbers, in any order, that nearly fill their range.

    A shuffled counter with gaps does, but so may a factor of whole numbers.
    """
    if len(column) < 2 * _FEWEST_COUNTED:
        return False
    values = cells.whole_numbers(column)
    if values is None:
        return False
    return bool(np.ptp(values) < 1.25 * len(values) and len(np.unique(values)) == len(values))


def _varies(column: Column) -> bool:
    return any(cell != column[0] for cell in column)


def _is_named_counter(table: Table, column: int) -> bool:
    """Whether a column has the name of a counter, and whole numbers that suit it."""
    name = table.names[column]
    values = cells.whole_numbers(table.columns[column])
    if values is None or values.min() < 0:
        return False
    if _NAME_OF_RUN_COUNTER.fullmatch(cells.key(name)):
        return True
    if _NAME_OF_COUNTER.fullmatch(cells.key(name)):
        return len(np.unique(values)) == len(values)
    # X is what R calls row names that it reads back. A factor may have such a name too.
    if column == 0 and name in ("n", "N", "X"):
        return bool(values[0] <= 1 and (np.diff(values) == 1).all())
    return False


def _why_not_numeric(table: Table, column: int) -> str | None:
    """`IS_BLANK` or `HAS_NO_NUMBERS`, or None for a column that is meant to have numbers.

    A column of quantities such as $5 is refused, so that it is never dropped as text.
    """
    texts = table.columns[column]
    if not table.has_header or len(texts) < 2 or any(map(cells.is_number, texts)):
        return None
    sample = [cell for cell in texts if not cells.is_missing(cell)][:_SAMPLED_CELLS]
    if not sample:
        return IS_BLANK
    if any(isinstance(cell, cells.Unsaved) for cell in sample):
        return None  # Reading the column will say what is wrong.
    if not np.isinf(cells.numbers(sample)).all():
        return None  # It has numbers such as Fortran's 1.5-100.
    quantities = [cell for cell in sample if _is_quantity(cell)]
    if len(quantities) > len(sample) / 2:
        raise InputError(
            f"{table.source}: column {table.names[column]} has a unit or another sign in its "
            f"numbers, as in {quantities[0][:40]}; write them plainly, leave the column out "
            "with --inputs, or list its categories with --factor"
        )
    return HAS_NO_NUMBERS


def _is_quantity(cell: str) -> bool:
    """Whether a cell is such as $5, 3 kg or 1/2, and not such as 2nd, 7.log or a date."""
    quantity = _QUANTITY.fullmatch(cell)
    if not quantity or _DATE_OR_TIME.match(cell):
        return False
    rest = quantity["rest"].rstrip(")]")
    has_decimals = not quantity["number"].isdigit() and not rest.startswith(".")
    return has_decimals or bool(_REST_OF_NUMBER.fullmatch(rest)) or units.is_unit(rest.strip())
