"""The runs of one store or table, with the outputs of the job that starts from it."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from compexp_dist.dataset import INCOMPLETE, MISSING, is_failure
from compexp_dist.dataset.combining import check_units
from compexp_dist.dataset.scope import Scope
from compexp_dist.errors import InputError, Warn, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.simulate.earlier import EarlierRun
from compexp_dist.kinds.simulate.source_keys import SourceKeys
from compexp_dist.settings.folder import JobFolder
from compexp_dist.simulators.execution.outputs import Outputs
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.execution.results import Cell, Cells, Missing, Returned, RunResult
from compexp_dist.simulators.variables import CORES
from compexp_dist.tables.named_runs import NamedRuns, read_named_runs
from compexp_dist.tables.table import Table

if TYPE_CHECKING:
    from compexp_dist.kinds.simulate.result import SimulateResult

log = logging.getLogger("compexp")

_COMPARED_RUNS = 200  # So many show whether a formula has changed.


class Study(NamedTuple):
    """What a job wants of earlier runs."""

    scope: Scope
    outputs: Outputs
    units: Mapping[str, str]
    simulator: Json  # Its keys and digests, which show whether a store had another.


def open_store(keys: SourceKeys, name: str, folder: JobFolder) -> "SimulateResult | None":
    """None if the source is a table."""
    location = keys.store_location(folder.path)
    if location is None:
        return None
    result: SimulateResult = folder.open_case(location, name, keys.case)
    if result.case.kind != "simulate":
        raise InputError(
            f"{name} holds a job of kind {result.case.kind}, and no simulator's runs; "
            "to run its design, give it as the design"
        )
    return result


def runs_of_store(result: "SimulateResult", name: str, study: Study) -> list[EarlierRun]:
    """The runs that a store's job has made itself.

    If the simulator has changed since, an output that cannot be read in them may have moved.
    """
    check_units(name, result.case.settings.units, study.units)
    ours, theirs = study.outputs, result.case.outputs
    stored_runs = result.read_again(ours.readings)
    if result.case.simulator == study.simulator:
        return [EarlierRun(0, number, point, ours.cells(run)) for number, point, run in stored_runs]

    movable = [output for output in ours.measured if _may_have_moved(output, ours, theirs)]
    lost = Missing.unrecorded(f"{name} had another simulator")
    are_functions = not ours.readings and not theirs.readings
    runs, moved = [], set()
    for number, point, run in stored_runs:
        old = theirs.cells(run)
        cells = _by_name(run, old, ours, theirs, lost) if are_functions else ours.cells(run)
        if not isinstance(old, str) and not isinstance(cells, str):
            for output in movable:
                if isinstance(cells[output], Missing) and not isinstance(old[output], Missing):
                    cells[output] = old[output]
                    moved.add(output)
            cells = _without_new_faults(cells, old, lost)
        runs.append(EarlierRun(0, number, point, cells))
    if moved:
        log.warning(
            "%s read %s in another way than this job does; its values are taken by name, so "
            "rename the output if it means something else now",
            *(name, join_names(sorted(moved))),
        )
    return runs


def _may_have_moved(name: str, ours: Outputs, theirs: Outputs) -> bool:
    """Whether two jobs' outputs of this name differ at most in where they are written."""
    if name not in theirs.measured or ours.curves.get(name) != theirs.curves.get(name):
        return False
    a, b = (outputs.measured[name] or Reading() for outputs in (ours, theirs))
    return (a.reduce, a.at, a.row) == (b.reduce, b.at, b.row)


def _by_name(run: RunResult, old: Cells, ours: Outputs, theirs: Outputs, lost: Missing) -> Cells:
    """What a function returned, by name alone, since its successor may have another order."""
    if isinstance(old, str):
        return old
    returned = run.returned or Returned()
    cells: dict[str, Cell] = {}
    for name in ours.measured:
        along = ours.curves.get(name)
        if name in old and along == theirs.curves.get(name):
            cells[name] = old[name]
        elif along is None:
            cell = (returned.named or {}).get(name)
            cells[name] = lost if cell is None else cell
        else:
            cell = returned.named_cell(name, along)
            cells[name] = lost if isinstance(cell, Missing) else cell
    return cells


def _without_new_faults(cells: dict[str, Cell], old: dict[str, Cell], lost: Missing) -> Cells:
    """A sound run of another simulator has not failed by lacking what this one gives."""
    if any(isinstance(cell, Missing) and cell.is_fault for cell in old.values()):
        return cells
    return {
        name: lost if isinstance(cell, Missing) and cell.is_fault else cell
        for name, cell in cells.items()
    }


def with_derived_values(
    runs: list[EarlierRun], theirs: Outputs, study: Study, source: str
) -> list[EarlierRun]:
    """Add to a store's runs each value that it derived, and that is a factor or a constant now."""
    ours = study.outputs.variables
    inputs = {*study.scope.space.names, *ours.constants}
    added = [name for name in theirs.variables.derived if name in inputs]
    compared = [name for name in ours.derived if name in theirs.variables.names]
    if not added and not compared:
        return runs
    completed = []
    for run in runs:
        values = theirs.variables.at(run.point)
        completed.append(
            run._replace(point={**run.point, **{name: values[name] for name in added}})
        )
    for run in completed[:_COMPARED_RUNS]:
        _check_derived(compared, theirs.variables.at(run.point), run.point, study, source)
    return completed


def _check_derived(
    names: list[str], then: Json, point: Mapping[str, Any], study: Study, source: str
) -> None:
    """A value that is derived in another way now has made the simulator another function."""
    variables = study.outputs.variables
    if not set(study.scope.space.names) <= point.keys():
        return  # A factor is new, so its value in those runs is for the user to say.
    now = variables.at({name: point[name] for name in point if name not in variables.derived})
    for name in names:
        is_number = not isinstance(then[name], str)
        is_same = is_number and np.isclose(now[name], then[name], 1e-9, 0, equal_nan=True)
        if not is_same and CORES not in variables.with_sources([name]):
            raise InputError(
                f"{name} was {then[name]} in a run of {source}, and its formula now gives "
                f"{now[name]} there; to learn from those runs all the same, give it another name"
            )


def runs_of_table(table: Table, name: str, study: Study, warn: Warn) -> list[EarlierRun]:
    outputs = study.outputs
    expected = [*outputs.formulas, *outputs.variables.derived]
    scope = replace(study.scope, held=outputs.variables.constants)
    named = read_named_runs(table, scope, list(outputs.measured), outputs.curves, expected, warn)
    points = points_of(named.inputs)
    return [
        EarlierRun(0, number, points[row], _cells_in_table(named, row, outputs, name))
        for row, number in enumerate(named.origin.numbers.tolist())
    ]


def _cells_in_table(named: NamedRuns, row: int, outputs: Outputs, source: str) -> Cells:
    status = str(named.status[row])
    in_table: dict[str, Cell | None] = {name: curves[row] for name, curves in named.curves.items()}
    for name, column in named.numbers.items():
        in_table[name] = None if np.isnan(column[row]) else float(column[row])
    if is_failure(status) and status != MISSING and all(cell is None for cell in in_table.values()):
        return status

    blank = Missing(f"is missing: it is blank in {source}", not status.startswith(INCOMPLETE))
    cells: dict[str, Cell] = {}
    for name in outputs.measured:
        cell = in_table.get(name, Missing.unrecorded(f"{source} has no column for it"))
        cells[name] = blank if cell is None else cell
    return cells


def points_of(inputs: Mapping[str, Any]) -> list[dict[str, Any]]:
    rows = zip(*(column.tolist() for column in inputs.values()), strict=True)
    return [dict(zip(inputs, row, strict=True)) for row in rows]
