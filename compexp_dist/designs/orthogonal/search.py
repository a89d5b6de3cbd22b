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

_TIMED_SECONDS, _GROWTH = 0.05, 4


@dataclass
class SearchSummary:
    """Of one shard or of many. The lists have an entry for each ranking."""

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

    def nothing(self) -> SearchSummary:
        spec, rankings = self.candidates.spec, self.scoring.rankings
        none = BestArrays.none(spec, self.scoring.keys(spec), len(rankings))
        return SearchSummary([none for _ in rankings], [Counter() for _ in rankings])

    def run(self, share: Share, scorer: EiseScorer | None) -> SearchSummary:
        found = self.nothing()
        for arrays, counts in self.candidates.chunks(share):
            found.counts.update(counts, scored=len(arrays))
            self.take_in(found, arrays, scorer)
        return found

    def take_in(self, found: SearchSummary, arrays: Arrays, scorer: EiseScorer | None) -> None:
        if not len(arrays):
            return
        values, merits = self.scoring(arrays, scorer)
        found.counts["ill_conditioned"] += int(np.isnan(values).any(axis=1).sum())
        for t, counts in enumerate(found.histograms):
            counts.update(histogram(values[:, t]))
            found.leaders[t] = found.leaders[t].challenged(arrays, merits[:, t], values, self.keep)
        found.scores += self._rows(arrays, values) if self.keep_scores else []

    @property
    def score_names(self) -> list[str]:
        """The columns of `scores`, after the generator's coded columns and the shift."""
        by, thetas = self.scoring.rank_by, self.scoring.thetas
        own = [by + (f" at {theta:g}" if theta else "") for theta in self.scoring.rankings]
        entropies = [f"entropy at {theta:g}" for theta in thetas]
        return ["strength", "mindist", *entropies, *own * (by not in ("mindist", "entropy"))]

    def _rows(self, arrays: Arrays, values: FloatArray) -> list[list[object]]:
        by, thetas = self.scoring.rank_by, self.scoring.thetas
        entropies = values.T if by == "entropy" else [entropy(arrays, theta) for theta in thetas]
        own = () if by in ("mindist", "entropy") else values.T
        scores = finite_list(np.column_stack([spacing(arrays).mindist, *entropies, *own]))
        given = self.candidates.presentable(arrays)
        parts = given.columns, given.shifts, strengths(word_lengths(arrays))
        rows = zip(*(part.tolist() for part in parts), scores, strict=True)
        return [[columns, shift, strength, *rest] for columns, shift, strength, rest in rows]

    def measured_seconds(self) -> float:
        """Its CPU time on this machine, from the largest batch of classes that is quick to try."""
        candidates, found = self.candidates, self.nothing()
        walking = survey.measured_seconds(candidates.families[candidates.lead])
        classes, fixing = next(candidates.classes(WHOLE), (None, None))
        if classes is None or fixing is None:
            return walking

        def timed(size: int) -> float:
            start, last = time.thread_time(), fixing[-size:]
            self.take_in(found, candidates.chunk(classes[-size:], last, last > 0).arrays, None)
            return time.thread_time() - start

        timed(size := 1)  # It loads the kernels.
        while (took := timed(size)) < _TIMED_SECONDS and size < len(classes):
            size = min(size * _GROWTH, len(classes))
        return walking + took / size * candidates.estimated_classes * candidates.translates
