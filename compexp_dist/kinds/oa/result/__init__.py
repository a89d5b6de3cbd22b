"""The result of an `oa` case, whichever method found its arrays."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import CRITERIA, measure
from compexp_dist.designs.orthogonal import confounding
from compexp_dist.designs.orthogonal.forms import one_line
from compexp_dist.designs.orthogonal.general.size import exponents
from compexp_dist.designs.orthogonal.scoring import Scoring
from compexp_dist.designs.orthogonal.spec import AnyArray
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.oa.result.general import GeneralSearchResult
from compexp_dist.kinds.oa.result.linear import LinearSearchResult
from compexp_dist.kinds.oa.result.search_result import SearchResult
from compexp_dist.kinds.oa.stages import OaCase
from compexp_dist.kinds.oa.stages.general import GeneralMethod
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.settings.general_arrays import SMALLEST
from compexp_dist.surrogates.eise.robustness import robustness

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

    def design(self, options: ExportOptions) -> FloatArray:
        options.allow(self.case.kind, "rank", "theta", "sampling", "relabel", "seed")
        theta_index = options.theta_among(self.case.settings.theta)
        # A criterion that does not depend on theta has one ranking for all of them.
        ranking = theta_index if len(self._scoring.rankings) > 1 else 0
        leaders = self._search.leaders(ranking)
        array = self._array_of(leaders[options.among(len(leaders))])
        return options.sampled(array.runs(0), array.spec.levels, self.case)

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["best"]:
            return None
        # These two criteria were measured with the runs at their corners, and would change.
        sampling = "corner" if aggregate["rank_by"] in ("eise", "imse") else "ends"
        options = ExportOptions(sampling=sampling)
        origin = _describe_origin(aggregate)
        return Recommended(
            "an orthogonal array", origin, options, array=self._confounding(aggregate)
        )

    def _confounding(self, aggregate: Json) -> Json | None:
        """None for an array of many levels that was chosen to fill the space."""
        levels = aggregate["levels"]
        is_factorial = max(levels) <= 3 or aggregate["rank_by"] in ("aberration", "d_efficiency")
        if not (is_factorial and confounding.can_describe(aggregate["runs"], levels)):
            return None
        runs = self._array_of(self._search.leaders(0)[0]).runs(0)
        return confounding.described(runs.T.astype(np.uint8), levels, self.case.space.names)

    def is_at_corners(self, options: ExportOptions) -> bool:
        return options.sampling is None

    def best_designs(self) -> list[Json]:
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


def _describe_origin(aggregate: Json) -> str:
    """A sentence that says what the best array is, and how it was chosen."""
    levels = aggregate["levels"]
    is_mixed = len(set(levels)) > 1
    levels_text = f"the levels {exponents(levels)}" if is_mixed else f"{levels[0]} levels"
    opening = f"It has {levels_text} and strength {aggregate['best'][0]['strength']}"

    if aggregate.get("name") == SMALLEST:
        return f"{opening}, in the fewest runs found."
    if aggregate.get("name"):
        return f"{opening}, and is from {aggregate['name']}."
    if not aggregate["exhaustive"]:
        return f"{opening}, and is the best by {aggregate['rank_by']} that was found."

    if aggregate["family"] == "all":
        rivals = counted(aggregate["classes"], "class", "classes")
    elif aggregate["arrays"]:
        rivals = counted(aggregate["arrays"], "array")
    else:  # Bounds have ruled out the others, and no formula counts them.
        rivals = "all linear arrays"
    return f"{opening}, and is the best by {aggregate['rank_by']} of {rivals}."
