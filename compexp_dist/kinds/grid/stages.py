"""The grid is one array with an axis for each factor, and each shard fills a box of it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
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
from compexp_dist.space.discrete import Discrete
from compexp_dist.surrogates.lattice import box_lengths, product
from compexp_dist.surrogates.prediction import Prediction

MAX_POINTS, _MAX_FACTORS = 10**11, 30
_REMARKS = ("roles", "constraints", "failed", "unrun")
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
        boxes = zip(self._axes, self._sides, self.box, strict=True)
        return {f"{axis}-box": pieces(side, length) for axis, side, length in boxes}

    @property
    def _sides(self) -> list[int]:
        return sides(_model(self.stored).space, self.side)

    @property
    def seconds(self) -> float:
        return _seconds(self.stored, self.side)

    @property
    def memory(self) -> float:
        record = self.stored["record"]
        matrices = len(record["points"]) ** 2 * len(record.get("members", [0]))
        return 16.0 * (len(self.box) * math.prod(self.box) + matrices)

    @property
    def outputs(self) -> Mapping[str, Output]:
        output = Output(dict(zip(self._axes, self._sides, strict=True)), self.box)
        return dict.fromkeys(Prediction._fields, output)

    @property
    def coordinates(self) -> Mapping[str, FloatArray]:
        space = _model(self.stored).space
        places = axes_of(space, self.side, [slice(0, side) for side in self._sides])
        return {a: f.from_unit(x) for a, f, x in zip(self._axes, space, places, strict=True)}

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        model = _model(self.stored)
        axes = axes_of(model.space, self.side, self.outputs["mean"].region(at))
        found = model.surrogate.predict(product(axes))
        return {name: v.reshape(list(map(len, axes))) for name, v in found._asdict().items()}


def sides(space: Space, side: int) -> list[int]:
    """A category has all its values, and any other factor at most `side`."""
    return [
        int(c or min(m or side, side)) for c, m in zip(space.categories, space.levels, strict=True)
    ]


def axes_of(space: Space, side: int, box: Sequence[slice]) -> list[FloatArray]:
    """The places along each factor of a box of the grid."""
    axes = []
    for factor, length, part in zip(space, sides(space, side), box, strict=True):
        shares = np.arange(part.start, part.stop) / (length - 1)
        if isinstance(factor, Discrete):
            shares = factor.place_at(np.rint(shares * (factor.levels - 1)).astype(np.int64))
        axes.append(shares)
    return axes


def _model(stored: Json) -> ModelCase:
    return ModelCase(ModelSettings.model_validate(stored["settings"]), stored["record"])


def _seconds(stored: Json, side: int) -> float:
    model = _model(stored)
    factors, s = len(model.space), model.settings
    width = s.basis(factors).terms if s.projection else len(model.inputs["points"])
    each = (1e-7 + 8e-9 * width + 3e-11 * width**2) * len(model.inputs.get("members", [0]))
    return float(math.prod(sides(model.space, side)) * each)


class GridCase(Case[GridSettings]):
    kind, schema = "grid", GridSettings

    @classmethod
    def of(cls, model: ModelCase, settings: GridSettings) -> "GridCase":
        model.space.refuse_mixture("a grid", "predict at the runs of a design of that mixture")
        factors, points = len(model.space), math.prod(sides(model.space, settings.grid))
        if factors > _MAX_FACTORS or points > MAX_POINTS:
            raise InputError(
                f"a grid of {settings.grid} in {factors} factors is "
                f"10^{math.log10(points):.1f} points, and the limits are "
                f"10^{math.log10(MAX_POINTS):.0f} points and {_MAX_FACTORS} factors; lower it"
            )
        # These change no prediction, so they must not make it another job.
        record = {key: value for key, value in model.inputs.items() if key not in _REMARKS}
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
        return math.prod(sides(self.space, self.settings.grid))

    def seconds(self) -> float:
        return _seconds(self.inputs["model"], self.settings.grid)

    def lay_out(self, shard_seconds: float) -> Json:
        room = int(np.clip(self.points * shard_seconds / self.seconds(), *_SHARD_POINTS))
        return {"box": box_lengths(sides(self.space, self.settings.grid), room)}

    def stages(self, layout: Json) -> list[Stage]:
        return [Predictions(self.inputs["model"], self.settings.grid, tuple(layout["box"]))]
