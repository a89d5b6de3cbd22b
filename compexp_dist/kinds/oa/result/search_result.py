"""What the shards of any search of arrays amount to."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.json_values import Json, finite
from compexp_dist.ndarrays import FloatArray

_CRITERIA_SECONDS = 20.0  # For all the best arrays of a case. Later ones get mindist alone.
_WITH_MINIMAX = 10  # It costs more than all the others together.


class SearchResult(ABC):
    """The methods take the number of a ranking."""

    scoring: Scoring

    @abstractmethod
    def counts(self) -> Json:
        """The first fields of the aggregate."""

    @abstractmethod
    def histogram(self, t: int) -> Counter[str]: ...

    @abstractmethod
    def arrays(self, t: int) -> list[Json]:
        """The best, each with the keys that say which array it is."""

    @abstractmethod
    def values(self, t: int) -> FloatArray:
        """(array, ranking): their criterion."""

    @abstractmethod
    def properties(self, t: int) -> Iterator[Json]:
        """Their `strength`, `word_length_pattern`, `mindist` and the like."""

    def advice(self) -> str | None:
        """For a search that has ended with no array."""
        return None

    @abstractmethod
    def scores(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        """The headings and the rows of `export --scores`."""


def criteria(points: FloatArray, place: int, scoring: Scoring, t: int) -> Json:
    """Of the array in that place among the best, as far as they are affordable."""
    costs = {name: c.seconds(*points.shape) for name, c in CRITERIA.items() if name != "minimax"}
    each = len(scoring.rankings) * sum(costs.values())
    is_affordable = place * each < _CRITERIA_SECONDS and each < 3 * _CRITERIA_SECONDS
    names = (CRITERIA if place < _WITH_MINIMAX else costs) if is_affordable else ()
    found = measure(points[None], names, scoring.thetas[t])
    return {name: finite(found[name][0] if name in found else np.nan) for name in CRITERIA}
