"""Columns that are no factors: counters and remarks. Their values tell, more than their names."""

import re
from collections.abc import Sequence

import numpy as np

from compexp_dist.errors import InputError
from compexp_dist.tables import cells, units
from compexp_dist.tables.cells import Column
from compexp_dist.tables.table import Table

COUNTS, WORDS = "numbers the rows", "has no numbers"

_NUMBER_OF = r"([ _.]?(id|no\.?|nr\.?|number|#|order))?"
_COUNTER = re.compile(
    rf"(id|index|row|no|point|case|sample|obs|eval|job|std){_NUMBER_OF}|unnamed: [\d.]+|\.\.\.1"
)
_REPEATING = re.compile(rf"(run|rep|replicate|repeat){_NUMBER_OF}")  # Replicates may share them.
_TELLING = 4  # Fewer whole numbers may be consecutive by chance.
_SAMPLE = 200
_QUANTITY = re.compile(
    r"(?:[\w.]+\(|USD|EUR|GBP|CHF|JPY|CNY|INR|R\$)?[^\w#]{0,4}"
    r"(?P<number>\d(?:[.,'_ ]?\d)*+)(?P<rest>.{0,24})"
)
_REST_OF_NUMBER = re.compile(r"\W*|[kMB]|x[\dA-Fa-f]+| ?([/^±*x\xd7eEdD]|\+/-)[ +-]*\d.*")
_DATE_OR_TIME = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b|\d+:\d\d")


def labels_among(
    table: Table, columns: Sequence[int], by_values: bool = True, spared: Sequence[int] = ()
) -> dict[int, str]:
    """Those columns that are no factors, each with the reason. One column is always left.

    Unless `by_values`, only a column that is named as a counter is taken for one. The words of
    the `spared` columns are known to be categories.
    """
    texts = {i: _as_text(table, i) for i in columns if i not in spared}
    found = {i: why for i in columns if (why := texts.get(i) or _as_named_counter(table, i))}
    others = [i for i in columns if i not in found and _varies(table.columns[i])]
    if by_values and len(counters := [i for i in others if counts(table.columns[i])]) < len(others):
        # If all are so, they are the levels of a Latin hypercube.
        found |= dict.fromkeys(counters, COUNTS)
    return dict(sorted(found.items())[: len(columns) - 1])


def has_words(table: Table, column: int) -> bool:
    """Or codes, which are words that look like numbers."""
    if isinstance(table.columns[column], cells.Codes):
        return True
    return not isinstance(table.columns[column], cells.Numbers) and _as_text(table, column) == WORDS


def _varies(column: Column) -> bool:
    return any(cell != column[0] for cell in column)


def counts(column: Column) -> bool:
    """Consecutive whole numbers in any order, or in rising order with a few left out."""
    if len(column) < _TELLING or (values := cells.whole_numbers(column)) is None:
        return False
    if (steps := np.diff(values)).min() > 0:
        return bool(np.mean(steps == 1) >= 0.75 and np.ptp(values) < 2 * len(values))
    return bool((np.diff(np.sort(values)) == 1).all())


def may_count(column: Column) -> bool:
    """Also if it is shuffled and has gaps, as a factor of whole numbers could be."""
    if len(column) < 2 * _TELLING or (values := cells.whole_numbers(column)) is None:
        return False
    return bool(np.ptp(values) < 1.25 * len(values) and len(np.unique(values)) == len(values))


def _as_named_counter(table: Table, column: int) -> str | None:
    name, values = table.names[column], cells.whole_numbers(table.columns[column])
    if values is None or values.min() < 0:
        return None
    if _REPEATING.fullmatch(cells.key(name)):
        return COUNTS
    if _COUNTER.fullmatch(cells.key(name)):
        return COUNTS if len(np.unique(values)) == len(values) else None
    # X is what R calls row names that it reads back.
    is_first = column == 0 and values[0] <= 1 and name in ("n", "N", "X")
    return COUNTS if is_first and (np.diff(values) == 1).all() else None


def _as_text(table: Table, column: int) -> str | None:
    found = table.columns[column]
    if not table.has_header or len(found) < 2 or any(map(cells.is_number, found)):
        return None
    if not (filled := [cell for cell in found if not cells.is_missing(cell)][:_SAMPLE]):
        return "is blank"
    if any(isinstance(cell, cells.Unsaved) for cell in filled):
        return None  # Reading it will say what is wrong.
    if not np.isinf(cells.numbers(filled)).all():
        return None
    if 2 * len(quantities := list(filter(_is_quantity, filled))) > len(filled):
        raise InputError(
            f"{table.source}: column {table.names[column]} has a unit or another sign in its "
            f"numbers, as in {quantities[0][:40]}; write them plainly, leave the column out "
            "with --inputs, or list its categories with --factor"
        )
    return WORDS


def _is_quantity(cell: str) -> bool:
    """Such as $5, 3 kg or 1/2, and not such as 2nd, 7.log or a date."""
    if _DATE_OR_TIME.match(cell) or not (found := _QUANTITY.fullmatch(cell)):
        return False
    rest = found["rest"].rstrip(")]")
    has_decimals = not found["number"].isdigit() and not rest.startswith(".")
    return has_decimals or bool(_REST_OF_NUMBER.fullmatch(rest)) or units.is_unit(rest.strip())
