"""The best linear arrays of all the shards of a search, and its counts."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.designs.orthogonal import aliases, forms
from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.feasibility import diagnosis
from compexp_dist.designs.orthogonal.forms import matrices, reported, written
from compexp_dist.designs.orthogonal.ranking import BestArrays
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine.storage.shard_index import StageState, Status
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.result.search_result import SearchResult
from compexp_dist.kinds.oa.stages.linear import LEADERS, LinearEnumeration, MinimumAberrationSearch
from compexp_dist.ndarrays import FloatArray

_WITH_ALIASES = 10


class LinearSearchResult(SearchResult):
    def __init__(self, method: LinearEnumeration, state: StageState) -> None:
        self._method, self._state, search = method, state, method.search
        self.scoring, self._candidates = search.scoring, search.candidates
        self._summary = found = search.nothing()
        for _, shard in state.read_done([*LEADERS, "counts", "histograms"]):
            found.counts.update(json.loads(shard["counts"].item()))
            for t, histogram in enumerate(json.loads(shard["histograms"].item())):
                found.histograms[t].update(histogram)
                filled = ~np.isnan(shard["merit"][0, 0, t, :, 0])
                columns, shifts, *scores = (shard[name][0, 0, t, filled] for name in LEADERS)
                best = BestArrays(Arrays(search.candidates.spec, columns, shifts), *scores)
                found.leaders[t] = found.leaders[t].merged(best, search.keep)

    def counts(self) -> Json:
        counts, closed_form = self._summary.counts, self._candidates.closed_form
        is_finished, strength = not self._state.count(Status.LEFT), self._candidates.strength
        own: Json = {"arrays": counts["arrays"], "classes": counts["classes"]}
        searched: Json = {key: counts[f"searched_{key}"] for key in own}
        if isinstance(self._method, MinimumAberrationSearch):
            if self._method.settings.strength == "max":
                strength = int(strengths(word_lengths(self._best(0))).max(initial=strength))
            # Bounds stand in for most of them.
            closed_form = replace(self._candidates, strength=strength).closed_form
            own = searched = own | {"arrays": closed_form}
        elif is_finished and closed_form not in (None, searched["arrays"]):
            raise StoreError(
                f"the search counted {searched['arrays']:,} arrays of {closed_form:,}; "
                "this is a bug in compexp"
            )
        return {
            "family": "linear",
            "strength": strength,
            **own,
            "searched": searched,
            "closed_form": closed_form,
            "scored": counts["scored"],
            "exhaustive": is_finished and not counts["unproven"],
            "ill_conditioned": counts["ill_conditioned"],
        } | ({"bounded": True} if isinstance(self._method, MinimumAberrationSearch) else {})

    def histogram(self, t: int) -> Counter[str]:
        return self._summary.histograms[t]

    def _best(self, t: int) -> Arrays:
        return self._method.presentable(self._summary.leaders[t].arrays)

    def arrays(self, t: int) -> list[Json]:
        best = self._best(t)
        return [matrices(best, i) for i in range(len(best))]

    def values(self, t: int) -> FloatArray:
        return self._summary.leaders[t].values

    def properties(self, t: int) -> Iterator[Json]:
        best = self._best(t)
        words, close = word_lengths(best), spacing(best)
        for i, strength in enumerate(strengths(words).tolist()):
            generator = np.array(matrices(best, i)["generator"])
            yield {
                "dual_generator": forms.dual(generator, best.spec).tolist(),
                "strength": strength,
                "resolution": strength + 1 if words[i].any() else None,
                "word_length_pattern": words[i].tolist(),
                "mindist": float(close.mindist[i]),
            } | (aliases.described(generator, best.spec) if i < _WITH_ALIASES else {})

    def advice(self) -> str | None:
        if self._candidates.frequencies:
            return f"No array can fit the frequencies. {diagnosis(self._candidates)}"
        verb = "was found" if self._summary.counts["unproven"] else "exists"
        return (
            f"No linear array of that strength {verb}. Lower it, or use more runs or fewer factors."
        )

    def scores(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        if not self._method.settings.keep_scores:
            raise InputError(
                "the store has no table of scores; run the search with keep_scores = true"
            )
        return ["generator", *self._method.search.score_names], self._score_rows()

    def _score_rows(self) -> Iterator[list[object]]:
        for _, shard in self._state.read_done(["scores"]):
            if rows := json.loads(shard["scores"].item()):
                coded = (np.array([row[i] for row in rows]) for i in (0, 1))
                generators = Arrays(self._candidates.spec, *coded).generators.tolist()
                for generator, (_, shift, *values) in zip(generators, rows, strict=True):
                    yield [written(reported(generator, shift)), *values]
