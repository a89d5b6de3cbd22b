"""An `optimize` case: its problem, its starting designs, and how its starts are batched."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.criteria.catalogue import CRITERIA, MAX_MATRIX_POINTS
from compexp_dist.designs.correlated import as_independent
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.linear_models.search import ModelPlan
from compexp_dist.designs.optimal.objective import value
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import SamplingPlan, SearchPlan
from compexp_dist.designs.region import Region
from compexp_dist.engine.stage import Stage, even_size
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.methods import Search
from compexp_dist.kinds.optimize.settings import OptimizeSettings, Plan, Start
from compexp_dist.kinds.optimize.stages.starts import Starts
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.settings.constraints import checked_region, constrained, functions_of
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.validation import prefixed
from compexp_dist.space import Space

log = logging.getLogger("compexp")

_MOST_STARTS_IN_A_SHARD = 256
SAMPLING = "sampling"  # The key of the inputs that says how a plain design was drawn.


class OptimizeCase(Case[OptimizeSettings]):
    kind, schema = "optimize", OptimizeSettings
    extensible = progress_keys = ("starts",)

    @classmethod
    def resolve(
        cls, settings: OptimizeSettings, folder: JobFolder, made: Sequence[list[float]] = ()
    ) -> Self:
        """`made` are more existing points, in the unit cube, which the keys do not name."""
        inputs = folder.digests(functions_of(settings.constraints))
        if settings.existing:
            space = cls(settings, inputs, folder.functions).space
            # Replicates add to the precision of a linear model.
            read = settings.existing.listed if settings.model else settings.existing.distinct
            inputs["existing"] = read(folder, space, settings.most_existing)
        if made:
            distinct = dict.fromkeys(map(tuple, [*inputs.get("existing", ()), *made]))
            inputs["existing"] = list(map(list, distinct))
            if len(distinct) > settings.most_existing:
                raise InputError(
                    f"{len(distinct):,} earlier runs are too many for this criterion; leave it out"
                )
        asked_for_method = bool(settings.method)
        settings = settings.adding_to(existing_runs=len(inputs.get("existing", ())))
        case = cls(settings, inputs, folder.functions)
        if "existing" in inputs:
            case._check_existing()
        if settings.constraints:
            checked_region(Domain(as_independent(case.space)), "constraints")
        if isinstance(case.plan, ModelPlan):
            case.plan.check()
        if isinstance(case.plan, SamplingPlan):
            method = "walk" if case.plan.sampler.needs_walk else settings.method
            case.inputs[SAMPLING] = {"method": method, "too_large": not asked_for_method}
        if settings.start:
            with prefixed("start: "):
                case.inputs["start"] = case._read_origins(settings.start, folder)
        case._warn_of_repeats()
        return case

    def _warn_of_repeats(self) -> None:
        """Warn if discrete factors have fewer combinations than the design has runs."""
        problem = self.plan.problem
        if not self.space.levels.all():
            return  # A factor is continuous.
        combinations = math.prod(self.space.levels.tolist())
        if problem.region and combinations < len(problem.region.places):
            combinations = len(np.unique(problem.region.places, axis=0))
        if combinations < problem.total:
            log.warning(
                "the factors allow only %d different runs, so %d must repeat some",
                combinations,
                problem.total,
            )

    def _check_existing(self) -> None:
        problem = self.plan.problem
        criterion = CRITERIA.get(self.settings.criterion)
        if criterion and criterion.needs_matrix and np.isnan(value(problem, problem.existing)):
            raise InputError(
                f"existing: these points alone leave {problem.criterion} undefined, since their "
                f"correlation matrix is ill-conditioned at theta = {problem.theta:g}; raise theta"
            )

    def _read_origins(self, start: Start, folder: JobFolder) -> list[list[list[float]]]:
        """The free points of each starting design. A store gives its existing ones too, first."""
        if start.store is None:
            designs = [start.points_in(folder, self.space, MAX_MATRIX_POINTS)]
        else:
            designs = [self._points_of(record) for record in start.designs(folder, self.space)]
        points = self.settings.points
        existing = self.existing
        for design in designs:
            if len(design) == points:
                continue
            is_whole = len(design) == points + len(existing)
            if not is_whole or not np.allclose(design[:-points], existing):
                raise InputError(f"its design has {len(design)} runs, and points = {points}")
        return [design[-points:].tolist() for design in designs]

    def _points_of(self, record: Json) -> FloatArray:
        """The points of one of a store's best designs, which may be an orthogonal array."""
        if "points" in record:
            return np.array(record["points"])
        return array_of(record, len(self.space)).points(0)

    @cached_property
    def space(self) -> Space:
        settings = self.settings
        space = space_of(settings.factors, settings.mixture, settings.correlations)
        return constrained(space, settings.constraints, self.functions)

    @property
    def files(self) -> list[str]:
        tables = self.settings.existing, self.settings.start
        return [table.file for table in tables if table and table.file]

    @cached_property
    def existing(self) -> FloatArray:
        return np.reshape(self.inputs.get("existing", ()), (-1, len(self.space)))

    @cached_property
    def plan(self) -> Plan:
        """The plan of a start, for independent factors."""
        settings, space = self.settings, as_independent(self.space)
        region = Region(Domain(space)) if settings.constraints or settings.mixture else None
        problem = Problem(
            settings.criterion,
            settings.points,
            self.space.decorrelated(self.existing),
            settings.latin,
            settings.theta,
            space,
            region,
        )
        return settings.plan_for(problem)

    @property
    def sampling(self) -> Json:
        """How a plain design was drawn, and whether its size chose that. A search has none."""
        return dict(self.inputs.get(SAMPLING, {}))

    def resumed(self, settings: OptimizeSettings, folder: JobFolder) -> Self:
        case = self.resolve(settings, folder)
        return replace(case, inputs=self.with_settled_sampling(case.inputs))

    def with_settled_sampling(self, inputs: Json) -> Json:
        """Another case's inputs, with this one's account of how a plain design is drawn."""
        settled = {key: value for key, value in inputs.items() if key != SAMPLING}
        if self.sampling:
            settled[SAMPLING] = self.sampling
        return settled

    def starts(self, layout: Json) -> Starts:
        layout = layout or self.lay_out(0)
        plan = self.plan
        if isinstance(plan, SearchPlan):
            plan = plan._replace(may_pack=layout["search"] == "packing")
        return Starts(
            self.seed,
            count=self.settings.starts,
            batch=layout["batch"],
            plan=plan,
            space=self.space,
            origins=[
                self.space.decorrelated(np.array(one)) for one in self.inputs.get("start", ())
            ],
            checks=layout["checks"],
        )

    def lay_out(self, shard_seconds: float) -> Json:
        # Constructions and starts share their batches, so the slower of the two sets the size.
        start_seconds = max(self.plan.seconds, self.plan.construction_seconds)
        most_starts = min(shard_seconds / start_seconds, _MOST_STARTS_IN_A_SHARD)
        batch = even_size(self.settings.starts, most_starts)
        search: Search = "packing" if self.plan.packing else "annealing"
        return {"batch": batch, "checks": self.plan.checks, "search": search}

    def stages(self, layout: Json) -> list[Stage]:
        starts = self.starts(layout)
        return [*starts.constructions, starts]

    def size(self) -> dict[str, int]:
        if self.settings.method:
            return {"points": self.settings.points}
        return {"starts": self.settings.starts, "iterations": self.settings.iterations}
