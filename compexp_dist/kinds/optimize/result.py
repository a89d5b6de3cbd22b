"""The result of an `optimize` case: its starts, ranked."""

from collections.abc import Iterable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.criteria.distances import is_nearly
from compexp_dist.designs.linear_models.search import ModelPlan
from compexp_dist.designs.optimal.objective import EVENNESS_CRITERIA, EVENNESS_DIGITS
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.optimize.stages import OptimizeCase
from compexp_dist.kinds.optimize.stages.starts import ranking
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.constraints import functions_of

_MOST_BEST_DESIGNS = 10
_RELATIVE_TIE = 1e-4  # A start whose value is this near to the best has reached it.
# The noun and the origin of a design that was drawn with no search, by its method.
_PLAIN_DESIGNS = {
    "sobol": ("a Sobol design", "Its runs follow a scrambled Sobol sequence."),
    "halton": ("a Halton design", "Its runs follow a scrambled Halton sequence."),
    "latin": ("a Latin hypercube", "It was drawn at random."),
    "cut": ("a random design", "Its runs are those of a Latin hypercube that are allowed."),
    "walk": ("a random design", "Its runs were drawn within the constraints."),
}


class _FinishedStart(NamedTuple):
    number: int
    value: float  # The criterion of its final design.
    imbalance: float  # How unevenly that design pairs its categories. Without any, it is 0.


class OptimizeResult(Result[OptimizeCase]):
    @property
    def _has_categories(self) -> bool:
        return "imbalance" in self.states["starts"].store.outputs

    @cached_property
    def _ranked(self) -> list[_FinishedStart]:
        """The starts that are done, best first."""
        state = self.states["starts"]
        stored_imbalances = state.assembled("imbalance") if self._has_categories else None
        starts = []
        for at, outputs in state.read_done(["progress"]):
            (rows,) = state.store.outputs["progress"].region(at)
            for number, value in enumerate(outputs["progress"][:, -1], rows.start):
                imbalance = 0.0 if stored_imbalances is None else stored_imbalances[number]
                starts.append(_FinishedStart(number, float(value), float(imbalance)))
        values = np.array([start.value for start in starts])
        imbalances = np.array([start.imbalance for start in starts])
        return [starts[i] for i in ranking(self.case.settings.criterion, values, imbalances)]

    def aggregate(self, confidence: float) -> Json:
        settings = self.case.settings
        starts = self._ranked
        least_imbalance = starts[0].imbalance if starts else 0.0
        # Only the starts that are as well balanced as the best one compete with it.
        values = [
            start.value
            for start in starts
            if np.isfinite(start.value) and start.imbalance == least_imbalance
        ]
        aggregate: Json = {
            "criterion": None if settings.method else settings.criterion,
            "best": finite(values[0]) if values else None,
            "median": float(np.median(values)) if values else None,
            "worst": values[-1] if values else None,
            "starts": len(starts),
            "at_best": self._count_at_best(values),
            "undefined": self._why_undefined() if starts and not values else None,
            "points": settings.points,
            "latin": settings.latin,
            "iterations": settings.iterations,
            "seed": self.case.seed,
        }
        if settings.method:
            aggregate |= self.case.sampling
            aggregate["latin"] = settings.latin and settings.method == "latin"
        elif isinstance(plan := self.case.plan, ModelPlan):
            aggregate["model"] = self._describe_model(plan)
        elif self._has_categories:
            aggregate["balanced"] = least_imbalance == 0
        return aggregate

    def _describe_model(self, plan: ModelPlan) -> Json:
        if not self._ranked:
            return plan.described(None)
        model = plan.described(self.design(ExportOptions(with_existing=True)))
        settings = self.case.settings
        if functions_of(settings.constraints):  # A store lacks them, and so the region's average.
            is_recorded = settings.criterion == "i_optimal"
            model["i_optimal"] = finite(self._ranked[0].value) if is_recorded else None
        return model

    def _count_at_best(self, values: list[float]) -> int:
        """How many of the ranked values tie with the first."""
        if not values:
            return 0
        best = values[0]
        tolerance = _RELATIVE_TIE * abs(best)
        if self.case.settings.criterion in EVENNESS_CRITERIA:
            tolerance += 10.0**-EVENNESS_DIGITS
        return sum(abs(value - best) <= tolerance for value in values)

    def _why_undefined(self) -> str | None:
        settings = self.case.settings
        if settings.method or settings.criterion not in CRITERIA:
            return None
        return CRITERIA[settings.criterion].why_undefined(self.case.plan.problem.total)

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "with_existing")
        start = self._ranked[choice.among(len(self._ranked))]
        design = self.states["starts"].row("design", start.number)
        return np.vstack([self.case.existing, design]) if choice.with_existing else design

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["starts"]:
            return None
        if method := aggregate.get("method"):
            if method == "latin" and not aggregate["latin"]:
                method = "cut"
            return Recommended(*_PLAIN_DESIGNS[method])
        if "model" in aggregate:
            return _for_model(aggregate)
        is_latin = aggregate["latin"] and self.case.space.is_continuous
        noun = "a Latin hypercube" if is_latin else "a space-filling design"
        criterion = aggregate["criterion"]
        origin = f"It was optimised for {criterion}, from {counted(aggregate['starts'], 'start')}."
        if self.case.space.copula:
            origin += " The factors were correlated after that."
        if self._is_regular:
            origin += (
                ' Its runs lie in regular rows; to fit a model, criterion = "prediction" is safer.'
            )
        return Recommended(noun, origin, criterion=criterion)

    @property
    def _is_regular(self) -> bool:
        """Whether the best design is still its start's construction. Free ones are all regular."""
        if "constructions" not in self.states or not self.case.plan.problem.only_swaps:
            return False
        best = self._ranked[0].number
        design = self.states["starts"].row("design", best)
        constructed = self.states["constructions"].row("design", best)
        return is_nearly(design, constructed)

    def best_designs(self) -> list[Json]:
        count = min(len(self._ranked), _MOST_BEST_DESIGNS)
        return [
            {"points": self.design(ExportOptions(rank, with_existing=True)).tolist()}
            for rank in range(1, count + 1)
        ]

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for rank, start in enumerate(self._ranked, 1):
            yield {
                "rank": rank,
                "start": start.number,
                "criterion": aggregate["criterion"],
                "value": finite(start.value),
            }


def _for_model(aggregate: Json) -> Recommended:
    model = aggregate["model"]
    noun = "a D-optimal design" if aggregate["criterion"] == "d_optimal" else "an I-optimal design"
    origin = (
        f"It is the best of {counted(aggregate['starts'], 'start')}, for a model of "
        f"{counted(model['coefficients'], 'coefficient')}."
    )
    if model["d_optimal"] is None:
        return Recommended(noun, f"{origin} It cannot estimate them all.", fills_space=False)
    origin += f" Its D-efficiency is {model['d_optimal']:.4g}"
    if variance := model["i_optimal"]:
        origin += f", and a prediction has on average {variance:.3g} times the variance of a run"
    origin += "."
    if model["repeats"]:
        repeats = counted(model["repeats"], "run repeats", "runs repeat")
        origin += f" {repeats} another, which is of use only if the response is noisy."
    return Recommended(noun, origin, fills_space=False)
