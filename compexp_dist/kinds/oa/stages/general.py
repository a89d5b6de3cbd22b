"""The ways to find arrays that need not be linear: all of them, within a budget, or by name."""

import time
from abc import abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compexp_dist.designs.orthogonal.general import tree
from compexp_dist.designs.orthogonal.general.exchange import Exchange
from compexp_dist.designs.orthogonal.general.ranking import Leaders, Ranking, Standings
from compexp_dist.designs.orthogonal.general.size import Size, in_order_of
from compexp_dist.designs.orthogonal.general.survey import Survey, survey
from compexp_dist.designs.orthogonal.walk import TooHardError
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Index, Output, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.kinds.oa.stages.method import SearchMethod, SearchStage
from compexp_dist.ndarrays import Array
from compexp_dist.surrogates.eise.scorer import EiseScorer

_DEFAULT_ORDERS = 5000
_TIMED_SECONDS = 0.5
# How long the survey of the tree may take.
_SURVEY_SECONDS = 60.0
_SHORT_SURVEY_SECONDS = 4.0
# Each part of a budget starts afresh, so it has at least this time, and time for so many arrays.
_MIN_PART_SECONDS = 2.0
_MIN_ARRAYS_PER_PART = 20
_SECONDS_TO_RANK_ONE_ARRAY = 6e-4  # Besides scoring it, since it comes in a batch of its own.


@dataclass(frozen=True, eq=False)
class _GeneralSearchStage(SearchStage):
    """Ranks the arrays that a subclass finds, in shards that are called *parts*.

    Besides its leaders, a shard stores the *tallies* of its walk at each depth of the tree of
    classes. Their sums over all shards show whether a class was missed.
    """

    ranking: Ranking
    parts: int

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": self.parts}

    @property
    def memory(self) -> float:
        return tree.POOL_BYTES + self._scorer_bytes

    @property
    def outputs(self) -> Mapping[str, Output]:
        factors = len(self.ranking.levels)
        thetas = len(self.ranking.scoring.rankings)
        per_leader = partial(self.per_shard, ranking=thetas, leader=self.ranking.keep)
        return {
            "arrays": per_leader("uint8", factor=factors, run=self.ranking.runs),
            "merit": per_leader(key=self.ranking.keys),
            "values": per_leader(theta=thetas),
            "tallies": self.per_shard("int64", depth=factors + 1, tally=tree.TALLIES),
            "counts": self.per_shard("string"),
            "histograms": self.per_shard("string"),
        }

    @abstractmethod
    def _search(self, part: int, standings: Standings, scorer: EiseScorer | None) -> Array | None:
        """Add a part's arrays to `standings`. Return its tallies, if it has walked the tree."""

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        standings = self.ranking.blank()
        tallies = self._search(at[0], standings, self._scorer(inputs))
        chunks = {name: self.outputs[name].blank(at) for name in (*Leaders._fields, "tallies")}
        if tallies is not None:
            chunks["tallies"][0] = tallies
        for ranking_number, leaders in enumerate(standings.leaders):
            for name, rows in leaders._asdict().items():
                chunks[name][0, ranking_number, : len(rows)] = rows
        chunks["counts"] = self._json_chunk(standings.counts)
        chunks["histograms"] = self._json_chunk(standings.histograms)
        return chunks


@dataclass(frozen=True, eq=False)
class SubtreeStage(_GeneralSearchStage):
    """Each part walks the top of the tree, and then its share of the subtrees at `depth`."""

    size: Size
    depth: int

    def _search(self, part: int, standings: Standings, scorer: EiseScorer | None) -> Array:
        # At each depth, the walk takes the nodes whose hashed number leaves the remainder.
        moduli = [1] * self.depth + [self.parts]
        remainders = [0] * self.depth + [part]
        walk = tree.Tree(self.size, moduli, remainders)
        for arrays in walk.batches():
            self.ranking.score_into(standings, in_order_of(self.ranking.levels, arrays), scorer)
        if part > 0:  # The top of the tree must be counted only once.
            walk.tallies[: self.depth] = 0
        return walk.tallies


@dataclass(frozen=True, eq=False)
class ExchangeStage(_GeneralSearchStage):
    """Each part exchanges columns at random, until a model of its time has used up its share."""

    size: Size
    seed: int
    seconds_per_array: float  # To score and rank one.

    holds_interpreter = True

    def _search(self, part: int, standings: Standings, scorer: EiseScorer | None) -> None:
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(part,)))
        exchange = Exchange(self.size, random)
        for array in exchange.arrays(self.estimated_seconds / self.parts):
            self.ranking.score_into(
                standings, in_order_of(self.ranking.levels, array[None]), scorer
            )
            exchange.seconds += self.seconds_per_array


@dataclass(frozen=True, eq=False)
class NamedArrayStage(_GeneralSearchStage):
    """Stores one array as the only leader, so that it is read as the result of a search is."""

    array: Array  # (factor, run)

    @property
    def memory(self) -> float:
        return 0.0

    def _search(self, part: int, standings: Standings, scorer: EiseScorer | None) -> None:
        self.ranking.score_into(standings, self.array[None], scorer)


class GeneralMethod(SearchMethod):
    """A method whose arrays are stored whole, since they may have no generator."""

    @property
    def ranking(self) -> Ranking:
        settings = self.settings
        scoring = settings.scoring(self.inputs["strength"])
        orders = settings.orders or _DEFAULT_ORDERS
        return Ranking(
            self.runs, self.levels, scoring, settings.is_symmetric, orders, settings.keep
        )

    @property
    def array_size(self) -> Size:
        return Size.of(self.runs, self.levels, self.inputs["strength"])

    @property
    def class_seconds(self) -> float:
        """The CPU time to score one class, in all the orders of its levels that are tried."""
        return self.ranking.scored * (self.ranking.seconds() + self.eise_seconds)


class ClassEnumeration(GeneralMethod):
    """Visits every class of arrays of the size, linear or not."""

    @property
    def survey(self) -> Survey:
        """The estimated size of the tree. A job that can fall back on a budget waits less."""
        must_be_exhaustive = self.settings.family == "all" and not self.settings.budget
        seconds_allowed = _SURVEY_SECONDS if must_be_exhaustive else _SHORT_SURVEY_SECONDS
        return survey(self.array_size, seconds_allowed)

    @property
    def _estimated_classes(self) -> float:
        return self.survey.classes[-1]  # The arrays at the last depth have all their factors.

    def seconds(self) -> float:
        return sum(self.survey.seconds) + self._estimated_classes * self.class_seconds

    def measured_seconds(self) -> float:
        """The estimate, at the paces that this machine keeps in a part of the search."""
        # The EISE cannot be timed before the function is summed.
        if self.problem:
            return self.seconds()
        with blas.one_thread():
            self._paces(_TIMED_SECONDS / 100)  # This loads the kernels.
            walking, scoring = self._paces(_TIMED_SECONDS)
        of_classes = self._estimated_classes * self.class_seconds
        return walking * sum(self.survey.seconds) + scoring * of_classes

    def _paces(self, seconds: float) -> tuple[float, float]:
        """The true time over the estimate, of walking and of scoring, each tried for so long."""
        depth, parts = self.survey.split(self.class_seconds, seconds)
        moduli = [1] * depth + [parts]
        walk = tree.Tree(self.array_size, moduli, [0] * len(moduli), patience=1e9 * seconds)
        most_scored = max(1, int(seconds / self.class_seconds / 2))
        first_batch = None
        start = time.thread_time()
        with suppress(TooHardError):
            for arrays in walk.batches(most_scored):
                first_batch = arrays if first_batch is None else first_batch
        walking = (time.thread_time() - start) / (1e-9 * max(walk.cost, 1))
        if first_batch is None:
            return walking, 1.0
        ranking, start = self.ranking, time.thread_time()
        ranking.score_into(ranking.blank(), in_order_of(ranking.levels, first_batch), None)
        return walking, (time.thread_time() - start) / (len(first_batch) * self.class_seconds)

    def lay_out(self, shard_seconds: float) -> Json:
        depth, parts = self.survey.split(self.class_seconds, shard_seconds)
        return {"depth": depth, "parts": parts, "seconds": self.seconds()}

    def stage(self, layout: Json, total: TotalStage | None) -> SearchStage:
        return SubtreeStage(
            total=total,
            estimated_seconds=layout["seconds"],
            ranking=self.ranking,
            parts=layout["parts"],
            size=self.array_size,
            depth=layout["depth"],
        )

    def size(self) -> dict[str, int]:
        size = super().size() | {"estimated_classes": round(self._estimated_classes)}
        if self.ranking.orders:
            size["orders"] = self.ranking.scored
        return size


class BudgetedSearch(GeneralMethod):
    """Keeps the best arrays that a random search meets within a budget of CPU seconds."""

    @property
    def ranking(self) -> Ranking:
        return replace(super().ranking, may_repeat=True)

    def seconds(self) -> float:
        return float(self.inputs["budget"])

    def lay_out(self, shard_seconds: float) -> Json:
        part_seconds = max(
            shard_seconds, _MIN_PART_SECONDS, _MIN_ARRAYS_PER_PART * self.class_seconds
        )
        return {"parts": max(1, round(self.seconds() / part_seconds)), "seconds": self.seconds()}

    def stage(self, layout: Json, total: TotalStage | None) -> SearchStage:
        return ExchangeStage(
            total=total,
            estimated_seconds=layout["seconds"],
            ranking=self.ranking,
            parts=layout["parts"],
            size=self.array_size,
            seed=self.settings.seed or 0,
            seconds_per_array=_SECONDS_TO_RANK_ONE_ARRAY + self.class_seconds,
        )


class NamedArrayMethod(GeneralMethod):
    """Searches nothing, since the case's inputs hold the array."""

    @property
    def levels(self) -> tuple[int, ...]:
        return tuple(self.inputs["levels"])

    @property
    def runs(self) -> int:
        return len(self.inputs["array"])

    @property
    def ranking(self) -> Ranking:
        """A ranking by aberration, since that leaves the array's levels in their order."""
        ranking = super().ranking
        return replace(ranking, scoring=replace(ranking.scoring, rank_by="aberration"), keep=1)

    def seconds(self) -> float:
        return 0.01 + self.class_seconds

    def stage(self, layout: Json, total: TotalStage | None) -> SearchStage:
        return NamedArrayStage(
            total=None,
            estimated_seconds=layout["seconds"],
            ranking=self.ranking,
            parts=1,
            array=np.array(self.inputs["array"], np.uint8).T.copy(),
        )

    def size(self) -> dict[str, int]:
        return super().size() | {"runs": self.runs}
