"""A table has one decimal mark, which its data decide. The other mark may group thousands."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from compexp_dist.ndarrays import FloatArray
from compexp_dist.tables import cells
from compexp_dist.tables.cells import Column

_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # Decimals or thousands.
_OTHER, _NAMES = {".": ",", ",": "."}, {".": "point", ",": "comma"}
_SAMPLE = 200  # Cells of a column, with each mark.


def _mark_of(number: str) -> str | None:
    """The decimal mark that its spelling shows, or that its thousands separators imply."""
    if not _EITHER.fullmatch(number) and (grouped := cells.GROUPED.fullmatch(number)):
        return grouped["mark"] or _OTHER.get(grouped["group"])
    return next((mark for mark in ".," if mark in number), None)


def _marked(column: Column) -> Iterable[str]:
    text = "" if isinstance(column, cells.Numbers) else "".join(column)
    for mark in filter(text.__contains__, ".,"):
        found = (cell for cell in column if mark in cell and cells.is_number(cell))
        yield from itertools.islice(found, _SAMPLE)


@dataclass(frozen=True)
class Notation:
    mark: str = "."
    is_sure: bool = True  # Else that mark may group thousands, for all that the data show.
    groups: bool = False  # Whether the other mark is known to.

    @classmethod
    def of(cls, columns: Iterable[Column], usual: str, given: str | None) -> "Notation | None":
        """None if no number has a mark. The `usual` one of such files settles a tie."""
        if given:
            return cls(given, groups=True)
        grouping, sure, seen = Counter[str | None](), Counter[str | None](), set()
        for cell in itertools.chain.from_iterable(map(_marked, columns)):
            seen.add(mark := _mark_of(cell))
            sure[mark] += not _EITHER.fullmatch(cell)
            grouping[mark] += cell.count(".") + cell.count(",") > 1
        if not seen:
            return None
        mark = max(".,", key=lambda m: (sure[m], m in seen, m == usual))
        return cls(mark, bool(sure[mark]) or mark == usual, bool(grouping[mark]))

    def numbers(self, column: Column) -> FloatArray:
        """As `cells.numbers`, with an infinity also for a number that this notation cannot read."""
        values = cells.numbers(column)
        if isinstance(column, cells.Numbers) or self._reads_simply("".join(column)):
            return values
        for row in np.flatnonzero(np.isfinite(values)).tolist():
            if self.fault(cell := column[row]):
                values[row] = math.inf
            elif self._is_thousands(cell):
                values[row] = float(cell.replace(_OTHER[self.mark], ""))
        return values

    def standard(self, column: Column) -> Column:
        """A column of numbers as most programs spell them. Any other is left as it is."""
        if isinstance(column, cells.Numbers):
            return column
        if self._reads_simply(text := "".join(column)) and cells.is_plain(text, b","):
            if self.mark == ".":
                return column
            if not np.isinf(cells.numbers(column)).any():
                return "\n".join(column).replace(",", ".").split("\n")
        if not ("." in text or "," in text) or np.isinf(self.numbers(column)).any():
            return column
        return [
            cell.replace(_OTHER[self.mark], "")
            if self._is_thousands(cell)
            else cells.standard(cell)
            if cells.is_number(cell)
            else cell
            for cell in column
        ]

    def fault(self, number: str) -> str | None:
        """Why it cannot be read."""
        mark, is_either = _mark_of(number), _EITHER.fullmatch(number)
        if mark == self.mark and not self.is_sure:
            return (
                f'the "{mark}" of {number} may mark decimals or thousands; give --decimal '
                f"{_NAMES[self.mark]} for decimals, or --decimal {_NAMES[_OTHER[self.mark]]}"
            )
        if mark in (None, self.mark) or (is_either and self.groups):
            return None
        remedy = f"give --decimal {_NAMES[self.mark]} if it has thousands separators"
        return (
            f'{number} does not have the decimal mark "{self.mark}" of the file; '
            f"{remedy if is_either else 'spell every number alike'}"
        )

    def _reads_simply(self, text: str) -> bool:
        return _OTHER[self.mark] not in text and self.is_sure

    def _is_thousands(self, number: str) -> bool:
        return _OTHER[self.mark] in number and bool(_EITHER.fullmatch(number))
