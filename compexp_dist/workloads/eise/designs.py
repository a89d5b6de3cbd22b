"""The designs of an `eise` job, one by one."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from compexp_dist.arrays import forms
from compexp_dist.arrays.frame import Arrays
from compexp_dist.arrays.scope import Scope
from compexp_dist.ndarrays import FloatArray


class Design(NamedTuple):
    name: str
    points: FloatArray
    array: Arrays | None  # A batch of one.


@dataclass(frozen=True, eq=False)
class Entry:
    """A table of points, one array, or a family, whose arrays each process lists for itself."""

    name: str
    source: FloatArray | Arrays | Scope
    count: int = 1

    @property
    def runs(self) -> int:
        return len(self.source) if isinstance(self.source, np.ndarray) else self.source.frame.runs

    @property
    def levels(self) -> tuple[int, ...] | None:
        return None if isinstance(self.source, np.ndarray) else self.source.frame.levels

    def design(self, number: int) -> Design:
        if isinstance(self.source, np.ndarray):
            return Design(self.name, self.source, None)
        if isinstance(self.source, Arrays):
            return Design(self.name, self.source.points(0), self.source)
        arrays = listed(self.source)
        return Design(
            f"{self.name} #{number + 1}", arrays.points(number), arrays[number : number + 1]
        )


@lru_cache(maxsize=16)
def listed(scope: Scope) -> Arrays:
    """A class's symmetries make some of its orders the same array, which is listed once."""
    chunks = [scope.presentable(chunk.arrays) for chunk in scope.chunks()]
    arrays = sum(chunks[1:], chunks[0])
    if scope.orders == 1:
        return arrays
    frame = scope.frame
    reduced = (Arrays.of(frame, forms.reduced(g, frame).tolist()) for g in arrays.generators)
    distinct = dict.fromkeys(tuple(array.columns[0].tolist()) for array in reduced)
    return Arrays.unshifted(frame, np.array(list(distinct), np.uint16).reshape(-1, frame.factors))


def each(entries: Sequence[Entry], start: int, stop: int) -> Iterator[Design]:
    """The designs numbered from `start` to `stop`."""
    for entry in entries:
        yield from map(entry.design, range(max(start, 0), min(stop, entry.count)))
        start, stop = start - entry.count, stop - entry.count
