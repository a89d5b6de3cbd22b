"""Fitting a table to a terminal's width, without ever breaking a number across lines."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.table import Table

from compexp_dist.blocks import Listing, cell_text, printable

_GAP = 2  # Between columns.
_LONGEST_WHOLE_WORD = 16  # A longer word of a text or a heading may be broken.


class _Column(NamedTuple):
    name: str
    cells: Sequence[str]
    is_text: bool

    @property
    def full_width(self) -> int:
        return max(map(cell_len, [self.name, *self.cells]))

    @property
    def least_width(self) -> int:
        if self.is_text:
            return _word_width([self.name, *self.cells])
        return max([_word_width([self.name]), *map(cell_len, self.cells)])


def _word_width(texts: Iterable[str]) -> int:
    longest = max((cell_len(word) for text in texts for word in text.split()), default=0)
    return min(longest, _LONGEST_WHOLE_WORD)


def fitting_tables(listing: Listing, width: int) -> list[Table]:
    """One table, or several if it is too wide. Each of those repeats the first column."""
    is_text = listing.is_text_column
    first, *others = (
        _Column(printable(name), [cell_text(row[i]) for row in listing.rows], is_text[i])
        for i, name in enumerate(listing.columns)
    )
    parts = [[first]]
    for column in others:
        needed = column.least_width + sum(one.least_width + _GAP for one in parts[-1])
        if needed > width and len(parts[-1]) > 1:
            parts.append([first])
        parts[-1].append(column)
    return [_table(columns, width) for columns in parts]


def _table(columns: Sequence[_Column], width: int) -> Table:
    is_tight = sum(column.full_width + _GAP for column in columns) - _GAP > width
    table = Table(box=None, pad_edge=False)
    for column in columns:
        if column.is_text:
            table.add_column(column.name, overflow="fold")
        else:
            kept_width = column.least_width if is_tight else None
            table.add_column(column.name, justify="right", overflow="fold", width=kept_width)
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*row)
    return table
