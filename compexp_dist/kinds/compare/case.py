"""A `compare` job: the families, ranked by the error of their surrogates."""

from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.engine.stage import Stage, Values
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageState, StageStates
from compexp_dist.errors import InputError, suggestion
from compexp_dist.kinds.base import Case, Choice, even_size, finite
from compexp_dist.kinds.compare import report as presentation
from compexp_dist.kinds.compare.settings import CompareSettings
from compexp_dist.kinds.compare.stages import surrogates
from compexp_dist.kinds.compare.stages.catalogue import family_of, resolved
from compexp_dist.kinds.compare.stages.replicates import Replicates, TestSet, Tuning
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings import functions as surface
from compexp_dist.settings.schema import factors_of
from compexp_dist.settings.validation import prefixed
from compexp_dist.space.factors import Factor
from compexp_dist.stats.independent import Errors, differences, distribution, mean_of

_MOST_BATCH_VALUES, _TEST_BURN_IN, _REASONS = 1 << 22, 200, 5
_ROUNDING = 1e-10  # Of the spread of the responses. A smaller error is no better.


class CompareCase(Case[CompareSettings]):
    kind, schema = "compare", CompareSettings
    extensible = ("replicates",)

    @classmethod
    def resolve(cls, settings: CompareSettings, folder: Path) -> Json:
        count, factors = len(factors_of(settings.factors)), settings.dumped()["factors"]
        inputs: Json = surface.resolve(settings.function, count, folder) | {"designs": {}}
        with prefixed("surrogate: "):
            surrogates.seconds(settings.surrogate, 1, count, 1)
            terms = surrogates.trend_of(settings.surrogate, count).terms
        for name, keys in settings.designs.items():
            with prefixed(f"designs.{name}: "):
                record = inputs["designs"][name] = resolved(
                    name, keys, settings.points, factors, folder
                )
                if (runs := family_of(record, None).runs) < terms:
                    raise InputError(f"its {runs} runs cannot fit the surrogate's {terms} terms")
        with prefixed("test: "):
            is_strauss = str(settings.test.get("family", "strauss")).startswith("strauss")
            keys = {"burn_in": _TEST_BURN_IN} if is_strauss and "file" not in settings.test else {}
            inputs["test"] = resolved(
                "strauss", keys | settings.test, settings.test_points, factors, folder
            )
        return inputs

    @property
    def is_random(self) -> bool:
        return True

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors)

    @property
    def files(self) -> list[str]:
        tables = [self.settings.test, *self.settings.designs.values()]
        return [keys["file"] for keys in tables if "file" in keys]

    @cached_property
    def _stages(self) -> list[Stage]:
        s, names = self.settings, list(self.settings.designs)
        function = surface.Simulator.of(s.function, self.factors, self.folder)
        first: list[Stage] = [TestSet(s, function, family_of(self.inputs["test"], self.folder))]
        then: list[Stage] = []
        for i, batch in enumerate(self.layout.get("batches", [1] * len(names))):
            family = family_of(self.inputs["designs"][names[i]], self.folder)
            first += [Tuning(s, function, family, i)] * (is_tuned := family.tuning_seconds > 0)
            then.append(Replicates(s, function, family, i, names[i], is_tuned, batch))
        return first + then

    def stages(self) -> list[Stage]:
        return self._stages

    def lay_out(self, shard_seconds: float) -> Json:
        count = self.settings.replicates
        rooms = (
            min(
                count * shard_seconds / stage.seconds,
                _MOST_BATCH_VALUES / (stage.family.runs * len(self.factors)),
            )
            for stage in self._stages
            if isinstance(stage, Replicates)
        )
        return {"batches": [even_size(count, room) for room in rooms]}

    def size(self) -> dict[str, int]:
        runs = sum(family_of(record, None).runs for record in self.inputs["designs"].values())
        return {
            "designs": len(self.settings.designs) * self.settings.replicates,
            "evaluations": runs * self.settings.replicates + self.settings.test_points,
        }

    def _account(self, accounts: StageStates, name: str) -> StageState:
        return accounts[f"family{list(self.settings.designs).index(name)}"]

    def _replicates(self, accounts: StageStates, name: str) -> Values:
        """Those that are done, with their `number`."""
        account = self._account(accounts, name)
        names, output = (
            [n for n in account.stage_store.outputs if n != "design"],
            account.stage_store.outputs["r2"],
        )
        parts = [
            found | {"number": np.r_[output.region(at)]} for at, found in account.read_done(names)
        ]
        return {n: np.concatenate([p[n] for p in parts] or [[]]) for n in (*names, "number")}

    def _summary(self, name: str, found: Values, confidence: float) -> Json:
        reasons = Counter(filter(None, found["failure"].tolist()))
        record = self.inputs["designs"][name]
        return {
            "family": record["family"],
            "runs": family_of(record, None).runs,
            "replicates": len(found["number"]),
            "failed": reasons.total(),
            "failures": dict(reasons.most_common(_REASONS)),
            "r2": distribution(found["r2"], confidence),
            "rmse": distribution(found["rmse"], confidence),
            "integral": _integral(found["integral"], confidence),
            "criteria": {
                n: distribution(found[n], confidence) for n in self.settings.criteria or ()
            },
        }

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        s = self.settings
        found = {name: self._replicates(accounts, name) for name in s.designs}
        designs = {name: self._summary(name, found[name], confidence) for name in found}
        ranking = _ranking({name: values["rmse"] for name, values in found.items()})
        rounding = _ROUNDING * np.ptp(accounts["test"].assembled("responses"))
        chances = differences([np.maximum(_sound(found[n]["rmse"]), rounding) for n in ranking])
        for i, name in enumerate(ranking):
            designs[name]["rank"] = i + 1
            designs[name]["p_values"] = dict(zip(ranking, chances[i].tolist(), strict=True))
            designs[name]["better_than"] = [
                other for j, other in enumerate(ranking) if j > i and chances[i, j] < 1 - confidence
            ]
        for i, name in enumerate(s.designs):
            if f"tuning{i}" in accounts:
                designs[name]["radius"] = finite(accounts[f"tuning{i}"].assembled("radius").item())
        return {
            "function": s.function,
            "surrogate": s.surrogate.kind,
            "test_points": family_of(self.inputs["test"], None).runs,
            "confidence": confidence,
            "integral": finite(accounts["test"].assembled("integral").item()),
            "ranking": ranking,
            "designs": designs,
        }

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "family")
        names = list(self.settings.designs)
        if choice.family not in (None, *names):
            raise InputError(
                f"there is no family {choice.family}; {suggestion(str(choice.family), names)}"
            )
        found = {name: self._replicates(accounts, name) for name in names}
        ranking = _ranking({name: values["rmse"] for name, values in found.items()})
        values = found[name := choice.family or (ranking or names)[0]]
        best = np.argsort(values["rmse"], kind="stable")[choice.among(len(values["rmse"]))]
        stage_store = self._account(accounts, name).stage_store
        batch, place = divmod(int(values["number"][best]), stage_store.outputs["design"].chunks[0])
        return np.asarray(stage_store.read((batch,), ["design"])["design"][place])

    def headline(self, result: Json) -> Json:
        if not result["ranking"]:
            return {"best family": None}
        best = result["designs"][name := result["ranking"][0]]
        beaten = f"{len(best['better_than'])} of {len(result['ranking']) - 1}"
        return {"best family": name, "median RMSE": best["rmse"]["median"], "beats": beaten}

    def verdict(self, results: Sequence[Json]) -> str:
        wins = Counter(result["ranking"][0] for result in results if result["ranking"])
        return "".join(f" {n} has the lowest median RMSE in {c:,}." for n, c in wins.most_common(1))

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        for name in self.settings.designs:
            found = self._replicates(accounts, name)
            numbers, failures = found.pop("number").tolist(), found.pop("failure").tolist()
            for i, (number, failure) in enumerate(zip(numbers, failures, strict=True)):
                figures = {key: finite(values[i]) for key, values in found.items()}
                yield {"family": name, "replicate": number} | figures | {"failure": failure}

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)


def _sound(values: FloatArray) -> FloatArray:
    return values[np.isfinite(values)]


def _ranking(errors: dict[str, FloatArray]) -> list[str]:
    """By median, of the families that have a fit."""
    medians = {n: float(np.median(_sound(v))) for n, v in errors.items() if len(_sound(v))}
    return sorted(medians, key=medians.__getitem__)


def _integral(means: FloatArray, confidence: float) -> Json | None:
    """The mean response of a design, as an estimator of the integral (Jourdan 2002, section 3)."""
    if len(means) < 2 or not np.abs(means).max() < 1e150:
        return None
    (errors := Errors()).add((means - means.mean()) / (scale := float(means.std()) or 1.0))
    variance = errors.summary(confidence)["variance"]
    return mean_of(means, confidence) | {
        "variance": variance["mean"] * scale**2,
        "variance_ci": [max(end, 0.0) * scale**2 for end in variance["ci"]],
    }
