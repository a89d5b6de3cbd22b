"""The grid is one array with an axis for each factor, and each shard fills a box of it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from compexp_dist.engine.given_stage import GivenStage
from compexp_dist.engine.stage import Index, Output, Stage, Values, pieces, zarr_names
from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Case
from compexp_dist.kinds.grid.settings import GridSettings
from compexp_dist.kinds.model.arrays import describe_arrays, digest_of, for_predicting
from compexp_dist.kinds.model.description import Description
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.kinds.model.settings import ModelSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.space import Space
from compexp_dist.space.discrete import Discrete
from compexp_dist.surrogates.lattice import box_lengths, product
from compexp_dist.surrogates.prediction import Prediction

MODEL_STAGE = "model"
MAX_POINTS, _MAX_FACTORS = 10**11, 30
_LEAST_SHARD_POINTS, _MOST_SHARD_POINTS = 1 << 12, 1 << 20


@dataclass(frozen=True, eq=False)
class Grid:
    """A category has all its values, and any other factor at most `side`."""

    space: Space
    side: int

    @property
    def sides(self) -> list[int]:
        most = np.where(self.space.levels, np.minimum(self.space.levels, self.side), self.side)
        return list(np.where(self.space.categories, self.space.categories, most).tolist())

    @property
    def points(self) -> int:
        return math.prod(self.sides)

    def axes(self, box: Sequence[slice]) -> list[FloatArray]:
        """A box's coordinates along each factor, in the unit interval."""
        axes = []
        for factor, side, part in zip(self.space, self.sides, box, strict=True):
            shares = np.arange(part.start, part.stop) / (side - 1)
            if isinstance(factor, Discrete):
                shares = factor.place_at(np.rint(shares * (factor.levels - 1)).astype(np.int64))
            axes.append(shares)
        return axes

    @cached_property
    def axis_names(self) -> list[str]:
        return zarr_names(self.space.names, Prediction._fields)


@dataclass(frozen=True)
class Predictions(Stage):
    model: FittedModel | None  # None in a store that is opened only to be read.
    whole: Grid
    box: tuple[int, ...]

    name, holds_interpreter = "grid", True

    @property
    def grid(self) -> Mapping[str, int]:
        axes = zip(self.whole.axis_names, self.whole.sides, self.box, strict=True)
        return {f"{name}-box": pieces(side, length) for name, side, length in axes}

    @property
    def seconds(self) -> float:
        return self.whole.points * _point_seconds(self.model) if self.model else 0.0

    @property
    def memory(self) -> float:
        of_points = 16.0 * len(self.box) * math.prod(self.box)
        if not self.model:
            return of_points
        processes = self.model.surrogate.process_count
        return of_points + self.model.predictor.matrix_bytes(self.model.dataset, processes)

    @property
    def outputs(self) -> Mapping[str, Output]:
        output = Output(dict(zip(self.whole.axis_names, self.whole.sides, strict=True)), self.box)
        return dict.fromkeys(Prediction._fields, output)

    @property
    def coordinates(self) -> Mapping[str, FloatArray]:
        axes = self.whole.axes([slice(0, side) for side in self.whole.sides])
        values = [
            factor.from_unit(axis) for factor, axis in zip(self.whole.space, axes, strict=True)
        ]
        return dict(zip(self.whole.axis_names, values, strict=True))

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        assert self.model is not None
        axes = self.whole.axes(self.outputs["mean"].region(at))
        prediction = self.model.surrogate.predict(product(axes))
        shape = list(map(len, axes))
        return {name: values.reshape(shape) for name, values in prediction._asdict().items()}


def _point_seconds(model: FittedModel) -> float:
    return model.predictor.point_seconds(model.dataset, model.surrogate.process_count)


class GridCase(Case[GridSettings]):
    """The store has a copy of the model's `arrays`, so that its page needs no other."""

    kind, schema = "grid", GridSettings
    resume_advice = (
        "resume it with the same `compexp predict`, or add --partial for the part so far"
    )

    @classmethod
    def of(cls, model: FittedModel, settings: GridSettings) -> Self:
        model.space.refuse_mixture("a grid", "predict at the runs of a design of that mixture")
        factors, points = len(model.space), Grid(model.space, settings.grid).points
        if factors > _MAX_FACTORS or points > MAX_POINTS:
            raise InputError(
                f"a grid of {settings.grid} in {factors} factors is "
                f"10^{math.log10(points):.1f} points, and the limits are "
                f"10^{math.log10(MAX_POINTS):.0f} points and {_MAX_FACTORS} factors; lower it"
            )
        # What changes no prediction must not make it another job.
        arrays = for_predicting(model.arrays)
        record = {
            "settings": model.settings.dumped(),
            "description": model.description.for_predicting(),
            "digest": digest_of(arrays),
        }
        return cls(settings, {"model": record}, arrays=arrays)

    @cached_property
    def description(self) -> Description:
        return Description(self.inputs["model"]["description"])

    @property
    def space(self) -> Space:
        return self.description.space

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.space, self.settings.grid)

    def model_of(self, arrays: Values) -> FittedModel:
        settings = ModelSettings.model_validate(self.inputs["model"]["settings"])
        return FittedModel(settings, self.description, arrays)

    def seconds(self) -> float:
        return self.grid.points * _point_seconds(self.model_of(self.arrays))

    def lay_out(self, shard_seconds: float) -> Json:
        points = self.grid.points * shard_seconds / self.seconds()
        most_points = int(np.clip(points, _LEAST_SHARD_POINTS, _MOST_SHARD_POINTS))
        return {
            "box": box_lengths(self.grid.sides, most_points),
            "copies": [describe_arrays(MODEL_STAGE, self.arrays)],
        }

    def stages(self, layout: Json) -> list[Stage]:
        copies = [GivenStage(description, self.arrays) for description in layout["copies"]]
        model = self.model_of(self.arrays) if self.arrays else None
        return [*copies, Predictions(model, self.grid, tuple(layout["box"]))]
