"""The options of `fit`."""

from typing import Any, Literal, Self

from pydantic import model_validator

from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.settings.schema import Settings, sentence


class ModelSettings(Settings, PredictorKeys):
    auto: Literal[True] | None = None  # Never false, so that no other model's record has the key.

    @model_validator(mode="after")
    def _no_choices(self) -> Self:
        for key in self.chosen if self.auto else ():
            raise sentence(f"auto chooses the model itself, so it takes no {key}; leave one out")
        return self

    def dumped(self) -> dict[str, Any]:
        return {k: v for k, v in super().dumped().items() if not self.auto or k in ("auto", "seed")}
