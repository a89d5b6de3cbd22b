"""The result of an `optimize` case: its starts, ranked."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.criteria.distances import is_nearly
from compexp_dist.designs.optimal.objective import EVENNESS_CRITERIA, EVENNESS_DIGITS
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.optimize.stages import OptimizeCase, ranking
from compexp_dist.ndarrays import FloatArray

_BEST_DESIGNS, _TIE = 10, 1e-4
_REGULAR = ' Its runs lie in regular rows; to fit a model, criterion = "prediction" is safer.'
_PLAIN = {
    "sobol": ("a Sobol design", "Its runs follow a scrambled Sobol sequence."),
    "halton": ("a Halton design", "Its runs follow a scrambled Halton sequence."),
    "latin": ("a Latin hypercube", "It was drawn at random."),
    "cut": ("a random design", "Its runs are those of a Latin hypercube that are allowed."),
    "walk": ("a random design", "Its runs were drawn within the constraints."),
}


class OptimizeResult(Result[OptimizeCase]):
    @cached_property
    def _ranked(self) -> list[tuple[int, float]]:
        """The starts that are done, and their values, best first."""
        output = self.states["starts"].store.outputs["progress"]
        done = [
            (start, float(last))
            for at, found in self.states["starts"].read_done(["progress"])
            for start, last in enumerate(found["progress"][:, -1], output.region(at)[0].start)
        ]
        values = np.array([last for _, last in done])
        imbalances = np.array([self._imbalance(start) for start, _ in done])
        return [done[i] for i in ranking(self.case.settings.criterion, values, imbalances)]

    @cached_property
    def _imbalances(self) -> FloatArray | None:
        state = self.states["starts"]
        return state.assembled("imbalance") if "imbalance" in state.store.outputs else None

    def _imbalance(self, start: int) -> float:
        return 0.0 if self._imbalances is None else float(self._imbalances[start])

    def aggregate(self, confidence: float) -> Json:
        s, ranked = self.case.settings, self._ranked
        least = self._imbalance(ranked[0][0]) if ranked else 0.0
        values = [v for start, v in ranked if np.isfinite(v) and self._imbalance(start) == least]
        obstacle = None
        if s.criterion in CRITERIA and not s.method:
            obstacle = CRITERIA[s.criterion].why_undefined(self.case.plan.problem.total)
        floor = 10.0**-EVENNESS_DIGITS * (s.criterion in EVENNESS_CRITERIA)
        aggregate = {
            "criterion": None if s.method else s.criterion,
            "best": finite(values[0]) if values else None,
            "median": float(np.median(values)) if values else None,
            "worst": values[-1] if values else None,
            "starts": len(ranked),
            "at_best": sum(
                abs(last - values[0]) <= _TIE * abs(values[0]) + floor for last in values
            ),
            "undefined": obstacle if ranked and not values else None,
            "points": s.points,
            "latin": s.latin,
            "iterations": s.iterations,
            "seed": self.case.seed,
        }
        if s.method:
            return aggregate | self.case.sampling | {"latin": s.latin and s.method == "latin"}
        return aggregate | ({} if self._imbalances is None else {"balanced": least == 0})

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "with_existing")
        start, _ = self._ranked[choice.among(len(self._ranked))]
        design = self.states["starts"].row("design", start)
        return self.case.plan.problem.with_existing(design) if choice.with_existing else design

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["starts"]:
            return None
        if method := aggregate.get("method"):
            is_cut = method == "latin" and not aggregate["latin"]
            return Recommended(*_PLAIN["cut" if is_cut else method])
        name, is_latin = (
            aggregate["criterion"],
            aggregate["latin"] and self.case.space.is_continuous,
        )
        noun = "a Latin hypercube" if is_latin else "a space-filling design"
        origin = f"It was optimised for {name}, from {counted(aggregate['starts'], 'start')}."
        return Recommended(noun, origin + _REGULAR * self._is_regular, criterion=name)

    @property
    def _is_regular(self) -> bool:
        """Whether the best design is still its start's construction. Free ones are all regular."""
        if "constructions" not in self.states or not self.case.plan.problem.only_swaps:
            return False
        start, _ = self._ranked[0]
        design, constructed = (
            self.states[stage].row("design", start) for stage in ("starts", "constructions")
        )
        return is_nearly(design, constructed)

    def best_designs(self) -> list[Json]:
        ranks = range(1, 1 + min(len(self._ranked), _BEST_DESIGNS))
        return [
            {"points": self.design(ExportOptions(r, with_existing=True)).tolist()} for r in ranks
        ]

    def rows(self, aggregate: Json) -> Iterable[Json]:
        name = aggregate["criterion"]
        for rank, (start, last) in enumerate(self._ranked, 1):
            yield {"rank": rank, "start": start, "criterion": name, "value": finite(last)}
