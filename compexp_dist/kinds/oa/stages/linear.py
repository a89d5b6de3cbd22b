"""The two searches of linear arrays: a visit to them all, and one for minimum aberration alone."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from compexp_dist.designs.orthogonal import estimability, forms, regular
from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.candidates import Candidates, Share
from compexp_dist.designs.orthogonal.search import Search, SearchSummary
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Index, Output, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.eise.stages.moments import TotalStage
from compexp_dist.kinds.oa.stages.method import SearchMethod, SearchStage

# The outputs that hold a shard's best arrays. Rows that no array fills have a merit of NaN.
LEADER_OUTPUTS = ("columns", "shifts", "merit", "values")
_TIE_BREAKERS = 2  # The last keys of a merit: the mindist, and the pairs at that distance.
_WALK_BYTES = 1e8
# A search is mostly scoring if it takes this many times as long as its walk alone.
_MOSTLY_SCORING = 20
_NODES_PER_EVEN_PART = 200


@dataclass(frozen=True)
class LinearSearchStage(SearchStage):
    """Each shard walks one *part* of the tree of classes, and scores one *slice* of its arrays."""

    search: Search
    split: tuple[int, ...]  # Into how many parts the tree is cut at each depth.
    slices: int

    @property
    def grid(self) -> Mapping[str, int]:
        return {"part": math.prod(self.split), "slice": self.slices}

    @property
    def memory(self) -> float:
        memory = _WALK_BYTES + self._scorer_bytes
        needs_correlations = self.search.scoring.rankings != [None]  # It depends on theta.
        if needs_correlations:
            memory += 32.0 * self.search.candidates.spec.runs**2
        return memory

    @property
    def _json_outputs(self) -> list[str]:
        """The fields of a `SearchSummary` that are stored as JSON."""
        names = ["counts", "histograms"]
        if self.search.keep_scores:
            names.append("scores")
        return names

    @property
    def outputs(self) -> Mapping[str, Output]:
        spec = self.search.candidates.spec
        scoring = self.search.scoring
        rankings = len(scoring.rankings)
        per_leader = partial(self.per_shard, ranking=rankings, leader=self.search.keep)
        return {
            "columns": per_leader("uint16", factor=spec.factors),
            "shifts": per_leader("uint8", factor=spec.factors),
            "merit": per_leader(key=scoring.keys(spec) + _TIE_BREAKERS),
            "values": per_leader(theta=rankings),
        } | dict.fromkeys(self._json_outputs, self.per_shard("string"))

    def _summary(self, at: Index, inputs: Iterable[Values]) -> SearchSummary:
        part, slice_number = at
        share = Share(self.split, part, self.slices, slice_number)
        return self.search.run(share, self._scorer(inputs))

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        summary = self._summary(at, inputs)
        chunks = {name: self.outputs[name].blank(at) for name in LEADER_OUTPUTS}
        for ranking, leaders in enumerate(summary.leaders):
            filled = np.s_[0, 0, ranking, : len(leaders.arrays)]
            chunks["columns"][filled] = leaders.arrays.columns
            chunks["shifts"][filled] = leaders.arrays.shifts
            chunks["merit"][filled] = leaders.merit
            chunks["values"][filled] = leaders.values
        for name in self._json_outputs:
            chunks[name] = self._json_chunk(getattr(summary, name))
        return chunks


class MinimumAberrationStage(LinearSearchStage):
    """One shard, which ranks only the few fractions that the bounds have left."""

    def _summary(self, at: Index, inputs: Iterable[Values]) -> SearchSummary:
        candidates = self.search.candidates
        spec = candidates.spec
        best = regular.least_aberration(spec.levels[0], spec.ranks[0], spec.factors)
        arrays = forms.basic_first(Arrays.unshifted(spec, best.columns.astype(np.uint16)))
        arrays = arrays[strengths(word_lengths(arrays)) >= candidates.strength]
        summary = self.search.blank()
        self.search.score_into(summary, arrays, None)
        summary.counts.update(scored=len(arrays), classes=len(arrays), unproven=not best.is_proven)
        return summary


class LinearEnumeration(SearchMethod):
    """Visits every linear array of the size."""

    @cached_property
    def search(self) -> Search:
        settings = self.settings
        strength = self.inputs["strength"]
        candidates = settings.candidates(strength)
        return Search(candidates, settings.scoring(strength), settings.keep, settings.keep_scores)

    def in_reported_form(self, arrays: Arrays) -> Arrays:
        """The arrays with their factors in the order in which a result shows them."""
        return self.search.candidates.presentable(arrays)

    def seconds(self) -> float:
        candidates = self.search.candidates
        walking = candidates.surveys[candidates.lead].seconds
        variants = candidates.estimated_classes * candidates.translates * candidates.orders
        testing = variants * self._frequency_test_seconds
        scoring = estimated_arrays_to_score(candidates) * self._score_seconds
        return walking + testing + scoring

    @property
    def _frequency_test_seconds(self) -> float:
        """The CPU time to test whether one array can fit the frequencies."""
        candidates = self.search.candidates
        if not candidates.frequencies:
            return 0.0
        return 2e-8 * estimability.values_per_test(candidates.spec, len(candidates.frequencies))

    @property
    def _score_seconds(self) -> float:
        """The CPU time to score one array."""
        spec = self.search.candidates.spec
        scoring = self.search.scoring
        seconds = scoring.seconds(spec) + self.eise_seconds
        if self.settings.keep_scores:  # Its row has the entropy too.
            seconds += 1e-5 + replace(scoring, rank_by="entropy").seconds(spec)
        return seconds

    def measured_seconds(self) -> float:
        # The EISE cannot be timed before the function is summed, and a short search need not be.
        if self.problem or self.seconds() < 1:
            return self.seconds()
        with blas.one_thread():
            return self.search.measured_seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        """Cut the tree into parts, and then into slices if those are too few.

        The shards of one part all repeat its walk. So slices pay only where the walk is cheap
        beside the scoring, as when a few classes have much work each. There they replace small
        parts, which would be uneven.
        """
        candidates = self.search.candidates
        survey = candidates.surveys[candidates.lead]
        seconds = self.seconds()
        shards = max(1, round(seconds / shard_seconds))

        nodes_per_part = 1 if seconds < _MOSTLY_SCORING * survey.seconds else _NODES_PER_EVEN_PART
        most_parts = round(max(survey.nodes) / nodes_per_part)
        parts = max(1, min(shards, most_parts))

        arrays_per_part = round(candidates.estimated_classes * candidates.translates / parts)
        slices = max(1, min(round(shards / parts), arrays_per_part))
        return {"split": list(survey.split(parts)), "slices": slices, "seconds": seconds}

    def stage(self, layout: Json, total: TotalStage | None) -> SearchStage:
        return LinearSearchStage(
            total=total,
            estimated_seconds=layout["seconds"],
            search=self.search,
            split=tuple(layout["split"]),
            slices=layout["slices"],
        )

    def size(self) -> dict[str, int]:
        candidates = self.search.candidates
        size = {
            "strength": candidates.strength,
            "estimated_classes": round(candidates.estimated_classes),
        }
        if candidates.orders > 1:
            size["orders"] = candidates.orders
        if candidates.translates > 1:
            size["translates"] = candidates.translates
        if candidates.closed_form is not None:
            size["arrays"] = candidates.closed_form
        return size


class MinimumAberrationSearch(LinearEnumeration):
    """Finds the regular fraction of minimum aberration, with bounds that rule out most unseen."""

    def in_reported_form(self, arrays: Arrays) -> Arrays:
        return arrays  # The stage has put the basic factors first, as textbooks do.

    def seconds(self) -> float:
        """Only an order of magnitude, since the time depends on how much the bounds rule out."""
        return 0.1 + min(1e-8 * self.runs * len(self.levels) ** 4, 60.0)

    def measured_seconds(self) -> float:
        return self.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        return {"seconds": self.seconds()}

    def stage(self, layout: Json, total: TotalStage | None) -> SearchStage:
        return MinimumAberrationStage(
            total=None, estimated_seconds=layout["seconds"], search=self.search, split=(), slices=1
        )

    def size(self) -> dict[str, int]:
        return {"runs": self.runs, "factors": len(self.levels)}


def estimated_arrays_to_score(candidates: Candidates) -> float:
    """A class is scored at each translate, and in each order if the criterion depends on that."""
    orders = candidates.orders if candidates.every_order else 1
    return candidates.estimated_classes * candidates.translates * orders
