"""The result of a `compare` case: the families, ranked by the error of their surrogates."""

from collections import Counter
from collections.abc import Iterable

import numpy as np

from compexp_dist.criteria.catalogue import bounds
from compexp_dist.engine.stage import Values
from compexp_dist.engine.storage.shard_index import StageState
from compexp_dist.errors import InputError, suggestion
from compexp_dist.json_values import Json, finite
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.compare.stages import CompareCase
from compexp_dist.kinds.methods import interval_limits
from compexp_dist.ndarrays import FloatArray
from compexp_dist.stats.independent import (
    NOT_NEGATIVE,
    Bounds,
    differences,
    distribution,
    mean_and_variance,
)

_MOST_FAILURE_REASONS = 5
# An error under this share of the responses' range is rounding, so a smaller one is no better.
_ROUNDING = 1e-10


class CompareResult(Result[CompareCase]):
    def _state(self, family: str) -> StageState:
        number = list(self.case.settings.designs).index(family)
        return self.states[f"family{number}"]

    def _read_replicates(self, family: str) -> Values:
        """The scores of a family's finished replicates, and the `number` of each."""
        state = self._state(family)
        outputs = state.store.outputs
        names = [name for name in outputs if name != "design"]
        batches = []
        for at, scores in state.read_done(names):
            (rows,) = outputs["r2"].region(at)
            batches.append(scores | {"number": np.arange(rows.start, rows.stop)})
        names.append("number")
        if not batches:
            return {name: np.empty(0) for name in names}
        return {name: np.concatenate([batch[name] for batch in batches]) for name in names}

    def _read_families(self) -> dict[str, Values]:
        return {family: self._read_replicates(family) for family in self.case.settings.designs}

    def aggregate(self, confidence: float) -> Json:
        settings = self.case.settings
        replicates = self._read_families()
        ranking = _ranking(replicates)
        standings = self._standings(ranking, replicates, confidence)
        designs = {}
        for number, name in enumerate(settings.designs):
            designs[name] = self._summary(name, replicates[name], confidence)
            designs[name] |= standings.get(name, {})
            if f"tuning{number}" in self.states:
                radius = self.states[f"tuning{number}"].assembled("radius").item()
                designs[name]["radius"] = finite(radius)
        return {
            "function": settings.function,
            "surrogate": settings.surrogate.kind,
            "test_points": self.case.test_family.runs,
            "confidence": confidence,
            "integral": finite(self.states["test"].assembled("integral").item()),
            "ranking": ranking,
            "designs": designs,
        }

    def _summary(self, name: str, replicates: Values, confidence: float) -> Json:
        """The distribution of each score over one family's replicates."""

        def distribution_of(score: str, possible: Bounds) -> Json | None:
            limits = interval_limits(self.layout["intervals"], possible)
            return distribution(replicates[score], confidence, limits)

        family = self.case.families[name]
        factors = len(self.case.space)
        failures = Counter(reason for reason in replicates["failure"].tolist() if reason)
        return {
            "family": family.record["family"],
            "runs": family.runs,
            "replicates": len(replicates["number"]),
            "failed": failures.total(),
            "failures": dict(failures.most_common(_MOST_FAILURE_REASONS)),
            "r2": distribution_of("r2", (-np.inf, 1.0)),
            "rmse": distribution_of("rmse", NOT_NEGATIVE),
            # The mean response of a design estimates the integral (Jourdan 2002, section 3).
            "integral": mean_and_variance(replicates["integral"], confidence),
            "criteria": {
                criterion: distribution_of(criterion, bounds(criterion, factors))
                for criterion in self.case.settings.criteria or ()
            },
        }

    def _standings(
        self, ranking: list[str], replicates: dict[str, Values], confidence: float
    ) -> dict[str, Json]:
        """Each ranked family's rank, its p-values against the others, and those that it beats."""
        rounding = _ROUNDING * np.ptp(self.states["test"].assembled("responses"))
        errors = [np.maximum(_finite_errors(replicates[name]), rounding) for name in ranking]
        p_value_matrix = differences(errors)
        standings = {}
        for rank, name in enumerate(ranking, 1):
            p_values = dict(zip(ranking, p_value_matrix[rank - 1].tolist(), strict=True))
            beaten = [worse for worse in ranking[rank:] if p_values[worse] < 1 - confidence]
            standings[name] = {"rank": rank, "p_values": p_values, "better_than": beaten}
        return standings

    def design(self, choice: ExportOptions) -> FloatArray:
        """A replicate by its rank in test error, of the chosen family or else of the best."""
        choice.allow(self.case.kind, "rank", "family")
        names = list(self.case.settings.designs)
        if choice.family not in (None, *names):
            raise InputError(
                f"there is no family {choice.family}; {suggestion(str(choice.family), names)}"
            )
        replicates = self._read_families()
        best_first = _ranking(replicates) or names
        family = choice.family or best_first[0]
        by_error = np.argsort(replicates[family]["rmse"], kind="stable")
        row = by_error[choice.among(len(by_error))]
        return self._state(family).row("design", int(replicates[family]["number"][row]))

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["ranking"]:
            return None
        origin = f"It is the replicate of {aggregate['ranking'][0]} with the least test RMSE."
        return Recommended("a design", origin, is_answer=False)

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for family in self.case.settings.designs:
            scores = self._read_replicates(family)
            numbers = scores.pop("number").tolist()
            failures = scores.pop("failure").tolist()
            for row, (number, failure) in enumerate(zip(numbers, failures, strict=True)):
                figures = {name: finite(column[row]) for name, column in scores.items()}
                yield {"family": family, "replicate": number, **figures, "failure": failure}


def _finite_errors(replicates: Values) -> FloatArray:
    """The test errors of the fits that succeeded."""
    errors: FloatArray = replicates["rmse"]
    return errors[np.isfinite(errors)]


def _ranking(replicates: dict[str, Values]) -> list[str]:
    """The families that have a fit, from the lowest median test error up."""
    medians = {}
    for family, scores in replicates.items():
        errors = _finite_errors(scores)
        if len(errors):
            medians[family] = float(np.median(errors))
    return sorted(medians, key=lambda family: medians[family])
