"""Where runs came from, so that a message can point to them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from compexp_dist.ndarrays import Array, IntArray

_MOST_NAMED = 10
_SHORTEST_SPAN = 3  # Fewer numbers in a row are named one by one.


@dataclass(frozen=True, eq=False)
class Origin:
    source: str  # A file, or words such as "the runs".
    noun: str  # What the numbers count, such as "line".
    numbers: IntArray  # One for each run.

    @classmethod
    def of_rows(cls, count: int, source: str = "the runs") -> Self:
        return cls(source, "row", np.arange(1, count + 1))

    def only(self, rows: Array) -> Self:
        return replace(self, numbers=self.numbers[rows])

    def name_rows(self, rows: Iterable[int]) -> str:
        """What the user calls these runs, as in "lines 2 to 5 and 9"."""
        return _name_numbers(self.noun, [int(self.numbers[row]) for row in rows])

    def locate(self, rows: Iterable[int]) -> str:
        """The start of a message about these runs, as in "runs.csv, line 4"."""
        return f"{self.source}, {self.name_rows(rows)}"


def _name_numbers(noun: str, numbers: list[int]) -> str:
    """Numbered things in few words, as in "lines 2 to 5 and 9"."""
    parts = []
    for span in _consecutive_spans(numbers):
        if len(span) >= _SHORTEST_SPAN:
            parts.append(f"{span[0]} to {span[-1]}")
        else:
            parts.extend(map(str, span))
    if len(parts) > _MOST_NAMED:
        parts = [*parts[:_MOST_NAMED], "others"]
    *others, last = parts
    text = f"{', '.join(others)} and {last}" if others else last
    return f"{noun}s {text}" if len(numbers) > 1 else f"{noun} {text}"


def _consecutive_spans(numbers: list[int]) -> list[list[int]]:
    spans: list[list[int]] = []
    for number in numbers:
        if spans and number == spans[-1][-1] + 1:
            spans[-1].append(number)
        else:
            spans.append([number])
    return spans
