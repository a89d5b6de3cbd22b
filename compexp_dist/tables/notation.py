"""A table has one decimal mark, which its data decide. The other mark may group thousands.

A number such as 1,200 is *ambiguous*: its mark may be either. One such as 0,25 or 1,200.5 shows
which is the decimal mark, and the mark that more numbers show is the table's.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column

_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_OTHER_MARK = {".": ",", ",": "."}
_MARK_NAMES = {".": "point", ",": "comma"}
_SAMPLED_CELLS = 200  # So many cells of a column are tried with each mark.


@dataclass(frozen=True)
class Notation:
    mark: str = "."  # The decimal mark.
    is_sure: bool = True  # If not, every number with that mark is ambiguous.
    groups: bool = False  # Whether the other mark is known to group thousands.

    @classmethod
    def of(
        cls, columns: Iterable[Column], usual_mark: str, stated_mark: str | None
    ) -> "Notation | None":
        """The notation that the user has stated or the columns show. None if no number has a mark.

        `usual_mark` is that of most files of this kind, and settles a tie.
        """
        if stated_mark:
            return cls(stated_mark, groups=True)
        seen: set[str | None] = set()
        seen_with_groups: set[str | None] = set()
        unambiguous: Counter[str | None] = Counter()
        for number in itertools.chain.from_iterable(map(_numbers_with_marks, columns)):
            mark = _decimal_mark_of(number)
            seen.add(mark)
            if not _AMBIGUOUS.fullmatch(number):
                unambiguous[mark] += 1
            if number.count(".") + number.count(",") > 1:
                seen_with_groups.add(mark)
        if not seen:
            return None
        best = max(".,", key=lambda mark: (unambiguous[mark], mark in seen, mark == usual_mark))
        is_sure = unambiguous[best] > 0 or best == usual_mark
        return cls(best, is_sure, groups=best in seen_with_groups)

    def numbers(self, column: Column) -> FloatArray:
        """The value of each cell: NaN if it is missing, and an infinity if it cannot be read."""
        values = cells.numbers(column)
        if isinstance(column, cells.Numbers) or self._leaves_no_doubt("".join(column)):
            return values
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            number = column[row]
            if self.fault(number):
                values[row] = math.inf
            elif self._is_thousands(number):
                values[row] = float(number.replace(self._grouping_mark, ""))
        return values

    def standard(self, column: Column) -> Column:
        """A column of numbers as most programs spell them. Any other column is left as it is."""
        if isinstance(column, cells.Numbers):
            return column
        text = "".join(column)
        if self._leaves_no_doubt(text) and cells.is_plain(text, also=b","):
            # At most the mark needs a change, which is made in all the cells at once.
            if self.mark == ".":
                return column
            if not np.isinf(cells.numbers(column)).any():
                return "\n".join(column).replace(",", ".").split("\n")
        has_marks = "." in text or "," in text
        if not has_marks or np.isinf(self.numbers(column)).any():
            return column
        return [self._standard_spelling(cell) for cell in column]

    def fault(self, number: str) -> str | None:
        """Why a number cannot be read in this notation, or None if it can."""
        mark = _decimal_mark_of(number)
        name = _MARK_NAMES[self.mark]
        if mark == self.mark and not self.is_sure:
            return (
                f'the "{mark}" of {number} may mark decimals or thousands; give --decimal '
                f"{name} for decimals, or --decimal {_MARK_NAMES[self._grouping_mark]}"
            )
        if mark in (None, self.mark):
            return None
        if not _AMBIGUOUS.fullmatch(number):
            remedy = "spell every number alike"
        elif self.groups:
            return None
        else:
            remedy = f"give --decimal {name} if it has thousands separators"
        return f'{number} does not have the decimal mark "{self.mark}" of the file; {remedy}'

    @property
    def _grouping_mark(self) -> str:
        return _OTHER_MARK[self.mark]

    def _leaves_no_doubt(self, text: str) -> bool:
        """Whether any mark in the text is surely a decimal mark."""
        return self.is_sure and self._grouping_mark not in text

    def _is_thousands(self, number: str) -> bool:
        """Whether a number is ambiguous by itself, and in this notation a whole number."""
        return self._grouping_mark in number and bool(_AMBIGUOUS.fullmatch(number))

    def _standard_spelling(self, cell: str) -> str:
        if self._is_thousands(cell):
            return cell.replace(self._grouping_mark, "")
        return cells.python_spelling(cell) if cells.is_number(cell) else cell


def _decimal_mark_of(number: str) -> str | None:
    """The decimal mark that a number has, or that its thousands separators imply."""
    if not _AMBIGUOUS.fullmatch(number) and (grouped := cells.GROUPED.fullmatch(number)):
        return grouped["mark"] or _OTHER_MARK.get(grouped["group"])
    return next((mark for mark in ".," if mark in number), None)


def _numbers_with_marks(column: Column) -> Iterator[str]:
    """The first numbers of a column that have a point, and the first that have a comma."""
    if isinstance(column, cells.Numbers):
        return
    text = "".join(column)
    for mark in ".,":
        if mark in text:
            numbers = (cell for cell in column if mark in cell and cells.is_number(cell))
            yield from itertools.islice(numbers, _SAMPLED_CELLS)
