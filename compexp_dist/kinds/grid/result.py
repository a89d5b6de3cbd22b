"""The result of a grid: where its predictions are extreme, and all of them as a table."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from compexp_dist.engine.storage.shard_index import Status
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import Result
from compexp_dist.kinds.grid.stages import MODEL_STAGE, GridCase, Predictions
from compexp_dist.kinds.model.fitted import FittedModel
from compexp_dist.surrogates.lattice import product
from compexp_dist.surrogates.prediction import Prediction

# Each is where a sign times an array is greatest.
_EXTREMES = {"least_mean": (-1, "mean"), "greatest_mean": (1, "mean"), "greatest_sd": (1, "sd")}


class GridResult(Result[GridCase]):
    def model(self) -> FittedModel | None:
        """None until the store has its copy."""
        if self.case.arrays:
            return self.case.model_of(self.case.arrays)
        state = self.states[MODEL_STAGE]
        if not state.count(Status.DONE):
            return None
        return self.case.model_of(state.store.read((0,), list(state.store.outputs)))

    def _runs_in(self, box: Sequence[slice]) -> list[list[Any]]:
        return self.case.space.runs(product(self.case.grid.axes(box)))

    def aggregate(self, confidence: float) -> Json:
        state = self.states[Predictions.name]
        extremes: Json = {}
        for at, arrays in state.read_done(["mean", "sd"]):
            corner = [part.start for part in state.store.outputs["mean"].region(at)]
            for key, (sign, name) in _EXTREMES.items():
                signed = sign * arrays[name]
                index = np.unravel_index(signed.argmax(), signed.shape)
                if key not in extremes or signed[index] > sign * extremes[key][name]:
                    (run,) = self._runs_in([slice(i, i + 1) for i in np.add(corner, index)])
                    extremes[key] = {
                        "mean": float(arrays["mean"][index]),
                        "sd": float(arrays["sd"][index]),
                        "at": dict(zip(self.case.space.names, run, strict=True)),
                    }
        return {
            "response": self.case.description.response,
            "grid_points": self.case.grid.points,
            "extremes": extremes,
        }

    def rows(self, aggregate: Json) -> Iterable[Json]:
        state, added = self.states[Predictions.name], Prediction._fields
        inputs = [f"{name} (input)" if name in added else name for name in self.case.space.names]
        for at, arrays in state.read_done(added):
            runs = self._runs_in(state.store.outputs["mean"].region(at))
            figures = np.column_stack([arrays[name].ravel() for name in added]).tolist()
            for run, row in zip(runs, figures, strict=True):
                yield dict(zip([*inputs, *added], run + row, strict=True))
