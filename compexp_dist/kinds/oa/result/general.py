"""The best arrays of all the shards of a search that is not of linear arrays, and its counts."""

import json
from collections import Counter
from collections.abc import Iterator
from typing import NoReturn

import numpy as np

from compexp_dist.designs.orthogonal.general import geometry, patterns, tree
from compexp_dist.designs.orthogonal.general.existence import nearest
from compexp_dist.designs.orthogonal.general.ranking import Leaders
from compexp_dist.engine.storage.shard_index import StageState, Status
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.result.search_result import SearchResult
from compexp_dist.kinds.oa.stages.general import ClassEnumeration, GeneralMethod, NamedArrayMethod
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.general_arrays import no_array


class GeneralSearchResult(SearchResult):
    def __init__(self, method: GeneralMethod, state: StageState) -> None:
        self._method, self._ranking, self._is_finished = (
            method,
            method.ranking,
            not state.count(Status.LEFT),
        )
        self.scoring, self._standings = self._ranking.scoring, (found := self._ranking.nothing())
        self._tallies = np.zeros((len(method.levels) + 1, tree.TALLIES), np.int64)
        for _, shard in state.read_done(list(state.store.outputs)):
            found.counts.update(json.loads(shard["counts"].item()))
            self._tallies += shard["tallies"][0]
            for t, histogram in enumerate(json.loads(shard["histograms"].item())):
                found.histograms[t].update(histogram)
                filled = ~np.isnan(shard["merit"][0, t, :, 0])
                theirs = Leaders(*(shard[name][0, t, filled] for name in Leaders._fields))
                found.leaders[t] = self._ranking.merged(found.leaders[t], theirs)

    def counts(self) -> Json:
        method, counts = self._method, self._standings.counts
        is_exhaustive = isinstance(method, ClassEnumeration) and self._is_finished
        if is_exhaustive and not tree.is_complete(self._tallies):
            raise StoreError(
                "the search's two counts of the arrays differ; this is a bug in compexp"
            )
        own: Json = {"budget": method.inputs.get("budget")}
        classes = len(self._standings.leaders[0].arrays)
        if isinstance(method, ClassEnumeration):
            *_, classes = series = self._tallies[1:, tree.CLASSES].tolist()
            own = {"series": series, "double_count": is_exhaustive or None}
        elif isinstance(method, NamedArrayMethod):
            own = {"name": method.settings.array}
        if self._ranking.scoring.rank_by not in ("aberration", "d_efficiency"):
            own["orders"] = {
                "each": self._ranking.scored,
                "exhaustive": self._ranking.has_every_order,
            }
        found = {"arrays": classes, "classes": classes}
        return {
            "family": "all",
            "strength": method.inputs["strength"],
            **found,
            "searched": found,
            "closed_form": None,
            "scored": counts["scored"],
            "exhaustive": is_exhaustive,
            "ill_conditioned": counts["ill_conditioned"],
        } | own

    def histogram(self, t: int) -> Counter[str]:
        return self._standings.histograms[t]

    def arrays(self, t: int) -> list[Json]:
        return [{"array": array.T.tolist()} for array in self._standings.leaders[t].arrays]

    def values(self, t: int) -> FloatArray:
        return self._standings.leaders[t].values

    def properties(self, t: int) -> Iterator[Json]:
        arrays, levels = self._standings.leaders[t].arrays, self._method.levels
        for array, (mindist, _) in zip(
            arrays, geometry.spacings(arrays, levels).tolist(), strict=True
        ):
            words = patterns.pattern(array, levels)
            strength = patterns.strength_of(words)
            yield {"strength": strength, "word_length_pattern": words, "mindist": mindist}

    def scores(self) -> NoReturn:
        raise InputError("only a search of linear arrays keeps scores; --results lists the best")

    def advice(self) -> str | None:
        size = self._method.array_size
        if isinstance(self._method, ClassEnumeration):
            return f"N{no_array(size, 'a finished search found none')[1:]}."
        return f"No array of {size} was found in the budget, if there is one; {nearest(size)}."
