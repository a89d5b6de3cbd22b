"""A job's outputs: what they are in a run, and what its status is then.

An output is *measured* if the simulator gives it. Any other has a formula.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from compexp_dist.dataset import INCOMPLETE, OK, Observations
from compexp_dist.dataset.curves import Curve
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.execution.results import Cell, Cells, Missing, RunResult, cell_of
from compexp_dist.simulators.formulas import Formula
from compexp_dist.simulators.variables import Variables

_LONGEST_STATUS = 300  # Characters.


class Row(NamedTuple):
    values: list[float]  # Of the outputs that are numbers. NaN for one that the run lacks.
    status: str
    curves: Mapping[str, Curve] = MappingProxyType({})  # Those that it has.


@dataclass(frozen=True)
class Outputs:
    names: tuple[str, ...] = ()
    measured: Mapping[str, Reading | None] = field(default_factory=dict)  # A function's have None.
    formulas: Mapping[str, Formula] = field(default_factory=dict)  # Each after those that it uses.
    variables: Variables = field(default_factory=Variables)
    curves: Mapping[str, str] = field(default_factory=dict)  # The name of each one's axis.

    @cached_property
    def numbers(self) -> list[str]:
        """The names of the outputs that are no curves."""
        return [name for name in self.names if name not in self.curves]

    @property
    def readings(self) -> list[Reading]:
        return [reading for reading in self.measured.values() if reading]

    def key_of(self, name: str) -> str:
        """The key of a measured output among a result's cells.

        A function may give its outputs by their order, so one in another place may be another.
        """
        reading = self.measured[name]
        if reading:
            return reading.key_in_result
        if name in self.curves:
            return f"{name} along {self.curves[name]}"
        return f"{list(self.measured).index(name)} {name}"

    def cells(self, result: RunResult) -> Cells:
        """The measured outputs of a run."""
        if result.failure:
            return result.failure
        if result.returned and not self.readings:
            return result.returned.cells(list(self.measured), self.curves)
        cells = {}
        for name, reading in self.measured.items():
            cell = result.cells.get(self.key_of(name))
            cells[name] = _why_unread(reading, result) if cell is None else cell
        return cells

    def row(self, point: Mapping[str, Any], cells: Cells) -> Row:
        """Every output of a run. The `point` matters only if there are formulas."""
        if isinstance(cells, str):
            return Row([math.nan] * len(self.numbers), status_of(cells))
        if self.formulas:
            cells = self._with_formulas(point, cells)
        values = [cells.get(name) for name in self.numbers]
        numbers = [value if isinstance(value, float) else math.nan for value in values]
        curves = {name: cell for name, cell in cells.items() if isinstance(cell, Curve)}
        return Row(numbers, status_of(cells), curves)

    def observations(self, rows: Sequence[Row], names: Sequence[str]) -> dict[str, Observations]:
        """These outputs of some runs."""
        table = np.reshape([row.values for row in rows], (len(rows), len(self.numbers)))
        observations = {}
        for name in names:
            if name in self.curves:
                curves = [row.curves.get(name) for row in rows]
                observations[name] = Observations.of_curves(self.curves[name], curves)
            else:
                observations[name] = Observations(table[:, self.numbers.index(name)].copy())
        return observations

    def _with_formulas(self, point: Mapping[str, Any], cells: dict[str, Cell]) -> dict[str, Cell]:
        """A formula that lacks one of its outputs gets no cell, since that one has the reason."""
        cells = dict(cells)
        values = self.variables.at(point)
        values |= {name: cell for name, cell in cells.items() if isinstance(cell, float)}
        for name, formula in self.formulas.items():
            if all(used in values or used not in self.names for used in formula.names):
                cells[name] = cell_of(float(formula.value(values)))
            if isinstance(cells.get(name), float):
                values[name] = cells[name]
        return cells


def _why_unread(reading: Reading | None, result: RunResult) -> Missing:
    if reading is None:
        return Missing.unrecorded("outputs did not have it, in that place, when the run was made")
    if reading.file_name in result.unread:
        return result.unread[reading.file_name]
    if reading.file_name in result.kept:
        return Missing.unrecorded(f"{reading.source} is not read yet; run the job again")
    return Missing.unrecorded(f"{reading.source} was not kept")


def status_of(cells: Cells) -> str:
    """OK, or what the run lacks. Any output that it did not give soundly is a failure."""
    if isinstance(cells, str):
        return " ".join(cells.split())[:_LONGEST_STATUS]
    missing = {name: cell for name, cell in cells.items() if isinstance(cell, Missing)}
    if not missing:
        return OK
    text = "; ".join(f"{name} {cell.text}" for name, cell in missing.items())
    prefix = "" if any(cell.is_fault for cell in missing.values()) else INCOMPLETE
    return (prefix + text)[:_LONGEST_STATUS]
