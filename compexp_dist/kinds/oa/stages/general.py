"""The ways to find arrays that need not be linear: all of them, within a budget, or by name."""

import json
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from compexp_dist.designs.orthogonal.general import tree
from compexp_dist.designs.orthogonal.general.exchange import Exchange
from compexp_dist.designs.orthogonal.general.ranking import Leaders, Ranking, Standings
from compexp_dist.designs.orthogonal.general.size import Size, in_order_of
from compexp_dist.designs.orthogonal.general.survey import Survey, survey
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.kinds.oa.stages.method import SearchMethod
from compexp_dist.ndarrays import Array
from compexp_dist.surrogates.eise.scorer import EiseScorer

_ORDERS = 5000
_SURVEY_SECONDS, _SHORT_SURVEY_SECONDS, _LEAST_PART_SECONDS = 60.0, 4.0, 2.0


@dataclass(frozen=True, eq=False)
class _GeneralSearchStage(Stage):
    ranking: Ranking
    total: TotalStage | None  # For `eise`.
    parts: int
    estimate: float

    name = "search"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": self.parts}

    @property
    def seconds(self) -> float:
        return self.estimate

    @property
    def memory(self) -> float:
        return tree.POOL_BYTES + (3 * self.total.outputs["cells"].chunk_bytes if self.total else 0)

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.total.moments.user_code if self.total else ()

    @property
    def outputs(self) -> Mapping[str, Output]:
        ranking, rankings = self.ranking, len(self.ranking.scoring.rankings)
        best = partial(self.per_shard, ranking=rankings, leader=ranking.keep)
        return {
            "arrays": best("uint8", factor=len(ranking.levels), run=ranking.runs),
            "merit": best(key=ranking.keys),
            "values": best(theta=rankings),
            "tallies": self.per_shard("int64", depth=len(ranking.levels) + 1, tally=tree.TALLIES),
        } | dict.fromkeys(("counts", "histograms"), self.per_shard("string"))

    def needs(self, at: Index) -> Sequence[Need]:
        return self.total.scorer_needs() if self.total else ()

    @abstractmethod
    def _search(self, part: int, found: Standings, scorer: EiseScorer | None) -> Array | int:
        """Returns its share of the tree's tallies."""

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        found, scorer = self.ranking.nothing(), self.total.scorer(inputs) if self.total else None
        out = {name: self.outputs[name].blank(at) for name in (*Leaders._fields, "tallies")}
        out["tallies"][0] = self._search(at[0], found, scorer)
        for t, leaders in enumerate(found.leaders):
            for name, part in leaders._asdict().items():
                out[name][0, t, : len(part)] = part
        for name in ("counts", "histograms"):
            out[name] = np.array([json.dumps(getattr(found, name), separators=(",", ":"))], "T")
        return out


@dataclass(frozen=True, eq=False)
class SubtreeStage(_GeneralSearchStage):
    """Each part walks the top of the tree, and then its share of what hangs from `depth`."""

    size: Size
    depth: int

    def _search(self, part: int, found: Standings, scorer: EiseScorer | None) -> Array:
        walk = tree.Tree(self.size, [1] * self.depth + [self.parts], [0] * self.depth + [part])
        for arrays in walk.batches():
            self.ranking.take_in(found, in_order_of(self.ranking.levels, arrays), scorer)
        walk.tallies[: self.depth] *= part == 0
        return walk.tallies


@dataclass(frozen=True, eq=False)
class ExchangeStage(_GeneralSearchStage):
    size: Size
    seed: int
    for_an_array: float  # The time to score one.

    holds_interpreter = True

    def _search(self, part: int, found: Standings, scorer: EiseScorer | None) -> int:
        random = np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(part,)))
        search = Exchange(self.size, random)
        for array in search.arrays(self.estimate / self.parts):
            self.ranking.take_in(found, in_order_of(self.ranking.levels, array[None]), scorer)
            search.seconds += self.for_an_array
        return 0


@dataclass(frozen=True, eq=False)
class NamedArrayStage(_GeneralSearchStage):
    array: Array

    @property
    def memory(self) -> float:
        return 0.0

    def _search(self, part: int, found: Standings, scorer: EiseScorer | None) -> int:
        self.ranking.take_in(found, self.array[None], scorer)
        return 0


class GeneralMethod(SearchMethod):
    @property
    def ranking(self) -> Ranking:
        s = self.settings
        scoring = s.scoring(self.inputs["strength"])
        return Ranking(self.runs, self.levels, scoring, s.is_symmetric, s.orders or _ORDERS, s.keep)

    @property
    def array_size(self) -> Size:
        return Size.of(self.runs, self.levels, self.inputs["strength"])

    @property
    def class_seconds(self) -> float:
        return self.ranking.scored * (self.ranking.seconds() + self.eise_seconds)


class ClassEnumeration(GeneralMethod):
    @property
    def survey(self) -> Survey:
        """A job that has another way to go on is not kept waiting."""
        is_bound = self.settings.family == "all" and not self.settings.budget
        return survey(self.array_size, _SURVEY_SECONDS if is_bound else _SHORT_SURVEY_SECONDS)

    def seconds(self) -> float:
        return sum(self.survey.seconds) + self.survey.classes[-1] * self.class_seconds

    def lay_out(self, shard_seconds: float) -> Json:
        depth, parts = self.survey.split(self.class_seconds, shard_seconds)
        return {"depth": depth, "parts": parts, "seconds": self.seconds()}

    def stage(self, layout: Json, total: TotalStage | None) -> Stage:
        cut = layout["parts"], layout["seconds"], self.array_size, layout["depth"]
        return SubtreeStage(self.ranking, total, *cut)

    def size(self) -> dict[str, int]:
        found = super().size() | {"estimated_classes": round(self.survey.classes[-1])}
        return found | ({"orders": self.ranking.scored} if self.ranking.orders else {})


class BudgetedSearch(GeneralMethod):
    @property
    def ranking(self) -> Ranking:
        return replace(super().ranking, may_repeat=True)

    def seconds(self) -> float:
        return float(self.inputs["budget"])

    def lay_out(self, shard_seconds: float) -> Json:
        part = max(shard_seconds, _LEAST_PART_SECONDS, 20 * self.class_seconds)
        return {"parts": max(1, round(self.seconds() / part)), "seconds": self.seconds()}

    def stage(self, layout: Json, total: TotalStage | None) -> Stage:
        search = self.array_size, self.settings.seed or 0, 6e-4 + self.class_seconds
        return ExchangeStage(self.ranking, total, layout["parts"], layout["seconds"], *search)


class NamedArrayMethod(GeneralMethod):
    @property
    def levels(self) -> tuple[int, ...]:
        return tuple(self.inputs["levels"])

    @property
    def runs(self) -> int:
        return len(self.inputs["array"])

    @property
    def ranking(self) -> Ranking:
        """Its levels stay in their order."""
        found = super().ranking
        return replace(found, scoring=replace(found.scoring, rank_by="aberration"), keep=1)

    def seconds(self) -> float:
        return 0.01 + self.class_seconds

    def stage(self, layout: Json, total: TotalStage | None) -> Stage:
        array = np.array(self.inputs["array"], np.uint8).T.copy()
        return NamedArrayStage(self.ranking, None, 1, layout["seconds"], array)

    def size(self) -> dict[str, int]:
        return super().size() | {"runs": self.runs}
