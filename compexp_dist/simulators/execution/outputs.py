"""A job's outputs: what they are in a run, and what its status is then.

An output is *measured* if the simulator gives it. Any other has a formula.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from compexp_dist.dataset import INCOMPLETE, OK
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.execution.results import Cell, Cells, Missing, RunResult, cell_of
from compexp_dist.simulators.formulas import Formula
from compexp_dist.simulators.variables import Variables

_LONGEST_STATUS = 300  # Characters.


class Row(NamedTuple):
    values: list[float]  # NaN for an output that the run lacks.
    status: str


@dataclass(frozen=True)
class Outputs:
    names: tuple[str, ...] = ()
    measured: Mapping[str, Reading | None] = field(default_factory=dict)  # A function's have None.
    formulas: Mapping[str, Formula] = field(default_factory=dict)  # Each after those that it uses.
    variables: Variables = field(default_factory=Variables)

    @property
    def readings(self) -> list[Reading]:
        return [reading for reading in self.measured.values() if reading]

    def key_of(self, name: str) -> str:
        """The key of a measured output among a result's cells.

        A function may give its outputs by their order, so one in another place may be another.
        """
        reading = self.measured[name]
        return reading.key_in_result if reading else f"{list(self.measured).index(name)} {name}"

    def cells(self, result: RunResult) -> Cells:
        """The measured outputs of a run."""
        if result.failure:
            return result.failure
        if result.returned and not self.readings:
            return result.returned.cells(list(self.measured))
        cells = {}
        for name, reading in self.measured.items():
            cell = result.cells.get(self.key_of(name))
            cells[name] = _why_unread(reading, result) if cell is None else cell
        return cells

    def row(self, point: Mapping[str, Any], cells: Cells) -> Row:
        """Every output of a run. The `point` matters only if there are formulas."""
        if isinstance(cells, str):
            return Row([math.nan] * len(self.names), status_of(cells))
        if self.formulas:
            cells = self._with_formulas(point, cells)
        values = [cells.get(name) for name in self.names]
        numbers = [value if isinstance(value, float) else math.nan for value in values]
        return Row(numbers, status_of(cells))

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
