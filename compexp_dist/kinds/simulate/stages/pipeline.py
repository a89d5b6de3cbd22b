"""The stages of a `simulate` case, in order: points and runs for each batch, then the tables."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from compexp_dist.engine.stage import Stage
from compexp_dist.json_values import Json
from compexp_dist.kinds.simulate.stages.choosing import Estimation, NextPoints
from compexp_dist.kinds.simulate.stages.chunked_runs import ChunkedSimulationStage, ChunkReader
from compexp_dist.kinds.simulate.stages.curves import CurveTable
from compexp_dist.kinds.simulate.stages.points import (
    GivenPoints,
    Rounded,
    SearchedPoints,
)
from compexp_dist.kinds.simulate.stages.probability import (
    Assessment,
    ProbabilityCheck,
    assessed_batches,
    sampling_precision,
)
from compexp_dist.kinds.simulate.stages.runs import (
    Batch,
    RunReader,
    SimulationStage,
)
from compexp_dist.kinds.simulate.stages.tables import EarlierTable, RunTable
from compexp_dist.space import Space

if TYPE_CHECKING:
    from compexp_dist.kinds.simulate.stages import SimulateCase


@dataclass(frozen=True, eq=False)
class Pipeline:
    case: "SimulateCase"
    layout: Json

    @cached_property
    def batches(self) -> list[Batch]:
        """The batches that have runs."""
        case, batches, own_before = self.case, [], 0
        for number, count in enumerate(case.batch_sizes):
            points_per_shard = case.settings.batch if number else self.layout["points"]
            if count:
                batches.append(Batch(number, count, own_before, case.reused, points_per_shard or 1))
            own_before += count
        return batches

    @property
    def _has_records(self) -> bool:
        return bool(self.layout["runs"] == "records")

    @cached_property
    def reader(self) -> RunReader:
        reader_type = RunReader if self._has_records else ChunkReader
        return reader_type(Space(self.case.space.factors), self.case.outputs)

    @cached_property
    def table(self) -> RunTable:
        return RunTable(self.reader, self.batches, self.case.definitions)

    @cached_property
    def curve_tables(self) -> list[CurveTable]:
        outputs, tables = self.case.outputs, []
        rows = self.case.earlier.rows(outputs) if outputs.curves else []
        for name in outputs.curves:
            earlier = [row.curves.get(name) for row in rows]
            tables.append(CurveTable(self.reader, self.batches, name, earlier, self.table.version))
        return tables

    def rounded(self, batch: int) -> Rounded:
        rounding = self.case.effective_rounding
        if batch < self.layout["first_rounded_batch"]:
            return partial(replace(rounding, fields=()).applied, is_chosen=False)
        return partial(rounding.applied, is_chosen=batch > 0 or self.case.chooses_design)

    def _modelling(self, number: int) -> dict[str, Any]:
        """The arguments of a stage that models the runs before the batch of this number."""
        case = self.case
        goal = case.goal if case.goal.heeds_limits else replace(case.goal, limits=())
        return {
            "space": case.space,
            "goal": goal,
            "batches": self.batches,
            "earlier": case.earlier_dataset.with_output(*goal.outputs) if case.reused else None,
            "reader": self.reader,
            "rounded": self.rounded(number),
            "is_rounding_coarse": case.effective_rounding.is_coarse,
            "seed": case.seed,
        }

    def point_stages(self, batch: Batch) -> list[Stage]:
        """The stages that give one of the batches its points."""
        case = self.case
        if batch.number:
            stage = NextPoints(
                **self._modelling(batch.number),
                batch=batch,
                overlap=case.settings.overlap or 0,
                has_records=self._has_records,
            )
            return [stage]
        rounded = self.rounded(batch.number)
        if not case.search:
            values = np.array(case.inputs["design"]["points"])
            return [GivenPoints(case.space, batch, rounded, values)]
        starts = case.search.starts(self.layout)
        return [*starts.constructions, starts, SearchedPoints(starts.space, batch, rounded, starts)]

    def _probability_stages(self) -> dict[int, list[Stage]]:
        """The stages that follow each batch's runs, by its number."""
        case, wanted = self.case, self.case.settings.precision
        if not case.goal.seeks_probability:
            return {}
        factors = len(case.earlier_dataset.space if case.reused else case.space)
        stages: dict[int, list[Stage]] = {}
        earlier = None
        for batch in assessed_batches(self.batches):
            is_last = batch is self.batches[-1]
            assessment = Assessment(
                **self._modelling(batch.number),
                batch=batch,
                factors=factors,
                precision=sampling_precision(wanted, is_last),
                outputs_version=self.table.version,
            )
            stages[batch.number] = [assessment]
            if wanted and earlier and not is_last:
                stages[batch.number].append(ProbabilityCheck(earlier, assessment, wanted))
            if batch.number:  # The design alone has not looked for failures yet.
                earlier = assessment
        return stages

    def _run_stages(self) -> list[Stage]:
        case = self.case
        stage_type = SimulationStage if self._has_records else ChunkedSimulationStage
        settings = case.settings.model_copy(update={"design": {}, "start_from": []})
        folder = None
        if case.job_folder and settings.folder:
            folder = case.job_folder / Path(settings.folder).expanduser()
        has_changed = self.layout.get("had_other_outputs", False)

        stages: list[Stage] = []
        after_runs = self._probability_stages()
        for batch in self.batches:
            stages += self.point_stages(batch)
            stages.append(
                stage_type(settings, self.reader, case.runner, folder, batch, has_changed)
            )
            stages += after_runs.get(batch.number, [])
        return stages

    def stages(self) -> list[Stage]:
        case, stages = self.case, self._run_stages()
        if case.reused:
            sources, numbers = case.earlier.source_names(), case.earlier.numbers()
            stages.insert(0, EarlierTable(case.earlier_numbers, sources, numbers))
        if self.batches and self._has_records:
            stages += [self.table, *self.curve_tables]
        if self.batches and case.goal.seeks_optimum and self.layout.get("ends_with_estimate"):
            arguments = self._modelling(self.batches[-1].number + 1)
            stages.append(Estimation(**arguments, outputs_version=self.table.version))
        return stages
