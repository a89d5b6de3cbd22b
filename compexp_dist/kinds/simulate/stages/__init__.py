"""A `simulate` case: its earlier runs, its first design and its simulator."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any, Self

import numpy as np

from compexp_dist.acquisition.goals import Goal
from compexp_dist.criteria.catalogue import MAX_MATRIX_POINTS
from compexp_dist.dataset import Dataset
from compexp_dist.dataset.scope import Scope
from compexp_dist.designs.domain import Domain
from compexp_dist.designs.region import Region
from compexp_dist.engine.stage import CostlyStage, Stage, piece, pieces
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case, without_labels
from compexp_dist.kinds.optimize.settings import FittingDesignSettings
from compexp_dist.kinds.optimize.stages import OptimizeCase
from compexp_dist.kinds.simulate.earlier import EarlierRuns
from compexp_dist.kinds.simulate.settings import RUNS_PER_FACTOR, SimulateSettings
from compexp_dist.kinds.simulate.sources import Study
from compexp_dist.kinds.simulate.stages import advice
from compexp_dist.kinds.simulate.stages.checks import check_given, checked_rounding, warn_of_unused
from compexp_dist.kinds.simulate.stages.first_design import resolved_design
from compexp_dist.kinds.simulate.stages.pipeline import Pipeline
from compexp_dist.kinds.simulate.stages.preview import preview_of
from compexp_dist.kinds.simulate.stages.runs import OVERHEAD_SECONDS
from compexp_dist.kinds.simulate.stages.simulator import runner_of
from compexp_dist.kinds.simulate.start_from import SourceReader
from compexp_dist.settings.constraints import checked_region, constrained, functions_of
from compexp_dist.settings.factors import space_of
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.execution.formats import Rounding
from compexp_dist.simulators.execution.outputs import Outputs
from compexp_dist.simulators.execution.program_runner import Program
from compexp_dist.simulators.execution.runner import Runner
from compexp_dist.space import Space

_PREVIEW_SECONDS = 30.0
_POINTS_PER_SHARD = 4096
# These keys change no run that is done, so a store's may be changed.
_FREE_KEYS = (
    *("outputs", "keep", "keep_megabytes", "timeout", "retries", "stop_after"),
    *("cores", "max_concurrent", "folder", "keep_folders", "infer_faults", "precision"),
)
_SIMULATOR_KEYS = ("function", "command", "commands", "stdin", "env")
_NO_DIGESTS = ("design", "earlier", "used")  # Every other key of the inputs is one.


@dataclass(frozen=True, eq=False)
class SimulateCase(Case[SimulateSettings]):
    """Besides digests, its inputs have the `design`, any `earlier` runs, and the constants and
    derived values that are `used` by the simulator.

    Its layout says whether the `runs` are stored as "records", or as "chunks" in format 1,
    whether the store has `had_other_outputs`, and whether a search `ends_with_estimate`.
    """

    runner: Runner | None = None
    job_folder: Path | None = None
    rounding: Rounding | None = None  # What a program's formats do to the values.

    kind, schema = "simulate", SimulateSettings
    progress_keys, free_inputs, is_read_in_part = ("goal", "budget"), ("earlier", "used"), True

    # From the keys to a case

    @classmethod
    def resolve(cls, settings: SimulateSettings, folder: JobFolder) -> Self:
        return cls._with_simulator(settings, folder)._with_runs(folder, stored=None)

    def resumed(self, settings: SimulateSettings, folder: JobFolder) -> Self:
        """The store has settled its earlier runs, and the search for its design."""
        has_default_design = "design" not in settings.model_fields_set
        if (
            has_default_design
            and settings.design
            and self.settings.design == {"points": RUNS_PER_FACTOR * len(self.space)}
        ):
            # The store may have begun without the goal, whose default design is smaller.
            settings = settings.model_copy(update={"design": self.settings.design})
        case = self._with_simulator(settings, folder)
        taken_inputs = set(self.inputs.get("earlier", {}).get("inputs", ()))
        needed_inputs = {*case.space.names, *case.scope.held}
        has_them = self.settings.start_from == settings.start_from and needed_inputs <= taken_inputs
        case = case._with_runs(folder, self if has_them else None)
        if not (self.search and case.search):
            return case
        # What the search refers to is read afresh, so that a change of it is noticed.
        inputs = self.search.with_settled_sampling(case.search.inputs)
        design = {"settings": self.inputs["design"]["settings"], "inputs": inputs}
        return replace(case, inputs=case.inputs | {"design": design})

    @classmethod
    def _with_simulator(cls, settings: SimulateSettings, folder: JobFolder) -> Self:
        case = cls(settings, folder.digests(functions_of(settings.constraints)), folder.functions)
        if settings.constraints:
            checked_region(Domain(case.space), "constraints")
        runner, digests = runner_of(settings, case.space, folder)
        rounding = checked_rounding(runner, case.space) if isinstance(runner, Program) else None
        warn_of_unused(runner)
        inputs = case.inputs | digests
        if used := settings.variables.with_sources(runner.used):
            inputs["used"] = [name for name in settings.variables.names if name in used]
        return replace(
            case, inputs=inputs, runner=runner, job_folder=folder.path, rounding=rounding
        )

    def _with_runs(self, folder: JobFolder, stored: "SimulateCase | None") -> Self:
        """The case with its earlier runs, which a `stored` one may have taken, and its design."""
        settings, case = self.settings, self
        if settings.start_from:
            study = Study(self.scope, self.outputs, settings.units, self.simulator)
            reader = SourceReader(study, folder)
            with prefixed("start_from: "):
                if stored:
                    earlier = reader.refreshed(stored.earlier, stored.outputs, settings.start_from)
                else:
                    earlier = reader.gather(settings.start_from)
                case = replace(self, inputs=self.inputs | {"earlier": earlier.as_json()})
                made = case.earlier_dataset.in_scope().points
                case.inputs["earlier"]["forbidden"] = case._rows_that_break_constraints()
        else:
            made = np.empty((0, len(self.space)))
        with prefixed("design: "):
            rounded = partial(self.effective_rounding.applied, is_chosen=self.chooses_design)
            design = resolved_design(settings, self.space, folder, made, rounded)
        case = replace(case, inputs=case.inputs | {"design": design})
        case._check_size()
        if self.rounding and design.get("points") and not self.chooses_design:
            check_given(self.rounding, np.array(design["points"]))
        return case

    def _rows_that_break_constraints(self) -> list[int]:
        """The manifest lists these earlier runs, since a store cannot call a constraint's code."""
        rows = np.flatnonzero(self.earlier_dataset.is_in_scope)
        if not self.space.is_constrained or not len(rows):
            return []
        is_allowed = Region(Domain(self.space)).allowed(self.earlier_dataset.in_scope().points)
        return list(rows[~is_allowed].tolist())

    def _check_size(self) -> None:
        budget, design_size = self.settings.budget, self.batch_sizes[0]
        if budget and budget < design_size:
            raise InputError(
                f"budget = {budget} is less than the design's {design_size} runs; "
                "raise it, or lower design.points"
            )
        if budget and budget + self.reused > MAX_MATRIX_POINTS:
            raise InputError(
                f"a goal can learn from {MAX_MATRIX_POINTS:,} runs, and budget = {budget} with the "
                f"{self.reused:,} of start_from is more"
            )

    # Whether a store is this case's

    def identity(self) -> Json:
        """A constant that only an output's formula uses may change, as that formula may.

        So may limits, while they steer no search.
        """
        keys = {key: value for key, value in super().identity().items() if key not in _FREE_KEYS}
        used = self.inputs.get("used", ())
        for table in ("constants", "derived"):
            keys[table] = {name: keys[table][name] for name in sorted(keys[table]) if name in used}
        limits = keys.pop("limits", {})
        if self.goal.heeds_limits:
            keys["limits"] = dict(sorted(limits.items()))
        if self.settings.goal:
            keys["overlap"] = self.settings.overlap or 0
        else:
            keys.pop("overlap", None)
        return keys | {"env": dict(sorted(keys["env"].items()))}

    @classmethod
    def extends(cls, key: str, now: Any, then: Any) -> bool:
        if then is None:
            return key in ("goal", "limits", "budget", "batch", "overlap")
        return key == "budget" and now is not None and now > then

    def extended_layout(self, stored: Self, layout: Json) -> Json:
        """Chunks have room only for the outputs that they were made for."""
        if self.settings.budget != stored.settings.budget:
            layout = layout | {"ends_with_estimate": True}
        if self.definitions != stored.definitions:
            return layout | {"runs": "records", "had_other_outputs": True}
        return layout | {"runs": "records"} if self.settings.keep else layout

    @property
    def source_stores(self) -> list[str | Path]:
        assert self.job_folder
        locations = (keys.store_location(self.job_folder) for keys in self.settings.start_from)
        return [location for location in locations if location]

    def start_from_line(self, location: str | Path) -> str:
        assert self.job_folder
        return advice.start_from_line(self.settings, self.job_folder, location)

    def counts_after(self, earlier_runs: int) -> str | None:
        return advice.counts_with(self.settings, max(earlier_runs - self.reused, 0))

    # What it is

    @cached_property
    def space(self) -> Space:
        settings = self.settings
        space = space_of(settings.factors, settings.mixture, settings.correlations)
        return constrained(space, settings.constraints, self.functions)

    @cached_property
    def goal(self) -> Goal:
        return self.settings.wanted

    @cached_property
    def scope(self) -> Scope:
        """The factors, and the constants that the simulator gets or earlier runs have varied."""
        names = {*self.inputs.get("used", ()), *self.inputs.get("earlier", {}).get("inputs", ())}
        held = {name: value for name, value in self.settings.constants.items() if name in names}
        return Scope(self.space, held)

    @cached_property
    def outputs(self) -> Outputs:
        return self.settings.output_definitions

    @property
    def definitions(self) -> Json:
        """All that the outputs' values depend on in the job."""
        keys = self.settings.dumped()
        definitions = [[name, without_labels(output)] for name, output in keys["outputs"].items()]
        if not self.outputs.formulas:
            return {"outputs": definitions}
        return {"outputs": definitions, "constants": keys["constants"], "derived": keys["derived"]}

    @property
    def simulator(self) -> Json:
        """The keys and the digests that say what its simulator is."""
        keys = self.settings.dumped()
        others = {*_NO_DIGESTS, *functions_of(self.settings.constraints)}
        digests = {key: value for key, value in self.inputs.items() if value and key not in others}
        return {key: keys.get(key) for key in _SIMULATOR_KEYS} | digests

    @cached_property
    def earlier(self) -> EarlierRuns:
        return EarlierRuns.of_json(self.inputs["earlier"]) if self.reused else EarlierRuns()

    @property
    def reused(self) -> int:
        return len(self.inputs["earlier"]["number"]) if "earlier" in self.inputs else 0

    @cached_property
    def earlier_dataset(self) -> Dataset:
        return self.earlier.dataset(self.scope, self.outputs)

    @property
    def earlier_numbers(self) -> Dataset:
        """The earlier runs without their curves."""
        return self.earlier_dataset.with_output(*self.outputs.numbers)

    @cached_property
    def search(self) -> OptimizeCase | None:
        """The search for the design, unless the job gives its runs."""
        design = self.inputs["design"]
        if "points" in design:
            return None
        settings = FittingDesignSettings.model_validate(design["settings"])
        return OptimizeCase(settings, design["inputs"], self.functions)

    @property
    def sampling(self) -> Json:
        return self.search.sampling if self.search else {}

    @property
    def batch_sizes(self) -> list[int]:
        """How many runs each batch has. The first is the design, which may have none."""
        search = self.search
        first = search.settings.points if search else len(self.inputs["design"]["points"])
        later_runs = (self.settings.budget or first) - first
        size = self.settings.batch or 1
        return [first, *(len(piece(later_runs, size, i)) for i in range(pieces(later_runs, size)))]

    @property
    def is_random(self) -> bool:
        return bool(self.search or self.settings.goal)

    @property
    def files(self) -> list[str]:
        settings = self.settings
        tables = [settings.design.get("file"), *(keys.file for keys in settings.start_from)]
        return [*filter(None, tables), *settings.files, *settings.templates.values()]

    # Its stages

    def lay_out(self, shard_seconds: float) -> Json:
        layout = self.search.lay_out(min(shard_seconds, 1.0)) if self.search else {}
        points_per_shard = min(self.batch_sizes[0], _POINTS_PER_SHARD)
        if self.settings.goal:
            layout |= {"ends_with_estimate": True}
        return layout | {"first_rounded_batch": 0, "runs": "records", "points": points_per_shard}

    @property
    def chooses_design(self) -> bool:
        """Whether its first points are compexp's, and not those of the user's table."""
        return not self.settings.design.keys() & {"file", "data"}

    @property
    def effective_rounding(self) -> Rounding:
        return self.rounding or Rounding(Space(self.space.factors, mixture=self.space.mixture))

    def stages(self, layout: Json) -> list[Stage]:
        return Pipeline(self, layout or self.lay_out(0)).stages()

    # What `plan` shows

    def seconds(self) -> float:
        """Nothing is known of the simulator, so this is the time of all else."""
        return sum(
            stage.shards * OVERHEAD_SECONDS if isinstance(stage, CostlyStage) else stage.seconds
            for stage in self.stages({})
        )

    def size(self) -> dict[str, int]:
        size = {"runs": sum(self.batch_sizes), "batches": sum(map(bool, self.batch_sizes))}
        return size | {"reused": self.reused} if self.reused else size

    def preview(self) -> Json:
        """The first run. If its point takes long to find, one like it."""
        from compexp_dist.engine.runtime.completion import last_shard_of  # Dask is slow to load.

        assert self.runner
        layout = self.lay_out(0) | {"points": self.batch_sizes[0]}
        pipeline = Pipeline(self, layout)
        stages = pipeline.point_stages(pipeline.batches[0]) if layout["points"] else []
        is_example = not stages or sum(stage.seconds for stage in stages) >= _PREVIEW_SECONDS
        values = (
            np.empty((0, len(self.space))) if is_example else last_shard_of(stages)["points"][0]
        )
        values = values[np.isfinite(values).all(axis=1)][:1]
        if not len(values):
            example = self.space.from_unit(Region(Domain(self.space)).places[:1])
            values, is_example = pipeline.rounded(0)(example), True
        run = preview_of(self.runner, pipeline.reader.point_of(values))
        return {"first_run": run | {"is_example": is_example, "units": self.settings.units}}
