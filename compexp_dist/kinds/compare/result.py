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

_REASONS = 5
_ROUNDING = 1e-10  # Of the spread of the responses. A smaller error is no better.


class CompareResult(Result[CompareCase]):
    def _state(self, name: str) -> StageState:
        return self.states[f"family{list(self.case.settings.designs).index(name)}"]

    def _replicates(self, name: str) -> Values:
        """Those that are done, with their `number`."""
        state = self._state(name)
        outputs = state.store.outputs
        names, output = [name for name in outputs if name != "design"], outputs["r2"]
        parts = [
            found | {"number": np.r_[output.region(at)]} for at, found in state.read_done(names)
        ]
        return {n: np.concatenate([p[n] for p in parts] or [[]]) for n in (*names, "number")}

    def _summary(self, name: str, found: Values, confidence: float) -> Json:
        def summary(output: str, limits: Bounds) -> Json | None:
            limits = interval_limits(self.layout["intervals"], limits)
            return distribution(found[output], confidence, limits)

        criteria, factors = self.case.settings.criteria or (), len(self.case.space)
        reasons = Counter(filter(None, found["failure"].tolist()))
        family = self.case.families[name]
        return {
            "family": family.record["family"],
            "runs": family.runs,
            "replicates": len(found["number"]),
            "failed": reasons.total(),
            "failures": dict(reasons.most_common(_REASONS)),
            "r2": summary("r2", (-np.inf, 1.0)),
            "rmse": summary("rmse", NOT_NEGATIVE),
            # The mean response of a design estimates the integral (Jourdan 2002, section 3).
            "integral": mean_and_variance(found["integral"], confidence),
            "criteria": {n: summary(n, bounds(n, factors)) for n in criteria},
        }

    def aggregate(self, confidence: float) -> Json:
        s = self.case.settings
        found = {name: self._replicates(name) for name in s.designs}
        designs = {name: self._summary(name, found[name], confidence) for name in found}
        ranking = _ranking({name: values["rmse"] for name, values in found.items()})
        rounding = _ROUNDING * np.ptp(self.states["test"].assembled("responses"))
        chances = differences([np.maximum(_sound(found[n]["rmse"]), rounding) for n in ranking])
        for i, name in enumerate(ranking):
            designs[name]["rank"] = i + 1
            designs[name]["p_values"] = dict(zip(ranking, chances[i].tolist(), strict=True))
            designs[name]["better_than"] = [
                other for j, other in enumerate(ranking) if j > i and chances[i, j] < 1 - confidence
            ]
        for i, name in enumerate(s.designs):
            if f"tuning{i}" in self.states:
                designs[name]["radius"] = finite(
                    self.states[f"tuning{i}"].assembled("radius").item()
                )
        return {
            "function": s.function,
            "surrogate": s.surrogate.kind,
            "test_points": self.case.test.runs,
            "confidence": confidence,
            "integral": finite(self.states["test"].assembled("integral").item()),
            "ranking": ranking,
            "designs": designs,
        }

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "family")
        names = list(self.case.settings.designs)
        if choice.family not in (None, *names):
            raise InputError(
                f"there is no family {choice.family}; {suggestion(str(choice.family), names)}"
            )
        found = {name: self._replicates(name) for name in names}
        ranking = _ranking({name: values["rmse"] for name, values in found.items()})
        values = found[name := choice.family or (ranking or names)[0]]
        best = np.argsort(values["rmse"], kind="stable")[choice.among(len(values["rmse"]))]
        return self._state(name).row("design", int(values["number"][best]))

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["ranking"]:
            return None
        origin = f"It is the replicate of {aggregate['ranking'][0]} with the least test RMSE."
        return Recommended("a design", origin, is_answer=False)

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for name in self.case.settings.designs:
            found = self._replicates(name)
            numbers, failures = found.pop("number").tolist(), found.pop("failure").tolist()
            for i, (number, failure) in enumerate(zip(numbers, failures, strict=True)):
                figures = {key: finite(values[i]) for key, values in found.items()}
                yield {"family": name, "replicate": number} | figures | {"failure": failure}


def _sound(values: FloatArray) -> FloatArray:
    return values[np.isfinite(values)]


def _ranking(errors: dict[str, FloatArray]) -> list[str]:
    """By median, of the families that have a fit."""
    medians = {n: float(np.median(_sound(v))) for n, v in errors.items() if len(_sound(v))}
    return sorted(medians, key=medians.__getitem__)
