"""An `oa` job: what it searches, how that is cut up, and what comes of it."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import cast

from compexp_dist.blocks import Block
from compexp_dist.criteria.catalogue import CRITERIA, MAX_MATRIX_POINTS
from compexp_dist.designs.orthogonal import estimability
from compexp_dist.designs.orthogonal.candidates import Candidates, interchangeable
from compexp_dist.designs.orthogonal.spec import Arrays
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.errors import InputError
from compexp_dist.kinds import eise_problem as targets
from compexp_dist.kinds.base import Case, Choice
from compexp_dist.kinds.oa import report as presentation
from compexp_dist.kinds.oa import result as results
from compexp_dist.kinds.oa.settings import ArraySettings
from compexp_dist.kinds.oa.stages import timing
from compexp_dist.kinds.oa.stages.scoring import Scoring
from compexp_dist.kinds.oa.stages.search import Search
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings import arrays as families
from compexp_dist.settings import functions as surface
from compexp_dist.settings.schema import factors_of
from compexp_dist.settings.trends import FrequencyKeys
from compexp_dist.space.factors import Factor
from compexp_dist.surrogates.trend import Trend

MAX_KEPT_SCORES = 2_000_000


class ArrayCase(Case[ArraySettings]):
    kind, schema = "oa", ArraySettings

    @classmethod
    def resolve(cls, settings: ArraySettings, folder: Path) -> Json:
        case = cls(settings, {"strength": 1}, {}, folder)
        candidates, inputs = case.candidates, {}
        if settings.runs > MAX_MATRIX_POINTS and (
            case._scoring.rankings != [None] or settings.keep_scores
        ):
            raise InputError(
                f"entropy, eise, imse and keep_scores take at most {MAX_MATRIX_POINTS:,} "
                "runs; rank by mindist"
            )
        if settings.rank_by == "eise":
            inputs = surface.resolve(settings.function or "", candidates.spec.factors, folder)
            case._check_target()
        candidates = families.settled(candidates, settings.strength)
        if settings.keep_scores and (count := _scored(candidates)) > MAX_KEPT_SCORES:
            raise InputError(
                f"keep_scores would keep about {count:,.0f} rows, "
                f"and the limit is {MAX_KEPT_SCORES:,}"
            )
        return inputs | {"strength": candidates.strength}

    def _check_target(self) -> None:
        s = self.settings
        targets.check_grid(s.grid, len(self.factors))
        if self.settings.trend_name in ("linear", "quadratic"):
            raise InputError(
                'a search takes trend = "constant" or "trigonometric"; '
                "judge its best with an eise job"
            )
        if (
            not self._target.surface.is_builtin
            and (points := s.grid ** len(self.factors)) > targets.MAX_KEPT_POINTS
        ):
            raise InputError(
                f"the grid has {points:,} points, and a search keeps at most "
                f"{targets.MAX_KEPT_POINTS:,} of your function's values; lower grid"
            )

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors or len(self.settings.levels))

    @cached_property
    def candidates(self) -> Candidates:
        s, count = self.settings, len(self.factors)
        spec, by_eise = families.spec_of(s.levels, s.runs, count), s.rank_by == "eise"
        keys = s.frequencies or (
            FrequencyKeys() if by_eise and self.settings.trend_name == "trigonometric" else None
        )
        frequencies = keys.listed(count) if keys else ()
        is_symmetric = not by_eise or surface.is_symmetric(s.function or "", s.symmetric)
        blocks = interchangeable(spec, frequencies, is_symmetric)
        return Candidates(
            spec, self.inputs["strength"], blocks, frequencies, s.cosets, every_order=by_eise
        )

    @property
    def _scoring(self) -> Scoring:
        return Scoring(self.settings.rank_by, tuple(self.settings.theta), self.candidates.strength)

    @cached_property
    def _target(self) -> targets.EiseProblem:
        s, name = self.settings, self.settings.trend_name
        trend = Trend.named(
            "constant" if name == "constant" else "trigonometric",
            len(self.factors),
            self.candidates.frequencies,
        )
        return targets.EiseProblem(
            surface.Simulator.of(s.function or "", self.factors, self.folder),
            trend,
            tuple(s.theta),
            s.grid,
        )

    @property
    def _cells(self) -> tuple[int, ...]:
        levels = self.candidates.spec.levels
        return levels if self._target.can_expand(levels) else (1,) * len(levels)

    def _search_seconds(self) -> float:
        candidates, each = self.candidates, self._scoring.seconds(self.candidates.spec)
        if self.settings.rank_by == "eise":
            each += self._target.expanded_seconds(candidates.spec.runs)
            each += self._target.grid_seconds(candidates.spec.runs) if max(self._cells) == 1 else 0
        if self.settings.keep_scores:
            each += 1e-5 + replace(self._scoring, rank_by="entropy").seconds(candidates.spec)
        testing = (
            2e-8
            * estimability.values_per_test(candidates.spec, len(candidates.frequencies))
            * bool(candidates.frequencies)
        )
        tests = candidates.estimated_classes * candidates.translates * candidates.orders
        return (
            candidates.surveys[candidates.lead].seconds
            + tests * testing
            + _scored(candidates) * each
        )

    def seconds(self) -> float:
        by_eise = self.settings.rank_by == "eise"
        return self._search_seconds() + (self._target.moment_seconds(self._cells) if by_eise else 0)

    def measured_seconds(self) -> float:
        *sums, search = self.stages()
        return (
            self.seconds()
            if sums or search.seconds < 1
            else timing.measured_seconds(cast(Search, search))
        )

    def lay_out(self, shard_seconds: float) -> Json:
        candidates, seconds = self.candidates, self._search_seconds()
        survey, shards = candidates.surveys[candidates.lead], max(1, round(seconds / shard_seconds))
        # Where few classes have much work each, every shard walks them all and takes a slice.
        parts = max(
            1, min(shards, round(max(survey.nodes) / (1 if seconds < 20 * survey.seconds else 200)))
        )
        slices = max(
            1,
            min(
                round(shards / parts),
                round(candidates.estimated_classes * candidates.translates / parts),
            ),
        )
        layout = {"split": list(survey.split(parts)), "slices": slices, "seconds": seconds}
        if self.settings.rank_by == "eise":
            layout |= self._target.moment_layout(self._cells, shard_seconds) | {
                "cells": list(self._cells)
            }
        return layout

    def stages(self) -> list[Stage]:
        s, layout = self.settings, self.layout
        sums = self._target.moment_stages(layout) if s.rank_by == "eise" else None
        cut = tuple(layout["split"]), layout["slices"], layout["seconds"]
        return [
            *(sums or ()),
            Search(self.candidates, self._scoring, s.keep, s.keep_scores, sums and sums[1], *cut),
        ]

    def size(self) -> dict[str, int]:
        candidates = self.candidates
        size = {
            "strength": candidates.strength,
            "estimated_classes": round(candidates.estimated_classes),
        }
        size |= {
            name: count
            for name, count in (
                ("orders", candidates.orders),
                ("translates", candidates.translates),
            )
            if count > 1
        }
        return size if candidates.closed_form is None else size | {"arrays": candidates.closed_form}

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        result = results.aggregate(cast(Search, accounts["search"].stage), accounts["search"])
        if result["exhaustive"] and not result["best"] and self.candidates.frequencies:
            result["advice"] = (
                f"No array can fit the frequencies. {families.diagnosis(self.candidates)}"
            )
        return result

    def _best(self, accounts: StageStates) -> list[Arrays]:
        found = results.findings(cast(Search, accounts["search"].stage), accounts["search"])
        return [self.candidates.presentable(leaders.arrays) for leaders in found.leaders]

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "theta", "sampling", "relabel", "seed")
        rankings = self._best(accounts)
        best = rankings[min(choice.theta_among(self.settings.theta), len(rankings) - 1)]
        # As the reported generator lists its runs.
        shown = Arrays.of(best.spec, **families.matrices(best, choice.among(len(best))))
        return choice.sampled(shown.runs(0), best.spec.levels, self.seed)

    def offered(self, accounts: StageStates) -> list[Json]:
        levels = {"levels": list(self.candidates.spec.levels)}
        found = (
            levels | families.matrices(best, i)
            for best in self._best(accounts)
            for i in range(len(best))
        )
        return list({families.written(array): array for array in found}.values())

    def scores(self, accounts: StageStates) -> tuple[list[str], Iterable[Sequence[object]]]:
        if not self.settings.keep_scores:
            raise InputError(
                "the store has no table of scores; run the search with keep_scores = true"
            )
        stage = cast(Search, accounts["search"].stage)
        return ["generator", *stage.score_names], results.scores(stage, accounts["search"])

    def answer(self, result: Json) -> str:
        return presentation.answer(result)

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        names = dict.fromkeys(["strength", *CRITERIA, result["rank_by"]])
        names.pop("aberration", None)
        for ranking in result.get(
            "by_theta", [{"theta": result["theta"][0], "best": result["best"]}]
        ):
            for rank, array in enumerate(ranking["best"], 1):
                words = " ".join(map(str, array["word_length_pattern"]))
                which = {
                    "theta": ranking["theta"],
                    "rank": rank,
                    "generator": families.written(array),
                }
                yield which | {name: array[name] for name in names} | {"word_length_pattern": words}

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)


def _scored(candidates: Candidates) -> float:
    return (
        candidates.estimated_classes
        * candidates.translates
        * (candidates.orders if candidates.every_order else 1)
    )
