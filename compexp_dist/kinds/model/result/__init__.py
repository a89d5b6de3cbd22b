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
        dataset, left_out = self.model.dataset, self.model.left_out_columns()
        names = [*dataset.space.names, dataset.response, *left_out]
        figures = np.column_stack([dataset.responses, *left_out.values()])
        for run, row in zip(dataset.space.runs(dataset.points), finite_list(figures), strict=True):
            yield dict(zip(names, run + row, strict=True))
