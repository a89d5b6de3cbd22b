"""What the merged shards of any search of arrays provide."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import FloatArray


class SearchResult(ABC):
    """The leaders, counts and histograms of all the shards that are done.

    `ranking` is an index into `scoring.rankings`. The methods that take one list its leaders in the
    same order, from the best.
    """

    scoring: Scoring

    @abstractmethod
    def counts(self) -> Json:
        """The first fields of the aggregate, which say what was searched and how thoroughly."""

    @abstractmethod
    def histogram(self, ranking: int) -> Counter[str]:
        """How many of the arrays that were scored have each rounded value of the criterion."""

    @abstractmethod
    def leaders(self, ranking: int) -> list[Json]:
        """The keys that identify each leader: its `generator` and any `shift`, or its `array`."""

    @abstractmethod
    def leader_values(self, ranking: int) -> FloatArray:
        """The criterion of each leader at every theta, as (leader, ranking)."""

    @abstractmethod
    def leader_properties(self, ranking: int) -> Iterator[Json]:
        """Each leader's `strength`, `word_length_pattern`, `mindist` and the like."""

    @abstractmethod
    def advice(self) -> str:
        """Why a finished search has found no array, and what to try."""

    @abstractmethod
    def scores(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        """The headings and the rows of `export --scores`."""
