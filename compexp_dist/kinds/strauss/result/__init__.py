"""The result of a `strauss` case: the statistics of its chains, and their best designs."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.blocks import counted, shown
from compexp_dist.criteria.catalogue import CRITERIA
from compexp_dist.designs.strauss.radii import trials
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json, finite, with_interval
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.strauss.result.chains import StraussChains
from compexp_dist.kinds.strauss.result.statistics import chain_statistics, summarise_traces
from compexp_dist.kinds.strauss.settings import Pilot, Precision
from compexp_dist.kinds.strauss.stages import StraussCase
from compexp_dist.kinds.strauss.stages.pilots import Pilots
from compexp_dist.ndarrays import FloatArray
from compexp_dist.stats.stopping import is_reached

# The keys that decide how a law is sampled, and not which law it is. Pooled stores may differ here.
_SAMPLING_KEYS = {
    "seed",
    "chains",
    "burn_in",
    "sweeps",
    "thin",
    "checkpoint",
    "moves",
    "pilot",
    "criteria",
    "precision",
}
_MOST_BEST_DESIGNS = 10


def default_criterion(traces: Sequence[str]) -> str:
    """The trace that ranks designs unless the user names one: mindist, or else the last."""
    if "mindist" in traces or not traces:
        return "mindist"
    return traces[-1]


class StraussResult(Result[StraussCase]):
    @cached_property
    def chains(self) -> StraussChains:
        return StraussChains(self.states)

    def aggregate(self, confidence: float) -> Json:
        aggregate = self.pooled([], confidence)
        if goal := self.case.settings.precision:
            aggregate["precision"] = self._progress_towards(goal, aggregate)
        return aggregate

    def _progress_towards(self, goal: Precision, aggregate: Json) -> Json:
        """The goal, and whether it was reached, which is judged at the goal's own confidence."""
        settings = self.case.settings
        criteria = aggregate["criteria"]
        if aggregate["confidence"] != goal.confidence:
            criteria = summarise_traces(
                [self.chains], settings.traces, self.case.constant_traces, goal.confidence
            )
        reached = bool(criteria) and is_reached(criteria, goal.criterion, goal.half_width)
        return goal.model_dump() | {"reached": reached, "sweeps": self.chains.draws * settings.thin}

    def pooled(self, others: Sequence[Self], confidence: float) -> Json:
        results = [self, *others]
        laws = [result._law() for result in results]
        seeds = [result.case.seed for result in results]
        _check_poolable(laws, seeds)
        common_traces = [
            name
            for name in self.case.settings.traces
            if all(name in other.case.settings.traces for other in others)
        ]
        if not common_traces:
            raise InputError("the stores record no criterion in common, so they cannot be pooled")

        stores = [result.chains for result in results]
        aggregate = {"seeds": seeds, "radius": laws[0]["radius"]}
        aggregate |= chain_statistics(stores, common_traces, self.case.constant_traces, confidence)
        aggregate["notes"] = self._notes(aggregate["criteria"])
        if self.case.is_piloted:
            aggregate["pilot"] = self._pilot_table()
        return aggregate

    def _law(self) -> Json:
        """Everything that defines the law of the traces, with the radius that the pilots chose."""
        settings = self.case.settings
        main_potential = self.case.model.potentials[0]
        radius = main_potential.radius
        if self.case.is_piloted:
            radius = self.states["choice"].assembled("radius")[0]
        uses_theta = any(
            name in CRITERIA and CRITERIA[name].needs_matrix for name in settings.traces
        )
        return {
            **settings.model_dump(exclude=_SAMPLING_KEYS),
            **self.case.inputs,
            "radius": finite(radius),
            "weights": list(main_potential.weights),
            "theta": settings.theta if uses_theta else None,
        }

    def _notes(self, criteria: Json) -> list[str]:
        """Warnings that the model leaves the points random, or clusters them."""
        settings = self.case.settings
        if not settings.has_pairs:
            return []
        if settings.gamma == 1:
            return ["With gamma = 1, the distance between points has no effect on the design."]
        if settings.alpha > 0:
            return []  # Nearer pairs then repel more, however large the radius is.
        if "pairs" in self.case.constant_traces:
            return [
                f"radius = {settings.radius:g} covers the whole unit cube, so every pair counts "
                "alike, and the radius does NOT spread the points. It refers to the cube, and not "
                "to your units; lower it."
            ]
        mean_pairs = criteria.get("pairs", {}).get("mean") or 0
        if mean_pairs > self.case.model.points:
            return [
                "Each point has several others within the radius, so points may cluster; lower it."
            ]
        return []

    def _pilot_table(self) -> Json:
        """The mean of the pilots' criterion at each radius that they have tried."""
        pilots = []
        for state in self.states.values():
            if isinstance(state.stage, Pilots):
                pilots += [outputs for _, outputs in state.read_done(["radius", "means"])]
        rows = [
            {"radius": finite(trial.radius), "mean": finite(trial.mean), "mcse": finite(trial.mcse)}
            for trial in trials(pilots)
        ]
        return {"criterion": (self.case.settings.pilot or Pilot()).criterion, "radii": rows}

    def rows(self, aggregate: Json) -> Iterable[Json]:
        for name, summary in aggregate["criteria"].items():
            yield {
                "criterion": name,
                **{key: summary[key] for key in ("mean", "mcse", "ess", "rhat", "verdict")},
                **with_interval("mean", summary["ci"]),
                "best": summary["best"]["value"] if summary["best"] else None,
            }

    def recommended(self, aggregate: Json) -> Recommended | None:
        if not aggregate["draws"]:
            return None
        criterion = default_criterion(self.case.settings.traces)
        origin = f"It has the best {criterion} of {counted(aggregate['draws'], 'draw')}."
        return Recommended("a Strauss design", origin, criterion=criterion)

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "by", "chain", "with_existing")
        if not self.chains.draws:
            raise StoreError("the store holds no draw yet; resume the run")
        if choice.chain is None:
            design = self._ranked_design(choice)
        elif choice.rank is None and choice.by is None:
            design = self._final_design(choice.chain)
        else:
            raise InputError(
                "--chain takes a chain's final design, so --rank and --by do not apply"
            )
        return self._with_existing(design) if choice.with_existing else design

    def _ranked_design(self, choice: ExportOptions) -> FloatArray:
        """The best design of the chain that has the chosen rank."""
        traces = self.case.settings.traces
        criterion = choice.by or default_criterion(traces)
        if criterion not in traces:
            raise InputError(
                f"--by {criterion} was not recorded; the store has {', '.join(traces)}"
            )
        best_draws = self.chains.best_draws(criterion)
        return self.chains.best_design(criterion, best_draws[choice.among(len(best_draws))])

    def _final_design(self, chain: int) -> FloatArray:
        if chain not in self.chains.numbers:
            raise InputError(
                f"--chain {chain} is out of range: "
                f"the store has chains 0 to {self.chains.numbers[-1]}"
            )
        return self.chains.final_design(chain)

    def best_designs(self) -> list[Json]:
        criterion = default_criterion(self.case.settings.traces)
        best_draws = self.chains.best_draws(criterion)[:_MOST_BEST_DESIGNS]
        designs = [self.chains.best_design(criterion, best) for best in best_draws]
        return [{"points": self._with_existing(design).tolist()} for design in designs]

    def _with_existing(self, design: FloatArray) -> FloatArray:
        existing = np.reshape(self.case.model.existing, (-1, design.shape[1]))
        return np.vstack([existing, design])


def _check_poolable(laws: Sequence[Json], seeds: Sequence[int]) -> None:
    """Refuse stores that sample different laws, or that hold the same chains."""
    first_law = laws[0]
    for law, seed in zip(laws, seeds, strict=True):
        for key in law | first_law:
            expected, actual = first_law.get(key), law.get(key)
            if key == "theta" and None in (expected, actual):
                continue  # One of the two stores records nothing that depends on theta.
            if actual != expected:
                raise InputError(
                    f"the stores have different models, so they cannot be pooled: {key} is "
                    f"{shown(expected)} in one and {shown(actual)} in another"
                )
        if seeds.count(seed) > 1:
            raise InputError(
                f"two of the stores have seed {seed}, and so the same chains, which would "
                "count twice; leave one out, or run it with another seed"
            )
