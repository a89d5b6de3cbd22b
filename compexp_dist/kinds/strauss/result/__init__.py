"""The result of a `strauss` case: the statistics of its chains, and their best designs."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.blocks import counted, shown
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.designs.strauss.radii import trials
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json, finite, with_interval
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.strauss.result.chains import StoredChains, criteria_of, statistics
from compexp_dist.kinds.strauss.settings import Pilot
from compexp_dist.kinds.strauss.stages import StraussCase
from compexp_dist.kinds.strauss.stages.pilots import Pilots
from compexp_dist.ndarrays import FloatArray
from compexp_dist.stats.stopping import is_reached

# The keys that decide how a law is sampled, and not which law it is.
_SAMPLING = {"seed", "chains", "burn_in", "sweeps", "thin", "checkpoint", "moves", "pilot"}
_SAMPLING |= {"criteria", "precision"}
_BEST_DESIGNS = 10


def default_ranking(traces: Sequence[str]) -> str:
    return "mindist" if "mindist" in traces or not traces else traces[-1]


class StraussResult(Result[StraussCase]):
    @cached_property
    def chains(self) -> StoredChains:
        return StoredChains(self.states)

    def aggregate(self, confidence: float) -> Json:
        result, s = self.pooled([], confidence), self.case.settings
        if goal := s.precision:
            criteria = result["criteria"]
            if confidence != goal.confidence:
                criteria = criteria_of([self.chains], s.traces, self.case.constant, goal.confidence)
            reached = bool(criteria) and is_reached(criteria, goal.criterion, goal.half_width)
            sweeps = self.chains.draws * s.thin
            result["precision"] = goal.model_dump() | {"reached": reached, "sweeps": sweeps}
        return result

    def pooled(self, others: Sequence[Self], confidence: float) -> Json:
        runs = [self, *others]
        laws, seeds = [run._law() for run in runs], [run.case.seed for run in runs]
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
        traces = [run.case.settings.traces for run in runs]
        if not (names := [name for name in traces[0] if all(name in own for own in traces)]):
            raise InputError("the stores record no criterion in common, so they cannot be pooled")
        found = statistics([run.chains for run in runs], names, self.case.constant, confidence)
        found["notes"] = list(self._notes(found["criteria"]))
        return {"seeds": seeds, "radius": laws[0]["radius"]} | found | self._pilot_table()

    def _notes(self, criteria: Json) -> Iterator[str]:
        """What a user who wants a well-spread design must not miss."""
        s, model = self.case.settings, self.case.model
        if not s.has_pairs:
            return
        if s.gamma == 1:
            yield "With gamma = 1, the distance between points has no effect on the design."
        elif "pairs" in self.case.constant and s.alpha == 0:
            yield (
                f"radius = {s.radius:g} covers the whole unit cube, so every pair counts alike, "
                "and the radius does NOT spread the points. It refers to the cube, "
                "and not to your units; lower it."
            )
        elif s.alpha == 0 and (criteria.get("pairs", {}).get("mean") or 0) > model.points:
            yield (
                "Each point has several others within the radius, so points may cluster; lower it."
            )

    def _law(self) -> Json:
        s, main = self.case.settings, self.case.model.potentials[0]
        radius = self.states["choice"].assembled("radius")[0] if self.case.piloted else main.radius
        uses_theta = any(name in CRITERIA and CRITERIA[name].needs_matrix for name in s.traces)
        resolved = {"radius": finite(radius), "weights": list(main.weights)}
        theta = {"theta": s.theta if uses_theta else None}
        return s.model_dump(exclude=_SAMPLING) | self.case.inputs | resolved | theta

    def _pilot_table(self) -> Json:
        if not self.case.piloted:
            return {}
        pilots = (state for state in self.states.values() if isinstance(state.stage, Pilots))
        tried = trials(v for state in pilots for _, v in state.read_done(["radius", "means"]))
        table = [{name: finite(v) for name, v in trial._asdict().items()} for trial in tried]
        name = (self.case.settings.pilot or Pilot()).criterion
        return {"pilot": {"criterion": name, "radii": table}}

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "by", "chain", "with_existing")
        design = self._chosen(choice)
        return self._after_existing(design) if choice.with_existing else design

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["draws"]:
            return None
        name = default_ranking(self.case.settings.traces)
        origin = f"It has the best {name} of {counted(aggregate['draws'], 'draw')}."
        return Recommended("a Strauss design", origin, criterion=name)

    def _after_existing(self, design: FloatArray) -> FloatArray:
        return np.vstack([np.reshape(self.case.model.existing, (-1, design.shape[1])), design])

    def best_designs(self) -> list[Json]:
        chains, by = self.chains, default_ranking(self.case.settings.traces)
        designs = (chains.best_design(by, best) for best in chains.ranked(by)[:_BEST_DESIGNS])
        return [{"points": self._after_existing(design).tolist()} for design in designs]

    def _chosen(self, choice: ExportOptions) -> FloatArray:
        chains, traces = self.chains, self.case.settings.traces
        if not chains.draws:
            raise StoreError("the store holds no draw yet; resume the run")
        if choice.chain is not None:
            if choice.rank is not None or choice.by is not None:
                raise InputError(
                    "--chain takes a chain's final design, so --rank and --by do not apply"
                )
            if choice.chain not in chains.numbers:
                raise InputError(
                    f"--chain {choice.chain} is out of range: "
                    f"the store has chains 0 to {chains.numbers[-1]}"
                )
            return chains.design("design", choice.chain, chains.draws - 1)
        by = choice.by or default_ranking(traces)
        if by not in traces:
            raise InputError(f"--by {by} was not recorded; the store has {', '.join(traces)}")
        ranked = chains.ranked(by)
        return chains.best_design(by, ranked[choice.among(len(ranked))])

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for name, found in aggregate["criteria"].items():
            figures = {key: found[key] for key in ("mean", "mcse", "ess", "rhat", "verdict")}
            best = {"best": found["best"] and found["best"]["value"]}
            yield {"criterion": name} | figures | with_interval("mean", found["ci"]) | best
