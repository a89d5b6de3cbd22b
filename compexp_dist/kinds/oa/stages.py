"""An `oa` case: what it searches, and the shards that each score a share of it."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from compexp_dist.designs.orthogonal import estimability
from compexp_dist.designs.orthogonal.candidates import Candidates, Share
from compexp_dist.designs.orthogonal.feasibility import settled
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.designs.orthogonal.search import Search
from compexp_dist.engine import blas
from compexp_dist.engine.stage import Index, Need, Output, Stage, UserCode, Values
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.eise.stages.moments import Total, moment_layout, moment_stages
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.simulators.simulator import Simulator
from compexp_dist.space import Space
from compexp_dist.surrogates.eise.problem import EiseProblem
from compexp_dist.surrogates.trend import Trend

MAX_KEPT_SCORES = 2_000_000
LEADERS = ("columns", "shifts", "merit", "values")  # The outputs that hold a shard's best arrays.


@dataclass(frozen=True)
class Shares(Stage):
    search: Search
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

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        share = Share(self.split, at[0], self.slices, at[1])
        found = self.search.run(share, self.total.scorer(inputs) if self.total else None)
        out = {name: self.outputs[name].blank(at) for name in LEADERS}
        for t, best in enumerate(found.leaders):
            parts = best.arrays.columns, best.arrays.shifts, best.merit, best.values
            for name, part in zip(LEADERS, parts, strict=True):
                out[name][0, 0, t, : len(part)] = part
        for name in self.outputs.keys() - LEADERS:
            out[name] = np.array([[json.dumps(getattr(found, name), separators=(",", ":"))]], "T")
        return out


class OaCase(Case[ArraySettings]):
    kind, schema, is_random = "oa", ArraySettings, False

    @classmethod
    def resolve(cls, settings: ArraySettings, folder: JobFolder) -> Self:
        candidates, inputs = settings.candidates(1), {}
        settings.check_reach()
        if settings.rank_by == "eise":
            inputs = resolve_function(settings.function or "", len(settings.space), folder)
        candidates = settled(candidates, settings.strength)
        if settings.keep_scores and (count := _scored(candidates)) > MAX_KEPT_SCORES:
            raise InputError(
                f"keep_scores would keep about {count:,.0f} rows, "
                f"and the limit is {MAX_KEPT_SCORES:,}"
            )
        return cls(settings, inputs | {"strength": candidates.strength}, folder.functions)

    @property
    def space(self) -> Space:
        return self.settings.space

    @cached_property
    def search(self) -> Search:
        s, strength = self.settings, self.inputs["strength"]
        scoring = Scoring(s.rank_by, tuple(s.theta), strength)
        return Search(s.candidates(strength), scoring, s.keep, s.keep_scores)

    @cached_property
    def _problem(self) -> EiseProblem | None:
        if (s := self.settings).rank_by != "eise":
            return None
        trend = Trend.named(s.trend_name, len(self.space), self.search.candidates.frequencies)
        simulator = Simulator(name := s.function or "", self.space, self.functions.get(name))
        return EiseProblem(simulator, trend, tuple(s.theta), s.grid)

    def _cells(self, problem: EiseProblem) -> tuple[int, ...]:
        levels = self.search.candidates.spec.levels
        return levels if problem.can_expand(levels) else (1,) * len(levels)

    def _search_seconds(self) -> float:
        candidates, scoring = self.search.candidates, self.search.scoring
        each, waves = scoring.seconds(spec := candidates.spec), len(candidates.frequencies)
        if problem := self._problem:
            each += problem.expanded_seconds(spec.runs)
            each += problem.grid_seconds(spec.runs) if max(self._cells(problem)) == 1 else 0
        if self.settings.keep_scores:
            each += 1e-5 + replace(scoring, rank_by="entropy").seconds(spec)
        testing = 2e-8 * estimability.values_per_test(spec, waves) * bool(waves)
        tests = candidates.estimated_classes * candidates.translates * candidates.orders
        walking = candidates.surveys[candidates.lead].seconds
        return walking + tests * testing + _scored(candidates) * each

    def seconds(self) -> float:
        summing = self._problem.moment_seconds(self._cells(self._problem)) if self._problem else 0
        return self._search_seconds() + summing

    def measured_seconds(self) -> float:
        if self._problem or self._search_seconds() < 1:
            return self.seconds()
        with blas.one_thread():
            return self.search.measured_seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        candidates, seconds = self.search.candidates, self._search_seconds()
        survey, shards = candidates.surveys[candidates.lead], max(1, round(seconds / shard_seconds))
        # Where few classes have much work each, every shard walks them all and takes a slice.
        subtrees = round(max(survey.nodes) / (1 if seconds < 20 * survey.seconds else 200))
        parts, arrays = max(1, min(shards, subtrees)), candidates.estimated_classes
        slices = max(1, min(round(shards / parts), round(arrays * candidates.translates / parts)))
        layout = {"split": list(survey.split(parts)), "slices": slices, "seconds": seconds}
        if problem := self._problem:
            layout |= moment_layout(problem, self._cells(problem), shard_seconds)
        return layout

    def stages(self, layout: Json) -> list[Stage]:
        sums = moment_stages(self._problem, layout) if self._problem else None
        cut = tuple(layout["split"]), layout["slices"], layout["seconds"]
        return [*(sums or ()), Shares(self.search, sums and sums[1], *cut)]

    def size(self) -> dict[str, int]:
        found = self.search.candidates
        size = {"strength": found.strength, "estimated_classes": round(found.estimated_classes)}
        variants = {"orders": found.orders, "translates": found.translates}
        size |= {name: count for name, count in variants.items() if count > 1}
        return size if found.closed_form is None else size | {"arrays": found.closed_form}


def _scored(candidates: Candidates) -> float:
    orders = candidates.orders if candidates.every_order else 1
    return candidates.estimated_classes * candidates.translates * orders
