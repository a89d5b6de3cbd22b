"""The options of `fit`."""

from typing import Any, Literal, Self

from pydantic import model_validator

from compexp_dist.settings.predictors import PredictorKeys
from compexp_dist.settings.schema import Settings, sentence

PredictorName = Literal["emulator", "kriging", "projection"]


class ModelSettings(Settings, PredictorKeys):
    auto: Literal[True] | None = None  # Never false, so that no other model's record has the key.

    @model_validator(mode="after")
    def _refuse_choices_with_auto(self) -> Self:
        if self.auto and self.chosen:
            raise sentence(
                f"auto chooses the model itself, so it takes no {self.chosen[0]}; leave one out"
            )
        return self

    @property
    def predictor(self) -> PredictorName:
        if self.auto:
            return "emulator"
        return "projection" if self.projection else "kriging"

    def dumped(self) -> dict[str, Any]:
        keys = super().dumped()
        if self.auto:
            return {key: value for key, value in keys.items() if key in ("auto", "seed")}
        return keys
