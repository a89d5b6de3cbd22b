"""The merged shards of a search of arrays that need not be linear."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from compexp_dist.designs.orthogonal.general import geometry, patterns, tree
from compexp_dist.designs.orthogonal.general.existence import nearest
from compexp_dist.designs.orthogonal.general.ranking import Leaders
from compexp_dist.engine.stage import Values
from compexp_dist.engine.storage.shard_index import StageState, Status
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.result.search_result import SearchResult
from compexp_dist.kinds.oa.stages.general import ClassEnumeration, GeneralMethod, NamedArrayMethod
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.general_arrays import no_array


class GeneralSearchResult(SearchResult):
    def __init__(self, method: GeneralMethod, state: StageState) -> None:
        self._method = method
        self._ranker = method.ranking
        self.scoring = self._ranker.scoring
        self._is_finished = not state.count(Status.LEFT)
        self._standings = self._ranker.blank()
        self._tallies = np.zeros((len(method.levels) + 1, tree.TALLIES), np.int64)
        for _, shard in state.read_done(list(state.store.outputs)):
            self._merge(shard)

    def _merge(self, shard: Values) -> None:
        standings = self._standings
        standings.counts.update(json.loads(shard["counts"].item()))
        self._tallies += shard["tallies"][0]
        for ranking, histogram in enumerate(json.loads(shard["histograms"].item())):
            standings.histograms[ranking].update(histogram)
            is_filled = ~np.isnan(shard["merit"][0, ranking, :, 0])
            leaders = Leaders(*(shard[name][0, ranking, is_filled] for name in Leaders._fields))
            standings.leaders[ranking] = self._ranker.merged(standings.leaders[ranking], leaders)

    def counts(self) -> Json:
        method = self._method
        is_exhaustive = isinstance(method, ClassEnumeration) and self._is_finished
        if is_exhaustive and not tree.is_complete(self._tallies):
            raise StoreError(
                "the search's two counts of the arrays differ; this is a bug in compexp"
            )
        classes = self._count_classes()
        counts: Json = {
            "family": "all",
            "strength": method.inputs["strength"],
            "arrays": classes,
            "classes": classes,
            "searched": {"arrays": classes, "classes": classes},
            "closed_form": None,
            "scored": self._standings.counts["scored"],
            "exhaustive": is_exhaustive,
            "ill_conditioned": self._standings.counts["ill_conditioned"],
        }
        if isinstance(method, ClassEnumeration):
            counts["series"] = self._tallies[1:, tree.CLASSES].tolist()
            counts["double_count"] = True if is_exhaustive else None
        elif isinstance(method, NamedArrayMethod):
            counts["name"] = method.settings.array
        else:
            counts["budget"] = method.inputs.get("budget")
        depends_on_level_order = self.scoring.rank_by not in ("aberration", "d_efficiency")
        if depends_on_level_order:
            counts["orders"] = {
                "each": self._ranker.scored,
                "exhaustive": self._ranker.has_every_order,
            }
        return counts

    def _count_classes(self) -> int:
        """The classes that were visited. A method that walks no tree knows only those it kept."""
        if isinstance(self._method, ClassEnumeration):
            return int(self._tallies[-1, tree.CLASSES])
        return len(self._standings.leaders[0].arrays)

    def histogram(self, ranking: int) -> Counter[str]:
        return self._standings.histograms[ranking]

    def leaders(self, ranking: int) -> list[Json]:
        return [{"array": array.T.tolist()} for array in self._standings.leaders[ranking].arrays]

    def leader_values(self, ranking: int) -> FloatArray:
        return self._standings.leaders[ranking].values

    def leader_properties(self, ranking: int) -> Iterator[Json]:
        arrays = self._standings.leaders[ranking].arrays
        levels = self._method.levels
        mindists = geometry.spacings(arrays, levels)[:, 0].tolist()
        for array, mindist in zip(arrays, mindists, strict=True):
            pattern = patterns.pattern(array, levels)
            strength = patterns.strength_of(pattern)
            yield {"strength": strength, "word_length_pattern": pattern, "mindist": mindist}

    def advice(self) -> str:
        size = self._method.array_size
        if isinstance(self._method, ClassEnumeration):
            return _as_sentence(no_array(size))
        return f"No array of {size} was found in the budget, if there is one; {nearest(size)}."

    def scores(self) -> NoReturn:
        raise InputError("only a search of linear arrays keeps scores; --results lists the best")


def _as_sentence(message: str) -> str:
    return f"{message[0].upper()}{message[1:]}."
