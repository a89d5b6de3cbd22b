"""Scoring a share of the candidates, and keeping the best, the counts and a histogram."""

import time
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from compexp_dist.designs.orthogonal import survey
from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.candidates import WHOLE, Candidates, Share
from compexp_dist.designs.orthogonal.entropy import entropy
from compexp_dist.designs.orthogonal.ranking import BestArrays, histogram
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.json_values import finite_list
from compexp_dist.ndarrays import FloatArray
from compexp_dist.surrogates.eise.scorer import EiseScorer

_TIMED_SECONDS = 0.05
_TIMED_BATCH_GROWTH = 4
_ALWAYS_IN_SCORES = ("mindist", "entropy")  # Criteria that `scores` has, whatever `rank_by` is.


@dataclass
class SearchSummary:
    """What one shard or many have found. The first two lists have an entry for each ranking."""

    leaders: list[BestArrays]
    histograms: list[Counter[str]]
    counts: Counter[str] = field(default_factory=Counter)
    scores: list[list[object]] = field(default_factory=list)  # A row for each array, on request.


@dataclass(frozen=True)
class Search:
    candidates: Candidates
    scoring: Scoring
    keep: int
    keep_scores: bool

    def blank(self) -> SearchSummary:
        """The summary of a search that has scored no array yet."""
        spec, rankings = self.candidates.spec, self.scoring.rankings
        no_leaders = BestArrays.empty(spec, self.scoring.keys(spec), len(rankings))
        return SearchSummary([no_leaders for _ in rankings], [Counter() for _ in rankings])

    def run(self, share: Share, scorer: EiseScorer | None) -> SearchSummary:
        summary = self.blank()
        for arrays, counts in self.candidates.chunks(share):
            summary.counts.update(counts, scored=len(arrays))
            self.score_into(summary, arrays, scorer)
        return summary

    def score_into(self, summary: SearchSummary, arrays: Arrays, scorer: EiseScorer | None) -> None:
        """Score some arrays, and add them to the summary."""
        if not len(arrays):
            return
        values, merits = self.scoring(arrays, scorer)
        summary.counts["ill_conditioned"] += int(np.isnan(values).any(axis=1).sum())
        for ranking, leaders in enumerate(summary.leaders):
            summary.histograms[ranking].update(histogram(values[:, ranking]))
            merit = merits[:, ranking]
            summary.leaders[ranking] = leaders.updated_with(arrays, merit, values, self.keep)
        if self.keep_scores:
            summary.scores += self._score_rows(arrays, values)

    @property
    def score_names(self) -> list[str]:
        """The columns of `scores`, after the generator's coded columns and the shift."""
        rank_by = self.scoring.rank_by
        names = ["strength", "mindist"]
        names += [f"entropy at {theta:g}" for theta in self.scoring.thetas]
        if rank_by not in _ALWAYS_IN_SCORES:
            for theta in self.scoring.rankings:
                names.append(f"{rank_by} at {theta:g}" if theta else rank_by)
        return names

    def _score_rows(self, arrays: Arrays, values: FloatArray) -> list[list[object]]:
        criteria = [spacing(arrays).mindist]
        if self.scoring.rank_by == "entropy":
            criteria.extend(values.T)
        else:
            criteria.extend(entropy(arrays, theta) for theta in self.scoring.thetas)
        if self.scoring.rank_by not in _ALWAYS_IN_SCORES:
            criteria.extend(values.T)

        presented = self.candidates.presentable(arrays)
        rows = zip(
            presented.columns.tolist(),
            presented.shifts.tolist(),
            strengths(word_lengths(arrays)).tolist(),
            finite_list(np.column_stack(criteria)),
            strict=True,
        )
        return [[columns, shift, strength, *scores] for columns, shift, strength, scores in rows]

    def measured_seconds(self) -> float:
        """The search's CPU time on this machine, from the largest batch that is quick to try."""
        candidates = self.candidates
        walk_seconds = survey.measured_seconds(candidates.families[candidates.lead])
        first_batch = next(candidates.classes(WHOLE), None)
        if first_batch is None:
            return walk_seconds
        classes, stabilisers = first_batch
        summary = self.blank()

        def time_last_classes(count: int) -> float:
            start = time.thread_time()
            is_counted = np.ones(count, np.bool_)
            chunk = candidates.chunk(classes[-count:], stabilisers[-count:], is_counted)
            self.score_into(summary, chunk.arrays, None)
            return time.thread_time() - start

        time_last_classes(1)  # This loads the kernels.
        count = 1
        seconds = time_last_classes(count)
        while seconds < _TIMED_SECONDS and count < len(classes):
            count = min(count * _TIMED_BATCH_GROWTH, len(classes))
            seconds = time_last_classes(count)
        return walk_seconds + seconds / count * candidates.estimated_classes * candidates.translates
