"""A case of a model: the stages of its predictor's search, and then one that holds the model."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from compexp_dist.dataset import Dataset
from compexp_dist.engine.given_stage import GivenStage, describe_stage
from compexp_dist.engine.stage import Index, Need, Output, Stage, Values
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.model.arrays import (
    GRID,
    arrays_of_runs,
    describe_arrays,
    digest_of,
    notes_array,
    outputs_of,
)
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.predictors import predictor_of
from compexp_dist.kinds.model.predictors.base import Predictor
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.summary import arrays_to_store
from compexp_dist.space import Space


@dataclass(frozen=True, eq=False)
class ModelCase(Case[ModelSettings]):
    """The `inputs` are a `Description`, and the layout describes the stages.

    A case that is to be fitted has a `dataset`, and one that is to be saved has `arrays`.
    """

    dataset: Dataset | None = None  # With the runs that failed.

    kind, schema, revision = "model", ModelSettings, 2
    resume_advice = "resume it with the same `compexp fit`"

    @classmethod
    def to_fit(cls, settings: ModelSettings, description: Description, dataset: Dataset) -> Self:
        runs = arrays_of_runs(dataset)
        digest = digest_of(runs | {"numbers": dataset.origin.numbers})  # Warnings name the runs.
        return cls(settings, description.record | {"digest": digest}, dataset=dataset)

    @classmethod
    def to_save(cls, model: FittedModel) -> Self:
        arrays = arrays_to_store(model, model.notes)
        return cls(model.settings, model.description.record, arrays=arrays)

    @cached_property
    def description(self) -> Description:
        return Description(self.inputs)

    @property
    def space(self) -> Space:
        return self.description.space

    @property
    def files(self) -> list[str]:
        return [self.description.table]

    def lay_out(self, shard_seconds: float) -> Json:
        if self.dataset is None:
            return {"stages": [describe_arrays(Fit.name, self.arrays)]}
        stages = self.stages({})
        return {"stages": [describe_stage(s.name, s.grid, s.outputs) for s in stages]}

    def stages(self, layout: Json) -> list[Stage]:
        if self.dataset is None:
            return [GivenStage(description, self.arrays) for description in layout["stages"]]
        fit = Fit(self.settings, self.description, self.dataset.answered(), self.dataset.failed())
        return [*fit.predictor.search_stages(fit.dataset), fit]


@dataclass(frozen=True, eq=False)
class Fit(Stage):
    """Makes the model from what the search has found, and checks it against its runs."""

    settings: ModelSettings
    description: Description
    dataset: Dataset
    failed: Dataset

    name, holds_interpreter = "runs", True

    @property
    def predictor(self) -> Predictor[Any]:
        return predictor_of(self.settings, self.dataset.responses)

    @property
    def grid(self) -> Mapping[str, int]:
        return GRID

    @property
    def seconds(self) -> float:
        return self.predictor.check_seconds(self.dataset)

    @cached_property
    def outputs(self) -> Mapping[str, Output]:
        shapes = {name: array.shape for name, array in self._arrays_of_runs().items()}
        shapes |= dict.fromkeys(
            ("left_out_mean", "left_out_sd"), self.predictor.left_out_shape(self.dataset)
        )
        return outputs_of({**shapes, **self.predictor.state_shapes(self.dataset), "notes": (1,)})

    def _arrays_of_runs(self) -> Values:
        arrays = arrays_of_runs(self.dataset)
        if len(self.failed):  # Zarr has no chunk of length 0.
            arrays["failed"] = self.failed.points
        return arrays

    def needs(self, at: Index) -> Sequence[Need]:
        return self.predictor.needs(self.dataset)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        warnings = self.description.warnings
        state, notes = self.predictor.conclude(self.dataset, list(inputs), warnings.append)
        arrays = self._arrays_of_runs() | state
        arrays["notes"] = notes_array(notes | {"warnings": warnings})
        model = FittedModel(self.settings, self.description, arrays)
        self.predictor.check_left_out(self.dataset, model.left_out, warnings.append)
        return arrays_to_store(model, notes | {"warnings": warnings + self.description.guesses})
