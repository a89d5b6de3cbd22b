"""A model's store. The manifest holds the model, and one shard holds its runs as arrays."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from compexp_dist.blocks import Block
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.kinds.base import Case, Choice, listed
from compexp_dist.kinds.model import report as presentation
from compexp_dist.kinds.model.model import Model, ModelSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space.factors import Factor, from_unit


@dataclass(frozen=True)
class RunArrays(Stage):
    model: Model

    name, seconds = "runs", 0.0

    @property
    def grid(self) -> Mapping[str, int]:
        return {"batch": 1}

    @property
    def outputs(self) -> Mapping[str, Output]:
        runs = len(self.model.record["responses"])
        by_run = Output({"run": runs}, (runs,))
        points = Output({"run": runs, "factor": len(self.model.factors)}, (runs,))
        return {"points": points} | dict.fromkeys(
            ("response", "left_out_mean", "left_out_sd"), by_run
        )

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        return {
            "points": self.model.surrogate.points,
            "response": self.model.surrogate.responses,
            "left_out_mean": self.model.left_out.mean,
            "left_out_sd": self.model.left_out.sd_observation,
        }


class ModelCase(Case[ModelSettings]):
    kind, schema = "model", ModelSettings

    @cached_property
    def model(self) -> Model:
        return Model(self.settings, self.inputs)

    @property
    def factors(self) -> Sequence[Factor]:
        return self.model.factors

    @property
    def files(self) -> list[str]:
        return [self.inputs["table"]]

    def stages(self) -> list[Stage]:
        return [RunArrays(self.model)]

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        return self.model.summary()

    def design(self, accounts: StageStates, choice: Choice) -> FloatArray:
        choice.allow(self.kind)
        return np.array(self.inputs["points"])

    def answer(self, result: Json) -> str:
        return presentation.answer(result)

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        model, names = self.model, [*result["inputs"], result["response"]]
        columns = *from_unit(model.surrogate.points, self.factors).T, model.surrogate.responses
        left_out = model.left_out.mean, model.left_out.sd_observation
        for row in listed(np.column_stack([*columns, *left_out])):
            yield dict(zip([*names, "left_out_mean", "left_out_sd"], row, strict=True))

    @staticmethod
    def present(result: Json) -> list[Block]:
        return presentation.present(result)
