"""An `optimize` job: its starts, and the best of their designs."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np

from compexp_dist.blocks import Block, Listing, counted
from compexp_dist.criteria.catalogue import CRITERIA, MAX_MATRIX_POINTS, merit
from compexp_dist.designs.optimal.objective import value
from compexp_dist.designs.optimal.problem import Problem
from compexp_dist.designs.optimal.search import Plan
from compexp_dist.designs.strauss.model import Domain
from compexp_dist.engine.stage import Stage
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.errors import InputError
from compexp_dist.kinds.base import Case, Choice, even_size, finite
from compexp_dist.kinds.design_sources import array_of
from compexp_dist.kinds.optimize.settings import OptimizeSettings, Start
from compexp_dist.kinds.optimize.stages import Starts, region_in
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings import constraints as domains
from compexp_dist.settings import functions as surface
from compexp_dist.settings.schema import factors_of
from compexp_dist.settings.validation import prefixed
from compexp_dist.space.factors import Factor

_OFFERED, _MOST_BATCH, _TIE = 10, 256, 1e-4


class OptimizeCase(Case[OptimizeSettings]):
    kind, schema = "optimize", OptimizeSettings
    extensible = ("starts",)

    @classmethod
    def resolve(cls, settings: OptimizeSettings, folder: Path) -> Json:
        code = domains.functions_of(settings.constraints)
        inputs: Json = {key: surface.find(key, name, folder).digest for key, name in code.items()}
        case, named = cls(settings, inputs, {}, folder), isinstance(settings.factors, dict)
        if settings.existing:
            room = MAX_MATRIX_POINTS - settings.points
            inputs["existing"] = settings.existing.distinct(folder, case.factors, named, room)
            case._check_existing()
        if settings.constraints:
            domains.checked_region(case._domain, "constraints")
        if settings.start:
            with prefixed("start: "):
                inputs["start"] = case._origins(settings.start, folder, named)
        return inputs

    def _check_existing(self) -> None:
        problem, criterion = self._plan.problem, CRITERIA[self.settings.criterion]
        if criterion.needs_matrix and np.isnan(value(problem, problem.existing)):
            raise InputError(
                f"existing: these points alone leave {problem.criterion} undefined, since their "
                f"correlation matrix is ill-conditioned at theta = {problem.theta:g}; raise theta"
            )

    def _origins(self, keys: Start, folder: Path, named: bool) -> list[list[list[float]]]:
        """The free points of each design. A store offers its existing ones too, first."""
        if keys.store is None:
            designs = [keys.points_in(folder, self.factors, named, MAX_MATRIX_POINTS)]
        else:
            designs = [
                np.array(d["points"]) if "points" in d else array_of(d, len(self.factors)).points(0)
                for d in keys.designs(folder, self.factors)
            ]
        points, existing = self.settings.points, self._plan.problem.existing
        for design in designs:
            if len(design) != points and not (
                len(design) == points + len(existing) and np.allclose(design[:-points], existing)
            ):
                raise InputError(f"its design has {len(design)} runs, and points = {points}")
        return [design[-points:].tolist() for design in designs]

    @property
    def is_random(self) -> bool:
        return True

    @property
    def factors(self) -> Sequence[Factor]:
        return factors_of(self.settings.factors)

    @property
    def files(self) -> list[str]:
        return [
            keys.file
            for keys in (self.settings.existing, self.settings.start)
            if keys and keys.file
        ]

    @cached_property
    def _domain(self) -> Domain:
        constraints, factors, weight = self.settings.constraints, tuple(self.factors), None
        if self.folder and (code := domains.functions_of(constraints)):
            predicates = tuple(surface.find(*item, self.folder) for item in code.items())
            weight = domains.UserWeight(factors, predicates, None)
        return Domain(
            len(factors), linear=domains.linear_of(constraints, factors), log_weight=weight
        )

    @cached_property
    def _plan(self) -> Plan:
        s, existing = (
            self.settings,
            np.reshape(self.inputs.get("existing", ()), (-1, len(self.factors))),
        )
        region = region_in(self._domain, bool(domains.functions_of(s.constraints)))
        return Plan(
            Problem(s.criterion, s.points, existing, s.latin, s.theta, region), s.iterations
        )

    @cached_property
    def starts(self) -> Starts:
        origins = list(map(np.array, self.inputs.get("start", ())))
        cut = self.layout or self.lay_out(0.0)
        return Starts(self._plan, self._domain, origins, self.seed, self.settings.starts, **cut)

    def lay_out(self, shard_seconds: float) -> Json:
        room = min(shard_seconds / self._plan.seconds, _MOST_BATCH)
        return {"batch": even_size(self.settings.starts, room), "checks": self._plan.checks}

    def stages(self) -> list[Stage]:
        return [self.starts]

    def size(self) -> dict[str, int]:
        return {"starts": self.settings.starts, "iterations": self.settings.iterations}

    def _ranked(self, accounts: StageStates) -> list[tuple[int, float]]:
        """The starts that are done, and their values, best first."""
        done = [
            (at[0] * self.starts.batch + i, float(last))
            for at, found in accounts["starts"].read_done(["progress"])
            for i, last in enumerate(found["progress"][:, -1])
        ]
        merits = merit(self.settings.criterion, np.array([last for _, last in done]))
        return [done[i] for i in np.argsort(-merits, kind="stable")]

    def _design(self, accounts: StageStates, start: int) -> FloatArray:
        batch, place = divmod(start, self.starts.batch)
        return np.asarray(
            accounts["starts"].stage_store.read((batch,), ["design"])["design"][place]
        )

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        s, ranked = self.settings, self._ranked(accounts)
        values = [last for _, last in ranked if np.isfinite(last)]
        total = s.points + self._plan.problem.fixed
        return {
            "criterion": s.criterion,
            "best": finite(values[0]) if values else None,
            "median": float(np.median(values)) if values else None,
            "worst": values[-1] if values else None,
            "starts": len(ranked),
            "at_best": sum(abs(last - values[0]) <= _TIE * abs(values[0]) for last in values),
            "undefined": CRITERIA[s.criterion].why_undefined(total)
            if ranked and not values
            else None,
            "points": s.points,
            "latin": s.latin,
            "iterations": s.iterations,
            "seed": self.seed,
        }

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        choice.allow(self.kind, "rank", "with_existing")
        ranked = self._ranked(accounts)
        design = self._design(accounts, ranked[choice.among(len(ranked))][0])
        return self._plan.problem.whole(design) if choice.with_existing else design

    def offered(self, accounts: StageStates) -> list[Json]:
        designs = (self._design(accounts, start) for start, _ in self._ranked(accounts)[:_OFFERED])
        return [{"points": self._plan.problem.whole(design).tolist()} for design in designs]

    def headline(self, result: Json) -> Json:
        return {key: result[key] for key in ("criterion", "best", "median", "starts")}

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        for rank, (start, last) in enumerate(self._ranked(accounts), 1):
            yield {
                "rank": rank,
                "start": start,
                "criterion": result["criterion"],
                "value": finite(last),
            }

    @staticmethod
    def present(result: Json) -> list[Block]:
        if not result["starts"]:
            return ["No start has finished yet."]
        name, design = result["criterion"], counted(result["points"], "point")
        design = f"{'Latin' if result['latin'] else 'free'} design of {design}"
        if result["undefined"]:
            remedy = "; raise theta" * CRITERIA[name].needs_matrix
            return [f"The {design} has no {name}: {result['undefined']}{remedy}."]
        row = [
            result[key] for key in ("starts", "iterations", "best", "median", "worst", "at_best")
        ]
        return [
            f"The best {design} has {name} = {result['best']:.6g}, from seed {result['seed']}.",
            Listing(["starts", "iterations", "best", "median", "worst", "at the best"], [row]),
        ]
