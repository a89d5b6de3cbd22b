"""The grid is one array with an axis for each factor, and each shard fills a box of it."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from compexp_dist.blocks import Block, Listing
from compexp_dist.engine.stage import Index, Output, Stage, Values
from compexp_dist.engine.storage.objects import Json
from compexp_dist.engine.storage.shard_index import StageStates
from compexp_dist.errors import InputError
from compexp_dist.kinds.base import Case, pieces
from compexp_dist.kinds.model.model import Model, ModelSettings
from compexp_dist.ndarrays import FloatArray
from compexp_dist.settings.schema import Settings, Whole
from compexp_dist.space.factors import Factor, from_unit
from compexp_dist.surrogates.lattice import box_lengths, product
from compexp_dist.surrogates.prediction import Prediction

MAX_POINTS, _MAX_FACTORS, MAX_SIDE = 10**11, 30, 10**7
_SHARD_POINTS = (1 << 12, 1 << 20)


class GridSettings(Settings):
    grid: Annotated[Whole, Field(ge=2, le=MAX_SIDE)]


@dataclass(frozen=True)
class Predictions(Stage):
    stored: Json  # The model, which each shard factorises for itself.
    side: int
    box: tuple[int, ...]

    name, holds_interpreter = "grid", True

    @property
    def _axes(self) -> list[str]:
        """Named after the factors, as far as a Zarr key allows."""
        names = [re.sub(r"\W", "_", f.name).lstrip("_") for f in _model(self.stored).factors]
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
        factors, unit = _model(self.stored).factors, self._unit(slice(0, self.side))
        return {axis: f.from_unit(unit) for axis, f in zip(self._axes, factors, strict=True)}

    def _unit(self, part: slice) -> FloatArray:
        return np.arange(part.start, part.stop) / (self.side - 1)

    def compute(self, at: Index, inputs: Iterable[Values]) -> Values:
        axes = list(map(self._unit, self.outputs["mean"].region(at)))
        found = _model(self.stored).surrogate.predict(product(axes))
        return {name: v.reshape(list(map(len, axes))) for name, v in found._asdict().items()}


def _model(stored: Json) -> Model:
    return Model(ModelSettings.model_validate(stored["settings"]), stored["record"])


def _seconds(stored: Json, side: int) -> float:
    model = _model(stored)
    factors, s = len(model.factors), model.settings
    width = s.basis(factors).terms if s.projection else len(model.record["points"])
    return float(side**factors * (1e-7 + 8e-9 * width + 3e-11 * width**2))


class GridCase(Case[GridSettings]):
    kind, schema = "grid", GridSettings

    @classmethod
    def of(cls, model: Model, settings: GridSettings) -> "GridCase":
        factors = len(model.factors)
        if factors > _MAX_FACTORS or settings.grid**factors > MAX_POINTS:
            raise InputError(
                f"a grid of {settings.grid} in {factors} factors is "
                f"10^{factors * math.log10(settings.grid):.1f} points, and the limits are "
                f"10^{math.log10(MAX_POINTS):.0f} points and {_MAX_FACTORS} factors; lower it"
            )
        stored = {"settings": model.settings.dumped(), "record": model.record}
        return cls(settings, {"model": stored}, {})

    @property
    def model(self) -> Model:
        return _model(self.inputs["model"])

    @property
    def factors(self) -> Sequence[Factor]:
        return self.model.factors

    @property
    def _points(self) -> int:
        return int(self.settings.grid ** len(self.factors))

    def seconds(self) -> float:
        return _seconds(self.inputs["model"], self.settings.grid)

    def lay_out(self, shard_seconds: float) -> Json:
        room = int(np.clip(self._points * shard_seconds / self.seconds(), *_SHARD_POINTS))
        return {"box": box_lengths(self.settings.grid, room, len(self.factors))}

    def stages(self) -> list[Stage]:
        return [Predictions(self.inputs["model"], self.settings.grid, tuple(self.layout["box"]))]

    def aggregate(self, accounts: StageStates, confidence: float) -> Json:
        account = accounts["grid"]
        best: Json = {}
        senses = {
            "least_mean": ("mean", -1),
            "greatest_mean": ("mean", 1),
            "greatest_sd": ("sd", 1),
        }
        for at, found in account.read_done(["mean", "sd"]):
            corner = [part.start for part in account.stage_store.outputs["mean"].region(at)]
            for key, (name, sign) in senses.items():
                place = np.unravel_index(np.argmax(sign * found[name]), found[name].shape)
                if key not in best or sign * found[name][place] > sign * best[key][name]:
                    unit = np.add(corner, place) / (self.settings.grid - 1)
                    pairs = zip(self.factors, unit, strict=True)
                    best[key] = {name: float(values[place]) for name, values in found.items()}
                    best[key]["at"] = {f.name: float(f.from_unit(x)) for f, x in pairs}
        response = self.model.record["response"]
        return {"response": response, "grid_points": self._points, "extremes": best}

    def answer(self, result: Json) -> str:
        if not (found := result["extremes"]):
            return "No point of the grid is done yet."
        return (
            f"On {result['grid_points']:,} points, "
            f"the prediction of {result['response']} runs from "
            f"{found['least_mean']['mean']:.4g} to {found['greatest_mean']['mean']:.4g}, "
            f"and its sd reaches {found['greatest_sd']['sd']:.3g}."
        )

    def rows(self, accounts: StageStates, result: Json) -> Iterable[Json]:
        account, factors = accounts["grid"], self.factors
        names = [f.name + " (input)" * (f.name in Prediction._fields) for f in factors]
        for at, found in account.read_done(Prediction._fields):
            axes = [
                np.r_[part] / (self.settings.grid - 1)
                for part in account.stage_store.outputs["mean"].region(at)
            ]
            table = np.column_stack(
                [from_unit(product(axes), factors), *map(np.ravel, found.values())]
            )
            yield from (dict(zip([*names, *found], row.tolist(), strict=True)) for row in table)

    @staticmethod
    def present(result: Json) -> list[Block]:
        blocks: list[Block] = [
            f"The mean and sd of {result['response']} on {result['grid_points']:,} points "
            "are in the store's group case0/grid."
        ]
        if found := result["extremes"].values():
            rows = [[name, *(e[name] for e in found)] for name in ("mean", "sd")]
            rows += [[f"at {n}", *(e["at"][n] for e in found)] for n in next(iter(found))["at"]]
            blocks.append(Listing(["", *(k.replace("_", " ") for k in result["extremes"])], rows))
        return blocks
