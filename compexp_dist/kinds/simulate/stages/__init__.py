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
from compexp_dist.engine.stage import Stage, in_memory, pieces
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
from compexp_dist.kinds.simulate.stages.shards import FirstPoints, NextPoints, SimulationStage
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
# These change no run that is done.
_FREE = (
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
    rounding: Rounding | None = None  # By a program's formats.

    kind, schema = "simulate", SimulateSettings
    progress_keys, is_read_in_part = ("goal", "budget"), True

    @classmethod
    def resolve(cls, settings: SimulateSettings, folder: JobFolder) -> Self:
        case = cls(settings, folder.digests(functions_of(settings.constraints)), folder.functions)
        if settings.constraints:
            checked_region(Domain(case.space), "constraints")
        with prefixed("design: "):
            case.inputs["design"] = case._resolved_design(folder)
        if (budget := settings.budget) and budget < case.sizes[0]:
            raise InputError(
                f"budget = {budget} is less than the design's {case.sizes[0]} runs; "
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
        s = self.settings
        if s.design.keys() & {"file", "store", "data"}:
            points = self._given(Start.model_validate(s.design), folder)
            if self.space.is_constrained:
                allowed = Region(Domain(self.space)).allowed(self.space.to_unit(points))
                for row in np.flatnonzero(~allowed)[:1]:
                    log.warning(
                        "run %d of the design breaks a constraint, and is run all the same", row + 1
                    )
            return {"points": points.tolist()}
        shared = {
            k: v
            for k, v in s.dumped().items()
            if k in ("seed", "factors", "mixture", "constraints")
        }
        keys = FittingDesignSettings.model_validate(with_default_criterion(shared | s.design))
        if keys.points > MAX_RUNS:
            raise InputError(f"points = {keys.points} is above the {MAX_RUNS:,} runs of one job")
        search = OptimizeCase.resolve(keys, folder)
        return {"settings": search.settings.dumped(), "inputs": search.inputs}

    def _given(self, keys: Start, folder: JobFolder) -> FloatArray:
        if keys.store is None:
            return keys.values_in(folder, self.space, MAX_RUNS)
        best, space = keys.designs(folder, self.space)[0], self.space
        if "points" in best:
            return space.from_unit(np.array(best["points"]))
        array = array_of(best, len(space))
        return space.from_unit(sampled(array.runs(0), array.spec.levels, "ends", False, 0, space))

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        is_added = key in ("goal", "budget", "batch") and then is None
        return key in _FREE or is_added or (key == "budget" and now is not None and now > then)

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
        s = self.settings
        return constrained(space_of(s.factors, s.mixture), s.constraints, self.functions)

    @cached_property
    def _search(self) -> OptimizeCase | None:
        if "points" in (design := self.inputs["design"]):
            return None
        settings = FittingDesignSettings.model_validate(design["settings"])
        return OptimizeCase(settings, design["inputs"], self.functions)

    @property
    def sampling(self) -> Json:
        return self._search.sampling if self._search else {}

    @property
    def sizes(self) -> list[int]:
        """Of the batches. The first is the design."""
        s, search = self.settings, self._search
        first = search.settings.points if search else len(self.inputs["design"]["points"])
        left, batch = (s.budget or first) - first, s.batch or 1
        return [first, *(min(batch, left - i * batch) for i in range(pieces(left, batch)))]

    @property
    def is_random(self) -> bool:
        return bool(self._search or self.settings.goal)

    @property
    def files(self) -> list[str]:
        s = self.settings
        return [*filter(None, [s.design.get("file")]), *s.files, *s.templates.values()]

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
        first = partial(FirstPoints, self.space, self.sizes[0], self._rounded(0, layout))
        if not self._search:
            return [first(np.array(self.inputs["design"]["points"]))]
        starts = self._search.starts(layout)
        return [*starts.constructions, starts, first(starts)]

    def stages(self, layout: Json) -> list[Stage]:
        layout = layout or self.lay_out(0)
        s, stages, sizes = self.settings, self._design_stages(layout), self.sizes
        brief, factors = s.model_copy(update={"design": {}}), Space(self.space.factors)
        earlier = 0
        for number, size in enumerate(sizes):
            if number and s.goal and s.batch:
                # Even a short last batch is chosen whole, so that a larger budget goes on with it.
                stages.append(
                    NextPoints(
                        self.space,
                        s.batch,
                        self._rounded(number, layout),
                        number=number,
                        design_size=sizes[0],
                        output=list(s.outputs).index(s.goal.output),
                        goal=s.goal.aim,
                        seed=self.seed,
                    )
                )
            stages.append(
                SimulationStage(brief, factors, self.runner, self.folder, number, earlier, size)
            )
            earlier += size
        return stages

    def size(self) -> dict[str, int]:
        return {"runs": sum(self.sizes), "batches": len(self.sizes)}

    def preview(self) -> Json:
        """The first run. If its design takes long to find, a point like it."""
        layout = self.lay_out(0)
        stages = self._design_stages(layout)
        if is_first := sum(stage.seconds for stage in stages) < _PREVIEW_SECONDS:
            values = in_memory(stages)[FirstPoints.name, (0,)]["points"][0, :1]
        else:
            example = self.space.from_unit(Region(Domain(self.space)).places[:1])
            values = self._rounded(0, layout)(example)
        point = dict(zip(self.space.names, self.space.labelled_rows(values)[0], strict=True))
        run: Json = {"point": point, "is_example": not is_first}
        names = [file.name for file in self.runner.bundle.files] if self.runner else []
        if isinstance(program := self.runner, Program):
            run["command"] = program.arguments(point)
            run["templates"] = {t.name: _shown(t, point) for t in program.read_templates()}
            names = [name for name in names if name not in program.templates]
        return {"first_run": run | {"files": names}}


def _shown(template: Template, point: Json) -> str:
    text = filled(template.text, point)[:_PREVIEW_CHARACTERS]
    return text.encode(errors="replace").decode()
