"""A `strauss` job: its chains, their statistics and their best designs."""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from compexp_dist.blocks import Block, shown
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.errors import InputError, StoreError
from compexp_dist.kinds.base import Case, Choice, finite, with_interval
from compexp_dist.kinds.strauss import modelling
from compexp_dist.kinds.strauss import report as presentation
from compexp_dist.kinds.strauss.result import criterion, statistics
from compexp_dist.kinds.strauss.settings import Pilot, StraussSettings
from compexp_dist.kinds.strauss.stages import pilots, precision
from compexp_dist.kinds.strauss.stages.layout import Outline
from compexp_dist.kinds.strauss.stored import Stored
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.schema import factors_of
from compexp_dist.space.factors import Factor

# The keys that decide how a law is sampled, and not which law it is.
_SAMPLING = {
    "seed",
    "chains",
    "burn_in",
    "sweeps",
    "thin",
    "checkpoint",
    "criteria",
    "moves",
    "precision",
    "pilot",
}


class StraussCase(Case[StraussSettings]):
    kind, schema = "strauss", StraussSettings
    extensible = ("sweeps", "chains")

    @property
    def is_random(self) -> bool:
        return True

    @classmethod
    def resolve(cls, settings: StraussSettings, folder: Path) -> Json:
        return modelling.resolve(settings, folder)

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors)

    @cached_property
    def outline(self) -> Outline:
        model = modelling.model_of(self.settings, self.inputs, self.folder)
        s, main = self.settings, model.potentials[0]
        alone = model.total == 1
        all_near = s.radius != "auto" and main.radius >= math.sqrt(sum(main.weights))
        flat = s.gamma == 1 or (all_near and s.alpha == 0)
        # The traces that the law itself keeps from moving.
        constant = {
            "pairs": alone or all_near,
            "energy": alone or (flat and len(model.potentials) == 1),
            "coverage": model.total == 2,
            "mesh_ratio": model.total == 2,
            "entropy": alone,
            "wraparound_l2": alone,
        }
        return Outline(s, model, frozenset(name for name, holds in constant.items() if holds))

    def seconds(self) -> float:
        return self.outline.seconds()

    def lay_out(self, shard_seconds: float) -> Json:
        return self.outline.lay_out(shard_seconds)

    def stages(self) -> list[Stage]:
        return self.outline.stages(self.layout)

    def size(self) -> dict[str, int]:
        s = self.settings
        proposals = s.chains * s.points * (s.burn_in + s.draws * s.thin)
        return {"chains": s.chains, "draws": s.chains * s.draws, "proposals": proposals}

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        result, s = self.pool([(self, accounts)], confidence), self.settings
        if goal := s.precision:
            criteria, stored = result["criteria"], Stored(accounts)
            if criteria and confidence != goal.confidence:
                is_constant = goal.criterion in self.outline.constant
                criteria = criteria | {
                    goal.criterion: criterion(
                        [stored], goal.criterion, is_constant, goal.confidence
                    )
                }
            reached = bool(criteria) and precision.is_reached(
                criteria, goal.criterion, goal.half_width
            )
            result["precision"] = goal.model_dump() | {
                "reached": reached,
                "sweeps": stored.draws * s.thin,
            }
        return result

    @classmethod
    def pool(cls, runs: Sequence[tuple[Self, StageStates]], confidence: float) -> Json:
        (first, accounts), seeds = runs[0], [case.seed for case, _ in runs]
        laws = [case._law(own) for case, own in runs]
        for law, seed in zip(laws, seeds, strict=True):
            for key in law | laws[0]:
                if law.get(key) != laws[0].get(key) and not (
                    key == "theta" and None in (law[key], laws[0][key])
                ):
                    raise InputError(
                        f"the stores have different models, so they cannot be pooled: {key} is "
                        f"{shown(laws[0].get(key))} in one and {shown(law.get(key))} in another"
                    )
            if seeds.count(seed) > 1:
                raise InputError(
                    f"two of the stores have seed {seed}, and so the same chains, which would "
                    "count twice; leave one out, or run it with another seed"
                )
        names = [n for n in first.settings.traces if all(n in c.settings.traces for c, _ in runs)]
        if not names:
            raise InputError("the stores record no criterion in common, so they cannot be pooled")
        found = statistics(
            [Stored(own) for _, own in runs], names, first.outline.constant, confidence
        )
        found["notes"] = list(first._notes(found["criteria"]))
        return {"seeds": seeds, "radius": laws[0]["radius"]} | found | first._pilot_table(accounts)

    def _notes(self, criteria: Json) -> Iterator[str]:
        """What a user who wants a well-spread design must not miss."""
        s, model = self.settings, self.outline.model
        if not s.has_pairs:
            return
        if s.gamma == 1:
            yield "With gamma = 1, the distance between points has no effect on the design."
        elif "pairs" in self.outline.constant and s.alpha == 0:
            yield (
                f"radius = {s.radius:g} covers the whole unit cube, "
                "so every pair counts alike, and the "
                "radius does NOT spread the points. It refers to the cube, "
                "and not to your units; lower it."
            )
        elif s.alpha == 0 and (criteria.get("pairs", {}).get("mean") or 0) > model.points:
            yield (
                "Each point has several others within the radius, so points may cluster; lower it."
            )

    def _law(self, accounts: StageStates) -> Json:
        radius: float | None = self.outline.model.potentials[0].radius
        if self.outline.piloted:
            radius = next(
                (v["radius"].item() for _, v in accounts["choice"].read_done(["radius"])), None
            )
        uses_theta = any(
            name in CRITERIA and CRITERIA[name].needs_matrix for name in self.settings.traces
        )
        weights = list(self.outline.model.potentials[0].weights)
        resolved = {
            "radius": radius,
            "weights": weights,
            "theta": self.settings.theta if uses_theta else None,
        }
        return self.settings.model_dump(exclude=_SAMPLING) | self.inputs | resolved

    def _pilot_table(self, accounts: StageStates) -> Json:
        if not self.outline.piloted:
            return {}
        stages = [
            account for account in accounts.values() if isinstance(account.stage, pilots.Pilots)
        ]
        tried = pilots.trials(
            v for stage in stages for _, v in stage.read_done(["radius", "means"])
        )
        table = [
            {name: finite(value) for name, value in trial._asdict().items()} for trial in tried
        ]
        return {"pilot": {"criterion": (self.settings.pilot or Pilot()).criterion, "radii": table}}

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "by", "chain", "with_existing")
        design = self._chosen(Stored(accounts), choice)
        return self._after_existing(design) if choice.with_existing else design

    def _after_existing(self, design: FloatArray) -> FloatArray:
        return np.vstack([np.reshape(self.outline.model.existing, (-1, design.shape[1])), design])

    @property
    def default_ranking(self) -> str:
        return "mindist" if "mindist" in self.settings.traces else self.settings.traces[-1]

    @property
    def files(self) -> list[str]:
        return [self.settings.existing.file or ""] if self.settings.existing else []

    def offered(self, accounts: StageStates) -> list[Json]:
        stored, by = Stored(accounts), self.default_ranking
        designs = (stored.best_design(by, best) for best in stored.ranked(by)[:10])
        return [{"points": self._after_existing(design).tolist()} for design in designs]

    def _chosen(self, stored: Stored, choice: Choice) -> FloatArray:
        traces = self.settings.traces
        if not stored.draws:
            raise StoreError("the store holds no draw yet; resume the run")
        if choice.chain is not None:
            if choice.rank is not None or choice.by is not None:
                raise InputError(
                    "--chain takes a chain's final design, so --rank and --by do not apply"
                )
            if choice.chain not in stored.numbers:
                raise InputError(
                    f"--chain {choice.chain} is out of range: "
                    f"the store has chains 0 to {stored.numbers[-1]}"
                )
            return stored.design("design", choice.chain, stored.draws - 1)
        by = choice.by or self.default_ranking
        if by not in traces:
            raise InputError(f"--by {by} was not recorded; the store has {', '.join(traces)}")
        ranked = stored.ranked(by)
        return stored.best_design(by, ranked[choice.among(len(ranked))])

    def answer(self, result: Json) -> str:
        return presentation.answer(result, self.default_ranking)

    def headline(self, result: Json) -> Json:
        means = {f"mean {name}": found["mean"] for name, found in result["criteria"].items()}
        return means | {"converged": "yes" if result["converged"] else "NO"}

    def verdict(self, results: Sequence[Json]) -> str:
        return presentation.verdict(results, self.default_ranking)

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        for name, found in result["criteria"].items():
            figures = {key: found[key] for key in ("mean", "mcse", "ess", "rhat", "verdict")}
            best = {"best": found["best"] and found["best"]["value"]}
            yield {"criterion": name} | figures | with_interval("mean", found["ci"]) | best

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)
