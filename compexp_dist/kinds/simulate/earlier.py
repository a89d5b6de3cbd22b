"""The runs that a job starts from, as its manifest holds them. The store needs no source again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from compexp_dist.dataset import Dataset
from compexp_dist.dataset.origin import Origin
from compexp_dist.dataset.scope import Scope
from compexp_dist.json_values import Json
from compexp_dist.ndarrays import Array
from compexp_dist.simulators.execution.outputs import Outputs, Row
from compexp_dist.simulators.execution.results import Cells, cell_as_json, cell_in_json
from compexp_dist.space.discrete import Label


class Source(NamedTuple):
    name: str  # As the job that took its runs called it.
    keys: Json  # Its entry in `start_from`, with an absolute path and without any data.
    identity: str = ""  # A store's. A table has none.
    size: int = 0  # How many runs of its own it had.


class EarlierRun(NamedTuple):
    source: int
    number: int  # Its number in a store, or its line in a table.
    point: Mapping[str, Label]  # The factors and the constants.
    cells: Cells


@dataclass(frozen=True)
class EarlierRuns:
    sources: Sequence[Source] = ()
    runs: Sequence[EarlierRun] = ()

    def __len__(self) -> int:
        return len(self.runs)

    def as_json(self) -> Json:
        """A column for each field, so that no name is written for every run."""
        sound = next((run.cells for run in self.runs if not isinstance(run.cells, str)), {})
        return {
            "sources": [source._asdict() for source in self.sources],
            "source": [run.source for run in self.runs],
            "number": [run.number for run in self.runs],
            "inputs": {name: column.tolist() for name, column in self.inputs().items()},
            "outputs": list(sound),
            "cells": [_cells_in_json(run.cells) for run in self.runs],
        }

    @classmethod
    def of_json(cls, record: Json) -> Self:
        names, outputs = list(record["inputs"]), record["outputs"]
        points = zip(*record["inputs"].values(), strict=True)
        runs = []
        for source, number, point, entries in zip(
            record["source"], record["number"], points, record["cells"], strict=True
        ):
            cells = entries
            if not isinstance(entries, str):
                cells = dict(zip(outputs, map(cell_in_json, entries), strict=True))
            runs.append(EarlierRun(source, number, dict(zip(names, point, strict=True)), cells))
        return cls([Source(**source) for source in record["sources"]], runs)

    def inputs(self) -> dict[str, Array]:
        inputs = {}
        for name in self.runs[0].point if self.runs else ():
            entries = [run.point[name] for run in self.runs]
            has_labels = any(isinstance(entry, str | bool) for entry in entries)
            inputs[name] = np.array(entries, object if has_labels else np.float64)
        return inputs

    def rows(self, outputs: Outputs) -> list[Row]:
        return [outputs.row(run.point, run.cells) for run in self.runs]

    def dataset(self, scope: Scope, outputs: Outputs) -> Dataset:
        rows = self.rows(outputs)
        return Dataset.of_inputs(
            scope,
            self.inputs(),
            outputs.observations(rows, outputs.names),
            np.array([row.status for row in rows], object),
            Origin.of_rows(len(rows)),
        )

    def source_names(self) -> Array:
        return np.array([self.sources[run.source].name for run in self.runs], "T")

    def numbers(self) -> Array:
        return np.array([run.number for run in self.runs], np.int64)


def _cells_in_json(cells: Cells) -> object:
    if isinstance(cells, str):
        return cells
    return list(map(cell_as_json, cells.values()))
