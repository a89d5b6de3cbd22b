"""The shards of a search. Each scores its share, and keeps its best, its counts and a histogram."""

import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from compexp_dist.designs.orthogonal.aberration import strengths, word_lengths
from compexp_dist.designs.orthogonal.candidates import Candidates, Share
from compexp_dist.designs.orthogonal.entropy import entropy
from compexp_dist.designs.orthogonal.ranking import BestArrays
from compexp_dist.designs.orthogonal.spacing import spacing
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.kinds.base import finite
from compexp_dist.kinds.eise_problem import EiseScorer, Total
from compexp_dist.kinds.oa.stages.scoring import Scoring
from compexp_dist.ndarrays import FloatArray

_DIGITS = 3


def _histogram(values: FloatArray) -> Counter[str]:
    """Counts by value to three digits. Such bins need no range, so every shard has the same."""
    values, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    with np.errstate(divide="ignore"):
        units = 10.0 ** (np.floor(np.log10(np.abs(values))).clip(-300) + 1 - _DIGITS)
    rounded, which = np.unique(np.round(values / units) * units + 0.0, return_inverse=True)
    found = Counter[str]()
    for value, count in zip(rounded.tolist(), np.bincount(which, counts).tolist(), strict=True):
        found[f"{value:.{_DIGITS}g}"] += int(count)
    return found


@dataclass
class SearchSummary:
    """Of one shard or of many. The lists have an entry for each ranking."""

    leaders: list[BestArrays]
    histograms: list[Counter[str]]
    counts: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Search(Stage):
    candidates: Candidates
    scoring: Scoring
    keep: int
    keep_scores: bool
    total: Total | None  # For `eise`.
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
        return 1e8 + sums + (self.scoring.rankings != [None]) * 32.0 * self.candidates.spec.runs**2

    @property
    def requirement(self) -> Callable[[], object] | None:
        return self.total.moments.requirement if self.total else None

    @property
    def outputs(self) -> Mapping[str, Output]:
        spec, rankings = self.candidates.spec, len(self.scoring.rankings)
        leaders, text = (
            {**self.grid, "ranking": rankings, "leader": self.keep},
            Output(self.grid, (1, 1), "string"),
        )
        return {
            "columns": Output(leaders | {"factor": spec.factors}, (1, 1), "uint16"),
            "shifts": Output(leaders | {"factor": spec.factors}, (1, 1), "uint8"),
            "merit": Output(leaders | {"key": self.scoring.keys(spec) + 2}, (1, 1)),
            "values": Output(leaders | {"theta": rankings}, (1, 1)),
            **dict.fromkeys(["counts", "histograms", *["scores"] * self.keep_scores], text),
        }

    def needs(self, at: Index) -> Sequence[Need]:
        return self.total.scorer_needs() if self.total else ()

    def nothing(self) -> SearchSummary:
        spec, rankings = self.candidates.spec, self.scoring.rankings
        none = BestArrays.none(spec, self.scoring.keys(spec), len(rankings))
        return SearchSummary([none for _ in rankings], [Counter() for _ in rankings])

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        scorer, found, scores = (
            EiseScorer(self.total, inputs) if self.total else None,
            self.nothing(),
            [],
        )
        for arrays, counts in self.candidates.chunks(Share(self.split, at[0], self.slices, at[1])):
            found.counts.update(counts, scored=len(arrays))
            if len(arrays):
                values = self.take_in(found, arrays, scorer)
                scores += self.rows(arrays, values) if self.keep_scores else []
        out = {
            name: output.blank(at)
            for name, output in self.outputs.items()
            if output.dtype != "string"
        }
        for t, leaders in enumerate(found.leaders):
            parts = leaders.arrays.columns, leaders.arrays.shifts, leaders.merit, leaders.values
            for name, part in zip(("columns", "shifts", "merit", "values"), parts, strict=True):
                out[name][0, 0, t, : len(part)] = part
        texts = {"counts": found.counts, "histograms": found.histograms} | (
            {"scores": scores} if self.keep_scores else {}
        )
        return out | {
            name: np.array([[json.dumps(value, separators=(",", ":"))]], "T")
            for name, value in texts.items()
        }

    def take_in(
        self, found: SearchSummary, arrays: Arrays, scorer: EiseScorer | None
    ) -> FloatArray:
        values, merit = self.scoring(arrays, scorer)
        found.counts["ill_conditioned"] += int(np.isnan(values).any(axis=1).sum())
        for t, histogram in enumerate(found.histograms):
            histogram.update(_histogram(values[:, t]))
            found.leaders[t] = found.leaders[t].challenged(arrays, merit[:, t], values, self.keep)
        return values

    @property
    def score_names(self) -> list[str]:
        """The columns of `scores`, after the generator's coded columns and the shift."""
        own = self.scoring.rank_by not in ("mindist", "entropy")
        extra = [
            self.scoring.rank_by + (f" at {theta:g}" if theta else "")
            for theta in self.scoring.rankings
        ] * own
        return [
            "strength",
            "mindist",
            *(f"entropy at {theta:g}" for theta in self.scoring.thetas),
            *extra,
        ]

    def rows(self, arrays: Arrays, values: FloatArray) -> list[list[object]]:
        by = self.scoring.rank_by
        entropies = (
            values.T
            if by == "entropy"
            else [entropy(arrays, theta) for theta in self.scoring.thetas]
        )
        scores = np.column_stack(
            [
                spacing(arrays).mindist,
                *entropies,
                *(() if by in ("mindist", "entropy") else values.T),
            ]
        )
        shown = self.candidates.presentable(arrays)
        parts = (
            shown.columns,
            shown.shifts,
            strengths(word_lengths(arrays)),
            scores,
        )
        return [
            [c, s, t, *map(finite, rest)]
            for c, s, t, rest in zip(*(part.tolist() for part in parts), strict=True)
        ]

    def gathered(self, shards: Iterable[Values]) -> SearchSummary:
        found = self.nothing()
        for shard in shards:
            found.counts.update(json.loads(shard["counts"].item()))
            for t, histogram in enumerate(json.loads(shard["histograms"].item())):
                found.histograms[t].update(histogram)
                filled = ~np.isnan(shard["merit"][0, 0, t, :, 0])
                columns, shifts, merit, values = (
                    shard[name][0, 0, t, filled]
                    for name in ("columns", "shifts", "merit", "values")
                )
                found.leaders[t] = found.leaders[t].merged(
                    BestArrays(Arrays(self.candidates.spec, columns, shifts), merit, values),
                    self.keep,
                )
        return found
