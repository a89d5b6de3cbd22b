"""An `optimize` case, and its shards: a batch of constructions, or of starts, each."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, MAX_MATRIX_POINTS, merit
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.optimal.objective import EVENNESS_CRITERIA, EVENNESS_DIGITS, value
from compexp_dist.designs.optimal.packing.plan import Packing
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import SamplingPlan, SearchPlan, StartResult
from compexp_dist.designs.region import Region
from compexp_dist.engine.stage import (
    Index,
    Need,
    Output,
    Stage,
    UserCode,
    Values,
    even_size,
    piece,
    pieces,
)
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.methods import Search
from compexp_dist.kinds.optimize.settings import OptimizeSettings, Start
from compexp_dist.ndarrays import FloatArray, IntArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.settings.constraints import checked_region, constrained, functions_of
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.validation import prefixed
from compexp_dist.space import Space

log = logging.getLogger("compexp")

_MOST_BATCH = 256
SAMPLING = "sampling"  # The key of the inputs that says how a plain design was drawn.


@dataclass(frozen=True, eq=False)
class _OfStarts(Stage):
    """Each start has its own random streams, so more starts only add to those that are done."""

    seed: int
    count: int
    batch: int

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": pieces(self.count, self.batch)}

    def _streams(self, at: Index, *key: int) -> Iterator[tuple[int, np.random.Generator]]:
        for n in piece(self.count, self.batch, at[0]):
            yield n, np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=(n, *key)))

    def _designs(self, problem: Problem) -> Output:
        sizes = {"start": self.count, "point": problem.points, "factor": problem.factors}
        return Output(sizes, (self.batch,))


@dataclass(frozen=True, eq=False)
class Constructions(_OfStarts):
    """For each start, the best periodic design or lattice of a random part of that family."""

    packing: Packing

    name = "constructions"

    @property
    def seconds(self) -> float:
        return self.count * self.packing.construction_seconds

    @property
    def memory(self) -> float:
        return 8.0 * self.packing.problem.points**2

    @property
    def outputs(self) -> Mapping[str, Output]:
        return {"design": self._designs(self.packing.problem)}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        found = [self.packing.construction(random) for _, random in self._streams(at, 1)]
        return {"design": np.array(found)}


@dataclass(frozen=True, eq=False)
class Starts(_OfStarts):
    plan: SearchPlan | SamplingPlan
    origins: list[FloatArray]  # The starts take them in turn.
    checks: int  # Of each start. The store says, so that it opens if the plan ever changes.

    name = "starts"

    @property
    def holds_interpreter(self) -> bool:
        return not self.plan.is_all_kernel

    @property
    def _problem(self) -> Problem:
        return self.plan.problem

    @property
    def constructions(self) -> list[Constructions]:
        """The stage that comes first, if there is one."""
        packing = self.plan.packing
        if not (packing and packing.has_construction):
            return []
        return [Constructions(self.seed, self.count, self.batch, packing)]

    @property
    def seconds(self) -> float:
        return self.count * self.plan.seconds

    @property
    def memory(self) -> float:
        return self.plan.memory

    @property
    def user_code(self) -> Sequence[UserCode]:
        return self._problem.space.predicates

    @property
    def outputs(self) -> Mapping[str, Output]:
        found = {
            "design": self._designs(self._problem),
            "progress": Output({"start": self.count, "check": self.checks}, (self.batch,)),
        }
        if self._problem.space.categories.any():
            found["imbalance"] = Output({"start": self.count}, (self.batch,))
        return found

    def needs(self, at: Index) -> Sequence[Need]:
        return [Need(stage.name, at, ("design",)) for stage in self.constructions]

    def one(
        self, number: int, random: np.random.Generator, constructed: FloatArray | None
    ) -> StartResult:
        origin = self.origins[number % len(self.origins)] if self.origins else None
        return self.plan.run(random, origin, constructed)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        constructed = (design for given in inputs for design in given["design"])
        found = [self.one(n, random, next(constructed, None)) for n, random in self._streams(at)]
        return {name: np.array([getattr(one, name) for one in found]) for name in self.outputs}


def ranking(criterion: str, values: FloatArray, imbalances: FloatArray) -> IntArray:
    """Of starts, best first. Balance counts before value."""
    values = values.round(EVENNESS_DIGITS) if criterion in EVENNESS_CRITERIA else values
    return np.asarray(np.lexsort([-merit(criterion, values), imbalances]))


class OptimizeCase(Case[OptimizeSettings]):
    kind, schema = "optimize", OptimizeSettings
    extensible = progress_keys = ("starts",)

    @classmethod
    def resolve(cls, settings: OptimizeSettings, folder: JobFolder) -> Self:
        case = cls(settings, folder.digests(functions_of(settings.constraints)), folder.functions)
        if settings.existing:
            room = settings.most_existing
            case.inputs["existing"] = settings.existing.distinct(folder, case.space, room)
        asked_method = settings.method
        settings = settings.beside(len(case.inputs.get("existing", ())))
        case = cls(settings, case.inputs, folder.functions)
        if settings.existing:
            case._check_existing()
        if settings.constraints:
            checked_region(Domain(case.space), "constraints")
        if isinstance(case.plan, SamplingPlan):
            method = "walk" if case.plan.sampler.needs_walk else settings.method
            case.inputs[SAMPLING] = {"method": method, "too_large": not asked_method}
        if settings.start:
            with prefixed("start: "):
                case.inputs["start"] = case._origins(settings.start, folder)
        case._warn_of_repeats()
        return case

    def _warn_of_repeats(self) -> None:
        problem = self.plan.problem
        if not self.space.levels.all():
            return
        count, total = math.prod(self.space.levels.tolist()), problem.total
        if problem.region and count < len(problem.region.places):
            count = len(np.unique(problem.region.places, axis=0))
        if count < total:
            log.warning(
                "the factors allow only %d different runs, so %d must repeat some", count, total
            )

    def _check_existing(self) -> None:
        problem, criterion = self.plan.problem, CRITERIA.get(self.settings.criterion)
        if criterion and criterion.needs_matrix and np.isnan(value(problem, problem.existing)):
            raise InputError(
                f"existing: these points alone leave {problem.criterion} undefined, since their "
                f"correlation matrix is ill-conditioned at theta = {problem.theta:g}; raise theta"
            )

    def _origins(self, keys: Start, folder: JobFolder) -> list[list[list[float]]]:
        """The free points of each design. A store gives its existing ones too, first."""
        if keys.store is None:
            designs = [keys.points_in(folder, self.space, MAX_MATRIX_POINTS)]
        else:
            designs = [
                np.array(d["points"]) if "points" in d else array_of(d, len(self.space)).points(0)
                for d in keys.designs(folder, self.space)
            ]
        points, existing = self.settings.points, self.plan.problem.existing
        for design in designs:
            if len(design) != points and not (
                len(design) == points + len(existing) and np.allclose(design[:-points], existing)
            ):
                raise InputError(f"its design has {len(design)} runs, and points = {points}")
        return [design[-points:].tolist() for design in designs]

    @cached_property
    def space(self) -> Space:
        s = self.settings
        return constrained(space_of(s.factors, s.mixture), s.constraints, self.functions)

    @property
    def files(self) -> list[str]:
        tables = self.settings.existing, self.settings.start
        return [keys.file for keys in tables if keys and keys.file]

    @cached_property
    def plan(self) -> SearchPlan | SamplingPlan:
        s = self.settings
        region = Region(Domain(self.space)) if s.constraints or s.mixture else None
        existing = np.reshape(self.inputs.get("existing", ()), (-1, len(self.space)))
        return s.planned(
            Problem(s.criterion, s.points, existing, s.latin, s.theta, self.space, region)
        )

    @property
    def sampling(self) -> Json:
        """For a result: how a plain design was drawn, and whether its size chose that."""
        return dict(self.inputs.get(SAMPLING, {}))

    def resumed(self, settings: OptimizeSettings, folder: JobFolder) -> Self:
        case = self.resolve(settings, folder)
        return replace(case, inputs=self.with_settled_sampling(case.inputs))

    def with_settled_sampling(self, inputs: Json) -> Json:
        """Another case's inputs, with this one's account of how a plain design is drawn."""
        others = {key: value for key, value in inputs.items() if key != SAMPLING}
        return (others | {SAMPLING: self.sampling}) if self.sampling else others

    def starts(self, layout: Json) -> Starts:
        origins, cut = list(map(np.array, self.inputs.get("start", ()))), layout or self.lay_out(0)
        plan = self.plan
        if isinstance(plan, SearchPlan):
            plan = plan._replace(may_pack=cut["search"] == "packing")
        return Starts(self.seed, self.settings.starts, cut["batch"], plan, origins, cut["checks"])

    def lay_out(self, shard_seconds: float) -> Json:
        room = min(
            shard_seconds / max(self.plan.seconds, self.plan.construction_seconds), _MOST_BATCH
        )
        batch = even_size(self.settings.starts, room)
        search: Search = "packing" if self.plan.packing else "annealing"
        return {"batch": batch, "checks": self.plan.checks, "search": search}

    def stages(self, layout: Json) -> list[Stage]:
        starts = self.starts(layout)
        return [*starts.constructions, starts]

    def size(self) -> dict[str, int]:
        if self.settings.method:
            return {"points": self.settings.points}
        return {"starts": self.settings.starts, "iterations": self.settings.iterations}
