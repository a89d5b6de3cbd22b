"""Where runs came from, so that a message can point to them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.ndarrays import Array, IntArray

_MOST_NAMED = 10
_SHORTEST_SPAN = 3  # Fewer numbers in a row are named one by one.


class Part(NamedTuple):
    """One of several sources. Its runs' numbers are raised by the `offset`."""

    offset: int
    source: str
    noun: str


@dataclass(frozen=True, eq=False)
class Origin:
    source: str  # A file, or words such as "the runs".
    noun: str  # What the numbers count, such as "line".
    numbers: IntArray  # One for each run.
    parts: tuple[Part, ...] = ()

    @classmethod
    def of_rows(cls, count: int, source: str = "the runs") -> Self:
        return cls(source, "row", np.arange(1, count + 1))

    @classmethod
    def joined(cls, origins: Sequence["Origin"]) -> Self:
        parts, numbers, offset = [], [], 0
        for origin in origins:
            parts.append(Part(offset, origin.source, origin.noun))
            numbers.append(origin.numbers + offset)
            offset += int(origin.numbers.max(initial=0)) + 1
        source = " + ".join(origin.source for origin in origins)
        return cls(source, origins[0].noun, np.concatenate(numbers), tuple(parts))

    def only(self, rows: Array) -> Self:
        return replace(self, numbers=self.numbers[rows])

    def name_rows(self, rows: Iterable[int]) -> str:
        """What the user calls these runs, as in "lines 2 to 5 and 9"."""
        numbers = [int(self.numbers[row]) for row in rows]
        if not self.parts:
            return _name_numbers(self.noun, numbers)
        by_part: dict[Part, list[int]] = {}
        for number in numbers:
            part = next(part for part in reversed(self.parts) if part.offset <= number)
            by_part.setdefault(part, []).append(number - part.offset)
        return "; ".join(
            f"{part.source}, {_name_numbers(part.noun, lines)}" for part, lines in by_part.items()
        )

    def locate(self, rows: Iterable[int]) -> str:
        """The start of a message about these runs, as in "runs.csv, line 4"."""
        return self.name_rows(rows) if self.parts else f"{self.source}, {self.name_rows(rows)}"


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
