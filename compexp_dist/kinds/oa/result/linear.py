"""The merged shards of a search of linear arrays."""

import json
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from compexp_dist.designs.orthogonal import aliases, forms
from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.feasibility import diagnosis
from compexp_dist.designs.orthogonal.ranking import BestArrays
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine.stage import Values
from compexp_dist.engine.storage.shard_index import StageState, Status
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json
from compexp_dist.kinds.oa.result.search_result import SearchResult
from compexp_dist.kinds.oa.stages.linear import (
    LEADER_OUTPUTS,
    LinearEnumeration,
    MinimumAberrationSearch,
)
from compexp_dist.ndarrays import FloatArray

_LEADERS_WITH_ALIASES = 10


class LinearSearchResult(SearchResult):
    def __init__(self, method: LinearEnumeration, state: StageState) -> None:
        self._method = method
        self._state = state
        self._candidates = method.search.candidates
        self.scoring = method.search.scoring
        self._summary = method.search.blank()
        for _, shard in state.read_done([*LEADER_OUTPUTS, "counts", "histograms"]):
            self._merge(shard)

    def _merge(self, shard: Values) -> None:
        summary = self._summary
        keep = self._method.search.keep
        summary.counts.update(json.loads(shard["counts"].item()))
        for ranking, histogram in enumerate(json.loads(shard["histograms"].item())):
            summary.histograms[ranking].update(histogram)
            is_filled = ~np.isnan(shard["merit"][0, 0, ranking, :, 0])
            stored = {name: shard[name][0, 0, ranking, is_filled] for name in LEADER_OUTPUTS}
            arrays = Arrays(self._candidates.spec, stored["columns"], stored["shifts"])
            leaders = BestArrays(arrays, stored["merit"], stored["values"])
            summary.leaders[ranking] = summary.leaders[ranking].merged(leaders, keep)

    @property
    def _is_finished(self) -> bool:
        return not self._state.count(Status.LEFT)

    def counts(self) -> Json:
        counter = self._summary.counts
        outcome = {
            "scored": counter["scored"],
            "exhaustive": self._is_finished and not counter["unproven"],
            "ill_conditioned": counter["ill_conditioned"],
        }
        if isinstance(self._method, MinimumAberrationSearch):
            return {"family": "linear", **self._bounded_counts(), **outcome, "bounded": True}
        return {"family": "linear", **self._enumerated_counts(), **outcome}

    def _enumerated_counts(self) -> Json:
        """The arrays that were visited, which must be as many as the closed form says."""
        counter = self._summary.counts
        closed_form = self._candidates.closed_form
        visited = counter["searched_arrays"]
        if self._is_finished and closed_form is not None and visited != closed_form:
            raise StoreError(
                f"the search counted {visited:,} arrays of {closed_form:,}; "
                "this is a bug in compexp"
            )
        return {
            "strength": self._candidates.strength,
            "arrays": counter["arrays"],
            "classes": counter["classes"],
            "searched": {"arrays": visited, "classes": counter["searched_classes"]},
            "closed_form": closed_form,
        }

    def _bounded_counts(self) -> Json:
        """The same counts where bounds ruled out most arrays, which only the closed form counts."""
        strength = self._candidates.strength
        if self._method.settings.strength == "max":
            leader_strengths = strengths(word_lengths(self._leading_arrays(0)))
            strength = int(leader_strengths.max(initial=strength))
        closed_form = replace(self._candidates, strength=strength).closed_form
        searched = {"arrays": closed_form, "classes": self._summary.counts["classes"]}
        return {"strength": strength, **searched, "searched": searched, "closed_form": closed_form}

    def histogram(self, ranking: int) -> Counter[str]:
        return self._summary.histograms[ranking]

    def _leading_arrays(self, ranking: int) -> Arrays:
        return self._method.in_reported_form(self._summary.leaders[ranking].arrays)

    def leaders(self, ranking: int) -> list[Json]:
        arrays = self._leading_arrays(ranking)
        return [forms.array_record(arrays, i) for i in range(len(arrays))]

    def leader_values(self, ranking: int) -> FloatArray:
        return self._summary.leaders[ranking].values

    def leader_properties(self, ranking: int) -> Iterator[Json]:
        arrays = self._leading_arrays(ranking)
        patterns = word_lengths(arrays)
        mindists = spacing(arrays).mindist
        for i, strength in enumerate(strengths(patterns).tolist()):
            generator = np.array(forms.array_record(arrays, i)["generator"])
            is_fraction = patterns[i].any()  # A full factorial has no words.
            properties = {
                "dual_generator": forms.dual(generator, arrays.spec).tolist(),
                "strength": strength,
                "resolution": strength + 1 if is_fraction else None,
                "word_length_pattern": patterns[i].tolist(),
                "mindist": float(mindists[i]),
            }
            if i < _LEADERS_WITH_ALIASES:
                properties |= aliases.described(generator, arrays.spec)
            yield properties

    def advice(self) -> str:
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
        """The stored rows, with each array's coded columns and shift written as a generator."""
        for _, shard in self._state.read_done(["scores"]):
            rows = json.loads(shard["scores"].item())
            if not rows:
                continue
            columns = np.array([row[0] for row in rows])
            shifts = np.array([row[1] for row in rows])
            generators = Arrays(self._candidates.spec, columns, shifts).generators.tolist()
            for generator, (_, shift, *scores) in zip(generators, rows, strict=True):
                yield [forms.one_line(forms.generator_record(generator, shift)), *scores]
