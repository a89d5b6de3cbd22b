"""The grid is one array with an axis for each factor, and each shard fills a box of it."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from compexp_dist.engine.stage import Index, Output, Stage, Values, pieces
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.grid.settings import GridSettings
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.kinds.model.stages import ModelCase
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.surrogates.lattice import box_lengths, product
from compexp_dist.surrogates.prediction import Prediction

MAX_POINTS, _MAX_FACTORS = 10**11, 30
_SHARD_POINTS = (1 << 12, 1 << 20)


@dataclass(frozen=True)
class Predictions(Stage):
    stored: Json  # The model, which each shard factorises for itself.
    side: int
    box: tuple[int, ...]

    name, holds_interpreter = "grid", True

    @property
    def _axes(self) -> list[str]:
        """Named after the factors, as far as a Zarr key allows."""
        names = [re.sub(r"\W", "_", f.name).lstrip("_") for f in _model(self.stored).space]
        taken = ["", "receipt", *Prediction._fields, *map(str.lower, names)]
        return [n if taken.count(n.lower()) == 1 else f"{n}.{k + 1}" for k, n in enumerate(names)]

    @property
    def grid(self) -> Mapping[str, int]:
        boxes = zip(self._axes, self.box, strict=True)
        return {f"{axis}-box": pieces(self.side, length) for axis, length in boxes}

    @property
    def seconds(self) -> float:
        return _seconds(self.stored, self.side)

    @property
    def memory(self) -> float:
        runs = len(self.stored["record"]["points"])
        return 16.0 * len(self.box) * math.prod(self.box) + 16.0 * runs**2

    @property
    def outputs(self) -> Mapping[str, Output]:
        output = Output(dict.fromkeys(self._axes, self.side), self.box)
        return dict.fromkeys(Prediction._fields, output)

    @property
    def coordinates(self) -> Mapping[str, FloatArray]:
        factors, unit = _model(self.stored).space, self._unit(slice(0, self.side))
        return {axis: f.from_unit(unit) for axis, f in zip(self._axes, factors, strict=True)}

    def _unit(self, part: slice) -> FloatArray:
        return np.arange(part.start, part.stop) / (self.side - 1)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        axes = list(map(self._unit, self.outputs["mean"].region(at)))
        found = _model(self.stored).surrogate.predict(product(axes))
        return {name: v.reshape(list(map(len, axes))) for name, v in found._asdict().items()}


def _model(stored: Json) -> ModelCase:
    return ModelCase(ModelSettings.model_validate(stored["settings"]), stored["record"])


def _seconds(stored: Json, side: int) -> float:
    model = _model(stored)
    factors, s = len(model.space), model.settings
    width = s.basis(factors).terms if s.projection else len(model.inputs["points"])
    return float(side**factors * (1e-7 + 8e-9 * width + 3e-11 * width**2))


class GridCase(Case[GridSettings]):
    kind, schema = "grid", GridSettings

    @classmethod
    def of(cls, model: ModelCase, settings: GridSettings) -> "GridCase":
        factors = len(model.space)
        if factors > _MAX_FACTORS or settings.grid**factors > MAX_POINTS:
            raise InputError(
                f"a grid of {settings.grid} in {factors} factors is "
                f"10^{factors * math.log10(settings.grid):.1f} points, and the limits are "
                f"10^{math.log10(MAX_POINTS):.0f} points and {_MAX_FACTORS} factors; lower it"
            )
        # The roles change no prediction, so they must not make it another job.
        record = {key: value for key, value in model.inputs.items() if key != "roles"}
        stored = {"settings": model.settings.dumped(), "record": record}
        return cls(settings, {"model": stored})

    @property
    def model(self) -> ModelCase:
        return _model(self.inputs["model"])

    @property
    def space(self) -> Space:
        return self.model.space

    @property
    def points(self) -> int:
        return int(self.settings.grid ** len(self.space))

    def seconds(self) -> float:
        return _seconds(self.inputs["model"], self.settings.grid)

    def lay_out(self, shard_seconds: float) -> Json:
        room = int(np.clip(self.points * shard_seconds / self.seconds(), *_SHARD_POINTS))
        return {"box": box_lengths(self.settings.grid, room, len(self.space))}

    def stages(self, layout: Json) -> list[Stage]:
        return [Predictions(self.inputs["model"], self.settings.grid, tuple(layout["box"]))]
