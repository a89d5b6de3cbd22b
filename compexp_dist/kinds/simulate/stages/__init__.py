"""A `simulate` case: its first design, its simulator, and its batches."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from compexp_dist.designs.domain import Domain
from compexp_dist.designs.orthogonal.sampling import sampled
from compexp_dist.designs.region import Region
from compexp_dist.engine.stage import Stage, piece, pieces
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.optimize.settings import (
    FittingDesignSettings,
    Start,
    with_default_criterion,
)
from compexp_dist.kinds.optimize.stages import OptimizeCase
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.kinds.simulate.stages.checks import check_given, checked_rounding
from compexp_dist.kinds.simulate.stages.points import GivenPoints, NextPoints, SearchedPoints
from compexp_dist.kinds.simulate.stages.runs import SimulationStage
from compexp_dist.kinds.simulate.stages.simulator import runner_of
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.arrays import array_of
from compexp_dist.settings.constraints import checked_region, constrained, functions_of
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.execution.formats import Rounding
from compexp_dist.simulators.execution.runner import Program, Runner
from compexp_dist.simulators.execution.templates import Template, filled
from compexp_dist.space import Space

log = logging.getLogger("compexp")

MAX_RUNS = 100_000
_PREVIEW_SECONDS, _PREVIEW_CHARACTERS = 30.0, 100_000
# These keys change no run that is done, so a store's may be changed.
_FREE_KEYS = (
    "timeout",
    "retries",
    "stop_after",
    "cores",
    "max_concurrent",
    "folder",
    "keep_folders",
    "infer_faults",
)


@dataclass(frozen=True, eq=False)
class SimulateCase(Case[SimulateSettings]):
    runner: Runner | None = None
    folder: Path | None = None
    rounding: Rounding | None = None  # What a program's formats do to the values.

    kind, schema = "simulate", SimulateSettings
    progress_keys, is_read_in_part = ("goal", "budget"), True

    @classmethod
    def resolve(cls, settings: SimulateSettings, folder: JobFolder) -> Self:
        case = cls(settings, folder.digests(functions_of(settings.constraints)), folder.functions)
        if settings.constraints:
            checked_region(Domain(case.space), "constraints")
        with prefixed("design: "):
            case.inputs["design"] = case._resolved_design(folder)
        design_size = case.batch_sizes[0]
        if settings.budget and settings.budget < design_size:
            raise InputError(
                f"budget = {settings.budget} is less than the design's {design_size} runs; "
                "raise it, or lower design.points"
            )
        runner, digests = runner_of(settings, case.space, folder)
        rounding = checked_rounding(runner, case.space) if isinstance(runner, Program) else None
        if rounding and not case._chooses_design:
            check_given(rounding, np.array(case.inputs["design"]["points"]))
        root = folder.path / Path(settings.folder).expanduser() if settings.folder else None
        inputs = case.inputs | digests
        return replace(case, inputs=inputs, runner=runner, folder=root, rounding=rounding)

    def _resolved_design(self, folder: JobFolder) -> Json:
        """The design's `points`, or else the `settings` and `inputs` of the search for it."""
        design = self.settings.design
        if design.keys() & {"file", "store", "data"}:
            values = self._given_values(Start.model_validate(design), folder)
            self._warn_of_broken_constraint(values)
            return {"points": values.tolist()}
        shared = {
            key: value
            for key, value in self.settings.dumped().items()
            if key in ("seed", "factors", "mixture", "constraints")
        }
        keys = FittingDesignSettings.model_validate(with_default_criterion(shared | design))
        if keys.points > MAX_RUNS:
            raise InputError(f"points = {keys.points} is above the {MAX_RUNS:,} runs of one job")
        search = OptimizeCase.resolve(keys, folder)
        return {"settings": search.settings.dumped(), "inputs": search.inputs}

    def _given_values(self, keys: Start, folder: JobFolder) -> FloatArray:
        space = self.space
        if keys.store is None:
            return keys.values_in(folder, space, MAX_RUNS)
        best = keys.designs(folder, space)[0]
        if "points" in best:
            return space.from_unit(np.array(best["points"]))
        array = array_of(best, len(space))
        return space.from_unit(sampled(array.runs(0), array.spec.levels, "ends", False, 0, space))

    def _warn_of_broken_constraint(self, values: FloatArray) -> None:
        if not self.space.is_constrained:
            return
        is_allowed = Region(Domain(self.space)).allowed(self.space.to_unit(values))
        if not is_allowed.all():
            run = is_allowed.argmin() + 1
            log.warning("run %d of the design breaks a constraint, and is run all the same", run)

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        if key in _FREE_KEYS:
            return True
        if then is None:
            return key in ("goal", "budget", "batch")
        return key == "budget" and now is not None and now > then

    def resumed(self, settings: SimulateSettings, folder: JobFolder) -> Self:
        """The store has settled the search for its design, whatever the defaults are now."""
        case = self.resolve(settings, folder)
        if not (self._search and case._search):
            return case
        # What the search refers to is read afresh, so that a change of it is noticed.
        inputs = self._search.with_settled_sampling(case._search.inputs)
        design = {"settings": self.inputs["design"]["settings"], "inputs": inputs}
        return replace(case, inputs=case.inputs | {"design": design})

    @cached_property
    def space(self) -> Space:
        settings = self.settings
        space = space_of(settings.factors, settings.mixture)
        return constrained(space, settings.constraints, self.functions)

    @cached_property
    def _search(self) -> OptimizeCase | None:
        """The search for the design, unless the job gives its runs."""
        design = self.inputs["design"]
        if "points" in design:
            return None
        settings = FittingDesignSettings.model_validate(design["settings"])
        return OptimizeCase(settings, design["inputs"], self.functions)

    @property
    def sampling(self) -> Json:
        return self._search.sampling if self._search else {}

    @property
    def batch_sizes(self) -> list[int]:
        """How many runs each batch has. The first is the design."""
        search = self._search
        first = search.settings.points if search else len(self.inputs["design"]["points"])
        later_runs = (self.settings.budget or first) - first
        size = self.settings.batch or 1
        return [first, *(len(piece(later_runs, size, i)) for i in range(pieces(later_runs, size)))]

    @property
    def is_random(self) -> bool:
        return bool(self._search or self.settings.goal)

    @property
    def files(self) -> list[str]:
        settings = self.settings
        files = [*settings.files, *settings.templates.values()]
        design_file = settings.design.get("file")
        return [design_file, *files] if design_file else files

    def lay_out(self, shard_seconds: float) -> Json:
        layout = self._search.lay_out(min(shard_seconds, 1.0)) if self._search else {}
        return layout | {"first_rounded_batch": 0}

    @property
    def _chooses_design(self) -> bool:
        """Whether its first points are compexp's, and not those of the user's table."""
        return not self.settings.design.keys() & {"file", "data"}

    def _rounded(self, batch: int, layout: Json) -> Callable[[FloatArray], FloatArray]:
        rounding = self.rounding or Rounding(Space(self.space.factors, mixture=self.space.mixture))
        if batch < layout["first_rounded_batch"]:
            return partial(replace(rounding, fields=()).applied, is_chosen=False)
        return partial(rounding.applied, is_chosen=batch > 0 or self._chooses_design)

    def _design_stages(self, layout: Json) -> list[Stage]:
        size, rounded = self.batch_sizes[0], self._rounded(0, layout)
        if not self._search:
            values = np.array(self.inputs["design"]["points"])
            return [GivenPoints(self.space, size, rounded, values)]
        starts = self._search.starts(layout)
        return [*starts.constructions, starts, SearchedPoints(self.space, size, rounded, starts)]

    def _next_points(self, batch: int, design_size: int, layout: Json) -> NextPoints:
        """Even a short last batch is chosen whole, so that a larger budget goes on with it."""
        goal, size = self.settings.goal, self.settings.batch
        assert goal
        assert size
        return NextPoints(
            self.space,
            size,
            self._rounded(batch, layout),
            batch=batch,
            design_size=design_size,
            output_names=list(self.settings.outputs),
            response=goal.output,
            goal=goal.aim,
            seed=self.seed,
        )

    def stages(self, layout: Json) -> list[Stage]:
        layout = layout or self.lay_out(0)
        stages, sizes = self._design_stages(layout), self.batch_sizes
        settings = self.settings.model_copy(update={"design": {}})
        space = Space(self.space.factors)
        earlier_runs = 0
        for batch, size in enumerate(sizes):
            if batch > 0:
                stages.append(self._next_points(batch, sizes[0], layout))
            stages.append(
                SimulationStage(
                    settings, space, self.runner, self.folder, batch, earlier_runs, size
                )
            )
            earlier_runs += size
        return stages

    def size(self) -> dict[str, int]:
        return {"runs": sum(self.batch_sizes), "batches": len(self.batch_sizes)}

    def preview(self) -> Json:
        """The first run. If its design takes long to find, a point like it."""
        from compexp_dist.engine.runtime.completion import last_shard_of  # Dask is slow to load.

        layout = self.lay_out(0)
        stages = self._design_stages(layout)
        is_example = sum(stage.seconds for stage in stages) >= _PREVIEW_SECONDS
        if is_example:
            example = self.space.from_unit(Region(Domain(self.space)).places[:1])
            values = self._rounded(0, layout)(example)
        else:
            values = last_shard_of(stages)["points"][0, :1]
        point = dict(zip(self.space.names, self.space.labelled_rows(values)[0], strict=True))
        run: Json = {"point": point, "is_example": is_example}
        runner = self.runner
        files = [file.name for file in runner.bundle.files] if runner else []
        if isinstance(runner, Program):
            run["command"] = runner.arguments(point)
            run["templates"] = {
                template.name: _filled_start(template, point)
                for template in runner.read_templates()
            }
            files = [name for name in files if name not in runner.templates]
        return {"first_run": run | {"files": files}}


def _filled_start(template: Template, point: Json) -> str:
    text = filled(template.text, point)[:_PREVIEW_CHARACTERS]
    return text.encode(errors="replace").decode()
