"""The model that a store holds: its summary, and its runs."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.errors import StoreError
from compexp_dist.json_values import Json, finite_list
from compexp_dist.kinds.base import ExportOptions, Result
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.stages import Fit, ModelCase
from compexp_dist.kinds.model.summary import summary_of
from compexp_dist.ndarrays import FloatArray


class ModelResult(Result[ModelCase]):
    @cached_property
    def model(self) -> FittedModel:
        arrays, state = self.case.arrays, self.states[Fit.name]
        if not arrays:
            if not state.count(Status.DONE):
                raise StoreError(
                    f"{state.store.objects.address} holds a fit that is not finished; "
                    + self.case.resume_advice
                )
            arrays = state.store.read((0,), list(state.store.outputs))
        return FittedModel(self.case.settings, self.case.description, arrays)

    def aggregate(self, confidence: float) -> Json:
        return summary_of(self.model)

    def design(self, choice: ExportOptions) -> FloatArray:
        choice.allow(self.case.kind)
        return self.model.dataset.points

    def rows(self, aggregate: Json) -> Iterable[Json]:
        """A curve has a row for each run and each position that is checked."""
        model = self.model
        dataset, left_out = model.dataset, model.left_out_columns()
        columns = {dataset.response: model.surrogate.responses, **left_out}
        if along := model.description.along:
            axis = model.checked.outputs[model.response].axis
            columns = {along: np.tile(axis, (len(dataset), 1)), **columns}
        names = [*dataset.space.names, *columns]
        figures = np.stack(list(columns.values()), axis=-1).reshape(len(dataset), -1, len(columns))
        for run, rows in zip(dataset.space.runs(dataset.points), figures, strict=True):
            for row in finite_list(rows):
                yield dict(zip(names, run + row, strict=True))
