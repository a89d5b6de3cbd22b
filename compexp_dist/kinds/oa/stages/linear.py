"""The searches of linear arrays: of them all, or for the least aberration alone."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from compexp_dist.designs.orthogonal import estimability, forms, regular
from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.candidates import Candidates, Share
from compexp_dist.designs.orthogonal.search import Search, SearchSummary
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.kinds.oa.stages.method import SearchMethod

LEADERS = ("columns", "shifts", "merit", "values")  # The outputs that hold a shard's best arrays.


@dataclass(frozen=True)
class LinearSearchStage(Stage):
    search: Search
    total: TotalStage | None  # For `eise`.
    split: tuple[int, ...]
    slices: int
    estimate: float

    name = "search"

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": math.prod(self.split), "slice": self.slices}

    @property
    def seconds(self) -> float:
        return self.estimate

    @property
    def memory(self) -> float:
        sums = 3 * self.total.outputs["cells"].chunk_bytes if self.total else 0
        matrices = 32.0 * self.search.candidates.spec.runs**2
        return 1e8 + sums + (self.search.scoring.rankings != [None]) * matrices

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self.total.moments.user_code if self.total else ()

    @property
    def outputs(self) -> Mapping[str, Output]:
        spec, rankings = self.search.candidates.spec, len(self.search.scoring.rankings)
        best = partial(self.per_shard, ranking=rankings, leader=self.search.keep)
        texts = ["counts", "histograms", *["scores"] * self.search.keep_scores]
        return {
            "columns": best("uint16", factor=spec.factors),
            "shifts": best("uint8", factor=spec.factors),
            "merit": best(key=self.search.scoring.keys(spec) + 2),
            "values": best(theta=rankings),
        } | dict.fromkeys(texts, self.per_shard("string"))

    def needs(self, at: Index) -> Sequence[Need]:
        return self.total.scorer_needs() if self.total else ()

    def _summary(self, at: Index, inputs: Iterable[Values]) -> SearchSummary:
        share = Share(self.split, at[0], self.slices, at[1])
        return self.search.run(share, self.total.scorer(inputs) if self.total else None)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        found = self._summary(at, inputs)
        out = {name: self.outputs[name].blank(at) for name in LEADERS}
        for t, best in enumerate(found.leaders):
            parts = best.arrays.columns, best.arrays.shifts, best.merit, best.values
            for name, part in zip(LEADERS, parts, strict=True):
                out[name][0, 0, t, : len(part)] = part
        for name in self.outputs.keys() - LEADERS:
            out[name] = np.array([[json.dumps(getattr(found, name), separators=(",", ":"))]], "T")
        return out


class MinimumAberrationStage(LinearSearchStage):
    def _summary(self, at: Index, inputs: Iterable[Values]) -> SearchSummary:
        spec, found = self.search.candidates.spec, self.search.nothing()
        best = regular.least_aberration(spec.levels[0], spec.ranks[0], spec.factors)
        arrays = forms.basic_first(Arrays.unshifted(spec, best.columns.astype(np.uint16)))
        arrays = arrays[strengths(word_lengths(arrays)) >= self.search.candidates.strength]
        self.search.take_in(found, arrays, None)
        found.counts.update(scored=len(arrays), classes=len(arrays), unproven=not best.is_proven)
        return found


class LinearEnumeration(SearchMethod):
    @cached_property
    def search(self) -> Search:
        s, strength = self.settings, self.inputs["strength"]
        return Search(s.candidates(strength), s.scoring(strength), s.keep, s.keep_scores)

    def presentable(self, arrays: Arrays) -> Arrays:
        return self.search.candidates.presentable(arrays)

    def seconds(self) -> float:
        candidates, scoring = self.search.candidates, self.search.scoring
        each, waves = scoring.seconds(spec := candidates.spec), len(candidates.frequencies)
        each += self.eise_seconds
        if self.settings.keep_scores:
            each += 1e-5 + replace(scoring, rank_by="entropy").seconds(spec)
        testing = 2e-8 * estimability.values_per_test(spec, waves) * bool(waves)
        tests = candidates.estimated_classes * candidates.translates * candidates.orders
        walking = candidates.surveys[candidates.lead].seconds
        return walking + tests * testing + scored(candidates) * each

    def measured_seconds(self) -> float:
        if self.problem or self.seconds() < 1:
            return self.seconds()
        with blas.one_thread():
            return self.search.measured_seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        candidates, seconds = self.search.candidates, self.seconds()
        survey, shards = candidates.surveys[candidates.lead], max(1, round(seconds / shard_seconds))
        # Where few classes have much work each, every shard walks them all and takes a slice.
        subtrees = round(max(survey.nodes) / (1 if seconds < 20 * survey.seconds else 200))
        parts, arrays = max(1, min(shards, subtrees)), candidates.estimated_classes
        slices = max(1, min(round(shards / parts), round(arrays * candidates.translates / parts)))
        return {"split": list(survey.split(parts)), "slices": slices, "seconds": seconds}

    def stage(self, layout: Json, total: TotalStage | None) -> Stage:
        return LinearSearchStage(
            self.search, total, tuple(layout["split"]), layout["slices"], layout["seconds"]
        )

    def size(self) -> dict[str, int]:
        found = self.search.candidates
        size = {"strength": found.strength, "estimated_classes": round(found.estimated_classes)}
        variants = {"orders": found.orders, "translates": found.translates}
        size |= {name: count for name, count in variants.items() if count > 1}
        return size if found.closed_form is None else size | {"arrays": found.closed_form}


class MinimumAberrationSearch(LinearEnumeration):
    def presentable(self, arrays: Arrays) -> Arrays:
        return arrays

    def seconds(self) -> float:
        """Only the order of its size, since it is the bounds that decide."""
        return 0.1 + min(1e-8 * self.runs * len(self.levels) ** 4, 60.0)

    def measured_seconds(self) -> float:
        return self.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        return {"seconds": self.seconds()}

    def stage(self, layout: Json, total: TotalStage | None) -> Stage:
        return MinimumAberrationStage(self.search, None, (), 1, layout["seconds"])

    def size(self) -> dict[str, int]:
        return {"runs": self.runs, "factors": len(self.levels)}


def scored(candidates: Candidates) -> float:
    orders = candidates.orders if candidates.every_order else 1
    return candidates.estimated_classes * candidates.translates * orders
