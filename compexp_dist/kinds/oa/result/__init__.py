"""The result of an `oa` case, whichever method found its arrays."""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.designs.orthogonal.forms import written
from compexp_dist.designs.orthogonal.general.size import exponents
from compexp_dist.designs.orthogonal.spec import AnyArray
from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.oa.result.general import GeneralSearchResult
from compexp_dist.kinds.oa.result.linear import LinearSearchResult
from compexp_dist.kinds.oa.result.search_result import SearchResult, criteria
from compexp_dist.kinds.oa.stages import OaCase
from compexp_dist.kinds.oa.stages.general import GeneralMethod
from compexp_dist.kinds.oa.stages.linear import LinearEnumeration
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.surrogates.eise.robustness import robustness


class OaResult(Result[OaCase]):
    @cached_property
    def _found(self) -> SearchResult:
        method, state = self.case.method, self.states["search"]
        if isinstance(method, GeneralMethod):
            return GeneralSearchResult(method, state)
        assert isinstance(method, LinearEnumeration)
        return LinearSearchResult(method, state)

    def _with_levels(self, keys: Json) -> Json:
        return {"levels": list(self.case.method.levels)} | keys

    def _array(self, keys: Json) -> AnyArray:
        return array_of(self._with_levels(keys), len(self.case.method.levels))

    def _described(self, t: int) -> Iterator[Json]:
        found, scoring = self._found, self._found.scoring
        parts = found.arrays(t), found.properties(t), found.values(t)[:, t]
        for place, (keys, properties, value) in enumerate(zip(*parts, strict=True)):
            measured = criteria(self._array(keys).points(0), place, scoring, t)
            own = {} if scoring.rank_by == "aberration" else {scoring.rank_by: finite(value)}
            yield keys | measured | properties | {"ill_conditioned": bool(np.isnan(value))} | own

    def _distribution(self, t: int) -> Json:
        values = sorted(histogram := self._found.histogram(t), key=float)
        return {"values": list(map(float, values)), "counts": [histogram[v] for v in values]}

    def _robustness(self) -> Json:
        """Among the arrays that were kept."""
        found, scoring = self._found, self._found.scoring
        kept: dict[str, tuple[Json, FloatArray]] = {}
        for t in range(len(scoring.rankings)):
            for keys, values in zip(found.arrays(t), found.values(t), strict=True):
                kept.setdefault(json.dumps(keys), (keys, values))
        table = np.array([values for _, values in kept.values()]).reshape(-1, len(scoring.rankings))
        efficiency = scoring.efficiencies(table, self.case.method.runs)
        return {"designs": [keys for keys, _ in kept.values()]} | robustness(
            scoring.thetas, efficiency
        )

    def aggregate(self, confidence: float) -> Json:
        scoring, method = self._found.scoring, self.case.method
        rankings = [
            {
                "theta": theta,
                "best": list(self._described(t)),
                "distribution": self._distribution(t),
            }
            for t, theta in enumerate(scoring.rankings)
        ]
        result = self._found.counts() | {"runs": method.runs, "levels": list(method.levels)}
        result |= {"rank_by": scoring.rank_by, "theta": list(scoring.thetas)}
        result |= {key: rankings[0][key] for key in ("best", "distribution")}
        if len(rankings) > 1:
            result |= {"by_theta": rankings, "robustness": self._robustness()}
        if not result["best"] and not self.states["search"].count(Status.LEFT):
            result["advice"] = self._found.advice()
        return result

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "theta", "sampling", "relabel", "seed")
        t = min(choice.theta_among(self.case.settings.theta), len(self._found.scoring.rankings) - 1)
        best = self._found.arrays(t)
        array = self._array(best[choice.among(len(best))])
        return choice.sampled(array.runs(0), array.spec.levels, self.case)

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["best"]:
            return None
        name, levels = aggregate["rank_by"], aggregate["levels"]
        has = f"{levels[0]} levels" if len(set(levels)) == 1 else f"the levels {exponents(levels)}"
        origin = f"It has {has} and strength {aggregate['best'][0]['strength']}"
        if title := aggregate.get("name"):
            origin += (
                ", in the fewest runs found." if title == "smallest" else f", and is from {title}."
            )
        elif not aggregate["exhaustive"]:
            origin += f", and is the best by {name} that was found."
        elif aggregate["family"] == "all":
            among = counted(aggregate["classes"], "class", "classes")
            origin += f", and is the best by {name} of {among}."
        else:
            among = (
                counted(aggregate["arrays"], "array")
                if aggregate["arrays"]
                else "all linear arrays"
            )
            origin += f", and is the best by {name} of {among}."
        # These two were measured with the runs at their corners, and would change.
        choice = ExportOptions(sampling="corner" if name in ("eise", "imse") else "ends")
        return Recommended("an orthogonal array", origin, choice)

    def is_at_corners(self, choice: ExportOptions) -> bool:
        return choice.sampling is None

    def best_designs(self) -> list[Json]:
        rankings = range(len(self._found.scoring.rankings))
        found = (self._with_levels(keys) for t in rankings for keys in self._found.arrays(t))
        return list({json.dumps(keys): keys for keys in found}.values())

    def scores(self) -> tuple[list[str], Iterable[Sequence[object]]]:
        return self._found.scores()

    def rows(self, aggregate: Json) -> Iterable[Json]:
        names = dict.fromkeys(["strength", *CRITERIA, aggregate["rank_by"]])
        names.pop("aberration", None)
        only = {"theta": aggregate["theta"][0], "best": aggregate["best"]}
        for ranking in aggregate.get("by_theta", [only]):
            for rank, array in enumerate(ranking["best"], 1):
                words = " ".join(map(str, array["word_length_pattern"]))
                which = {"theta": ranking["theta"], "rank": rank}
                which["array" if "array" in array else "generator"] = written(array)
                yield which | {name: array[name] for name in names} | {"word_length_pattern": words}
