"""The result of a `strauss` case: the statistics of its chains, and their best designs."""

from collections.abc import Iterable, Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.blocks import counted, shown
from compexp_dist.criteria.catalogue import CRITERIA, merit
from compexp_dist.designs.strauss.radii import trials
from compexp_dist.errors import InputError, StoreError, log_warning
from compexp_dist.json_values import Json, finite, with_interval
from compexp_dist.kinds.base import ExportOptions, Recommended, Result
from compexp_dist.kinds.strauss.result.chains import StraussChains
from compexp_dist.kinds.strauss.result.statistics import chain_statistics, summarise_traces
from compexp_dist.kinds.strauss.settings import Pilot, Precision
from compexp_dist.kinds.strauss.stages import StraussCase
from compexp_dist.kinds.strauss.stages.pilots import Pilots
from compexp_dist.ndarrays import Array, FloatArray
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
    _others: Sequence["StraussResult"] = ()  # The same case in the stores that it is pooled with.
    _store_names: Sequence[str] = ()

    @cached_property
    def chains(self) -> StraussChains:
        """The chains of its own store."""
        return StraussChains(self.states)

    @property
    def pool(self) -> list[StraussChains]:
        """The chains of each store that has any draw."""
        return [result.chains for result in (self, *self._others) if result.chains.draws]

    @property
    def traces(self) -> list[str]:
        """The traces that every store records."""
        others = [other.case.settings.traces for other in self._others]
        return [name for name in self.case.settings.traces if all(name in one for one in others)]

    def pooled_with(self, others: Sequence[Self], names: Sequence[str]) -> Self:
        results = [self, *others]
        _check_poolable([one._law() for one in results], [one.case.seed for one in results])
        pooled = copy(self)
        pooled._others, pooled._store_names = others, names
        if not pooled.traces:
            raise InputError("the stores record no criterion in common, so they cannot be pooled")
        return pooled

    def aggregate(self, confidence: float) -> Json:
        seeds = [result.case.seed for result in (self, *self._others)]
        aggregate: Json = {"seeds": seeds, "radius": self._law()["radius"]}
        aggregate |= chain_statistics(self.pool, self.traces, self.case.constant_traces, confidence)
        aggregate["notes"] = self._notes(aggregate["criteria"])
        if self.case.is_piloted:
            aggregate["pilot"] = self._pilot_table()
        if self._others:
            aggregate["stores"] = list(self._store_names)
            for best in filter(None, (one["best"] for one in aggregate["criteria"].values())):
                best["store"] = self._store_names[seeds.index(best["seed"])]
        elif goal := self.case.settings.precision:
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
        criterion = default_criterion(self.traces)
        origin = f"It has the best {criterion} of {counted(aggregate['draws'], 'draw')}."
        return Recommended("a Strauss design", origin, criterion=criterion)

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind, "rank", "by", "chain", "with_existing")
        self._check_has_draws()
        if choice.chain is None:
            design = self._ranked_design(choice)
        elif choice.rank is None and choice.by is None:
            design = self._final_design(choice.chain)
        else:
            raise InputError(
                "--chain takes a chain's final design, so --rank and --by do not apply"
            )
        return self._with_existing(design) if choice.with_existing else design

    def _check_has_draws(self) -> None:
        if not self.pool:
            raise StoreError("the store holds no draw yet; resume the run")

    def _ranked_design(self, choice: ExportOptions) -> FloatArray:
        """The best design of the chain that has the chosen rank."""
        traces = self.traces
        criterion = choice.by or default_criterion(traces)
        if criterion not in traces:
            raise InputError(
                f"--by {criterion} was not recorded; the store has {', '.join(traces)}"
            )
        bests = [(chains, best) for chains in self.pool for best in chains.best_draws(criterion)]
        merits = merit(criterion, np.array([best.value for _, best in bests]))
        order = np.argsort(-merits, kind="stable")
        chains, best = bests[int(order[choice.among(len(bests))])]
        return chains.best_design(criterion, best)

    def _final_design(self, chain: int) -> FloatArray:
        """The chains of each pooled store are numbered on from those of the one before."""
        first, last = 0, 0
        for chains in (result.chains for result in (self, *self._others)):
            if chain - first in chains.numbers:
                return chains.final_design(chain - first)
            last = first + max(chains.numbers, default=-1)
            first += chains.spec.chains
        raise InputError(f"--chain {chain} is out of range: the store has chains 0 to {last}")

    def draws(self) -> dict[str, Array]:
        self._check_has_draws()
        pool = self.pool
        length = min(chains.draws for chains in pool)
        if any(chains.draws > length for chains in pool):
            log_warning(f"the chains differ in length, so each gives its first {length:,} draws")
        return {
            name: np.vstack([chains.whole(name)[:, :length] for chains in pool])
            for name in self.traces
        }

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
