"""The result of an `oa` case, whichever method found its arrays."""

import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.classical.follow_up import FollowUp
from compexp_dist.designs.orthogonal import confounding
from compexp_dist.designs.orthogonal.forms import one_line
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.designs.orthogonal.spec import AnyArray
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.oa.result.general import GeneralSearchResult
from compexp_dist.kinds.oa.result.linear import LinearSearchResult
from compexp_dist.kinds.oa.result.search_result import SearchResult
from compexp_dist.kinds.oa.result.wording import SURFACES, additions, describe_origin
from compexp_dist.kinds.oa.stages import OaCase
from compexp_dist.kinds.oa.stages.general import GeneralMethod
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.space import Space
from compexp_dist.space.discrete import Integer
from compexp_dist.surrogates.eise.robustness import robustness
from compexp_dist.tables.designs import BLOCK

# The time for measuring all the leaders of a case by every criterion. Later ones get mindist alone.
_CRITERIA_SECONDS = 20.0
_MAX_SECONDS_FOR_FIRST_LEADER = 3 * _CRITERIA_SECONDS
_LEADERS_WITH_MINIMAX = 10  # It costs more than all the other criteria together.


class OaResult(Result[OaCase]):
    @cached_property
    def _search(self) -> SearchResult:
        method = self.case.method
        if isinstance(method, GeneralMethod):
            return GeneralSearchResult(method, self.states["search"])
        assert isinstance(method, LinearEnumeration)
        return LinearSearchResult(method, self.states["search"])

    @property
    def _scoring(self) -> Scoring:
        return self._search.scoring

    def _with_levels(self, keys: Json) -> Json:
        return {"levels": list(self.case.method.levels)} | keys

    def _array_of(self, keys: Json) -> AnyArray:
        return array_of(self._with_levels(keys), len(self.case.method.levels))

    def aggregate(self, confidence: float) -> Json:
        scoring = self._scoring
        rankings: list[Json] = [
            {
                "theta": theta,
                "best": list(self._describe_leaders(ranking)),
                "distribution": self._distribution(ranking),
            }
            for ranking, theta in enumerate(scoring.rankings)
        ]
        aggregate = self._search.counts() | {
            "runs": self.case.method.runs,
            "levels": list(self.case.method.levels),
            "rank_by": scoring.rank_by,
            "theta": list(scoring.thetas),
            "best": rankings[0]["best"],
            "distribution": rankings[0]["distribution"],
        }
        if len(rankings) > 1:
            aggregate |= {"by_theta": rankings, "robustness": self._robustness()}
        if aggregate["best"] and self.case.settings.is_followed_up:
            aggregate["follow_up"] = self._follow_up.summary()
        is_finished = not self.states["search"].count(Status.LEFT)
        if is_finished and not aggregate["best"]:
            aggregate["advice"] = self._search.advice()
        return aggregate

    def _describe_leaders(self, ranking: int) -> Iterator[Json]:
        """The entries of `best`: each leader's keys, criteria and properties."""
        scoring = self._scoring
        leaders = zip(
            self._search.leaders(ranking),
            self._search.leader_properties(ranking),
            self._search.leader_values(ranking)[:, ranking],
            strict=True,
        )
        for position, (keys, properties, score) in enumerate(leaders):
            points = self._array_of(keys).points(0)
            names = _affordable_criteria(points, position, len(scoring.rankings))
            criteria = _measure_criteria(points, names, scoring.thetas[ranking])
            entry = keys | criteria | properties | {"ill_conditioned": bool(np.isnan(score))}
            if scoring.rank_by != "aberration":  # The word-length pattern shows aberration.
                entry[scoring.rank_by] = finite(score)
            yield entry

    def _distribution(self, ranking: int) -> Json:
        histogram = self._search.histogram(ranking)
        bins = sorted(histogram, key=float)
        return {"values": list(map(float, bins)), "counts": [histogram[text] for text in bins]}

    def _distinct_leaders(self) -> list[tuple[Json, FloatArray]]:
        """The keys of each array that leads in any ranking, and its criterion at every theta."""
        distinct: dict[str, tuple[Json, FloatArray]] = {}
        for ranking in range(len(self._scoring.rankings)):
            leaders = self._search.leaders(ranking)
            for keys, scores in zip(leaders, self._search.leader_values(ranking), strict=True):
                distinct.setdefault(json.dumps(keys), (keys, scores))
        return list(distinct.values())

    def _robustness(self) -> Json:
        """How the best array for one theta fares at the others, among the arrays that were kept."""
        scoring = self._scoring
        leaders = self._distinct_leaders()
        table = np.array([scores for _, scores in leaders]).reshape(-1, len(scoring.rankings))
        efficiency = scoring.efficiencies(table, self.case.method.runs)
        return {"designs": [keys for keys, _ in leaders]} | robustness(scoring.thetas, efficiency)

    def _chosen_array(self, options: ExportOptions) -> AnyArray:
        theta_index = options.theta_among(self.case.settings.theta)
        # A criterion that does not depend on theta has one ranking for all of them.
        ranking = theta_index if len(self._scoring.rankings) > 1 else 0
        leaders = self._search.leaders(ranking)
        return self._array_of(leaders[options.among(len(leaders))])

    @cached_property
    def _follow_up(self) -> FollowUp:
        """The best array, with what is added to it."""
        runs = self._chosen_array(ExportOptions()).runs(0)
        return self.case.settings.follow_up(runs, self.case.space)

    @property
    def space(self) -> Space:
        space, settings = self.case.space, self.case.settings
        if not settings.has_blocks:
            return space
        return replace(space, factors=(*space, Integer(BLOCK, 1, settings.blocks or 1)))

    def design(self, options: ExportOptions) -> FloatArray:
        options.allow(self.case.kind, "rank", "theta", "sampling", "relabel", "seed")
        array, settings = self._chosen_array(options), self.case.settings
        if not settings.is_followed_up:
            return options.sampled(array.runs(0), array.spec.levels, self.case)
        if options.relabel or options.sampling not in (None, "ends"):
            raise InputError(
                "a response surface, a fold-over, blocks and centre points have their levels at "
                "the ends of each range; leave out sampling and relabel"
            )
        return settings.follow_up(array.runs(0), self.case.space).points

    def ordered_design(self, options: ExportOptions) -> FloatArray:
        """The runs are shuffled only within each block."""
        design = super().ordered_design(options)
        if self.case.settings.has_blocks:
            return np.asarray(design[design[:, -1].argsort(kind="stable")])
        return design

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["best"]:
            return None
        settings = self.case.settings
        # These two criteria were measured with the runs at their corners, and would change.
        is_at_corners = aggregate["rank_by"] in ("eise", "imse") and not settings.is_followed_up
        options = ExportOptions(sampling="corner" if is_at_corners else "ends")
        if settings.surface:
            noun, origin = SURFACES[settings.surface]
        else:
            noun, origin = "an orthogonal array", describe_origin(aggregate)
        if settings.is_followed_up:
            origin = " ".join([origin, *additions(aggregate["follow_up"], len(self.case.space))])
        array = None if settings.surface else self._confounding(aggregate)
        return Recommended(
            noun, origin, options, array=array, fills_space=not settings.is_followed_up
        )

    def _confounding(self, aggregate: Json) -> Json | None:
        """None for an array of many levels that was chosen to fill the space."""
        levels, runs = aggregate["levels"], self._follow_up.runs
        is_factorial = max(levels) <= 3 or aggregate["rank_by"] in ("aberration", "d_efficiency")
        is_factorial |= self.case.settings.is_followed_up
        if not (is_factorial and confounding.can_describe(len(runs), levels)):
            return None
        return confounding.described(runs.T.astype(np.uint8), levels, self.case.space.names)

    def is_at_corners(self, options: ExportOptions) -> bool:
        return options.sampling is None and not self.case.settings.is_followed_up

    def best_designs(self) -> list[Json]:
        if self.case.settings.is_followed_up:
            return [{"points": self._follow_up.points[:, : len(self.case.space)].tolist()}]
        return [self._with_levels(keys) for keys, _ in self._distinct_leaders()]

    def scores(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        return self._search.scores()

    def rows(self, aggregate: Json) -> Iterable[Json]:
        columns = ["strength", *CRITERIA]
        if aggregate["rank_by"] not in (*columns, "aberration"):
            columns.append(aggregate["rank_by"])
        only_ranking = {"theta": aggregate["theta"][0], "best": aggregate["best"]}
        for ranking in aggregate.get("by_theta", [only_ranking]):
            for rank, leader in enumerate(ranking["best"], 1):
                form = "array" if "array" in leader else "generator"
                yield {
                    "theta": ranking["theta"],
                    "rank": rank,
                    form: one_line(leader),
                    **{name: leader[name] for name in columns},
                    "word_length_pattern": " ".join(map(str, leader["word_length_pattern"])),
                }


def _affordable_criteria(points: FloatArray, position: int, rankings: int) -> list[str]:
    """The criteria that there is time to measure for the leader at a position, counted from 0."""
    cheap = [name for name in CRITERIA if name != "minimax"]
    seconds_per_position = rankings * sum(CRITERIA[name].seconds(*points.shape) for name in cheap)
    seconds_spent = position * seconds_per_position
    if seconds_spent >= _CRITERIA_SECONDS or seconds_per_position >= _MAX_SECONDS_FOR_FIRST_LEADER:
        return []
    return list(CRITERIA) if position < _LEADERS_WITH_MINIMAX else cheap


def _measure_criteria(points: FloatArray, names: list[str], theta: float) -> Json:
    """Every criterion of a design, with None for one that is undefined or not among `names`."""
    measured = measure(points[None], names, theta)
    return {name: finite(measured[name][0]) if name in measured else None for name in CRITERIA}
