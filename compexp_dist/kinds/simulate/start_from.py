"""Taking the runs of `start_from` from their stores and tables, with this job's outputs."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.dataset import INCOMPLETE, MISSING, is_failure
from compexp_dist.dataset.combining import UnknownInputError, check_units, copies, matched_inputs
from compexp_dist.dataset.scope import Scope
from compexp_dist.errors import CompexpError, InputError, StoreError, join_names
from compexp_dist.json_values import Json
from compexp_dist.kinds.simulate.earlier import EarlierRun, EarlierRuns, Source
from compexp_dist.kinds.simulate.settings import MAX_RUNS, SourceKeys
from compexp_dist.settings.folder import JobFolder
from compexp_dist.simulators.execution.outputs import Outputs
from compexp_dist.simulators.execution.readings import Reading
from compexp_dist.simulators.execution.results import Cell, Cells, Missing, RunResult
from compexp_dist.tables.named_runs import NamedRuns, read_named_runs

if TYPE_CHECKING:
    from compexp_dist.kinds.simulate.result import SimulateResult

log = logging.getLogger("compexp")


class Study(NamedTuple):
    """What a job wants of earlier runs."""

    scope: Scope
    outputs: Outputs
    units: Mapping[str, str]
    simulator: Json  # Its keys and digests, which show whether a store had another.


def _warn(text: str) -> None:
    log.warning("%s", text)


@dataclass(frozen=True)
class SourceReader:
    study: Study
    folder: JobFolder

    def gather(self, entries: Sequence[SourceKeys]) -> EarlierRuns:
        """The runs of all the sources, each once."""
        sources: list[Source] = []
        runs: list[EarlierRun] = []
        entry_numbers: list[int] = []
        for position, keys in enumerate(entries):
            name = keys.name(position)
            part = self._matched(self._read(keys, name), keys, name)
            runs += [run._replace(source=run.source + len(sources)) for run in part.runs]
            sources += part.sources
            entry_numbers += [position] * len(part)
        if len(runs) > MAX_RUNS:
            raise InputError(f"there are {len(runs):,} runs, and the limit is {MAX_RUNS:,}")
        return self._without_copies(EarlierRuns(sources, runs), entry_numbers)

    def refreshed(
        self, earlier: EarlierRuns, before: Outputs, entries: Sequence[SourceKeys] = ()
    ) -> EarlierRuns:
        """The same runs, which had the outputs `before`, with the study's.

        Each source that is still there is read again, by its entry among these if it has one.
        """
        current = {keys.name(position): keys for position, keys in enumerate(entries)}
        is_same = before.measured == self.study.outputs.measured
        fresh: dict[int, dict[int, EarlierRun]] = {}
        for number, source in enumerate(earlier.sources):
            if not (is_same and source.identity):  # A store's runs do not change.
                fresh[number] = self._read_again(source, current.get(source.name))

        runs, changed = [], set()
        for run in earlier.runs:
            source = earlier.sources[run.source]
            cells = self._carried(run.cells, before, source)
            if again := fresh.get(run.source):
                now = again.get(run.number)
                if now and all(run.point.get(name, v) == v for name, v in now.point.items()):
                    cells = _merged(now.cells, cells, prefers_first=True)
                else:
                    changed.add(source.name)
            runs.append(run._replace(cells=cells))
        for name in sorted(changed):
            log.warning(
                "%s has other runs than when they were taken, and the store keeps those; to take "
                "the new ones too, start a new store from both",
                name,
            )
        return EarlierRuns(earlier.sources, runs)

    def _read_again(self, source: Source, keys: SourceKeys | None) -> dict[int, EarlierRun]:
        """A source's own runs by number. There are none if it is gone, or has been replaced."""
        with suppress(CompexpError):
            if keys or source.keys.keys() & {"store", "file"}:
                keys = keys or SourceKeys.model_validate(source.keys)
                own = self._read(keys, source.name, is_again=True)
                if own.sources[0].identity == source.identity:
                    return {run.number: run for run in own.runs}
        return {}

    def _carried(self, cells: Cells, before: Outputs, source: Source) -> Cells:
        """The cells that still mean what they did. A table's go by their names."""
        if isinstance(cells, str):
            return cells
        outputs = self.study.outputs
        by_key = {before.key_of(name): cell for name, cell in cells.items()}
        lost = Missing.unrecorded(f"{source.name} is no longer there to read it from")
        if not source.identity:
            return {name: cells.get(name, lost) for name in outputs.measured}
        return {name: by_key.get(outputs.key_of(name), lost) for name in outputs.measured}

    # One source

    def _read(self, keys: SourceKeys, name: str, is_again: bool = False) -> EarlierRuns:
        """A source's runs, with the inputs that it has. `is_again` leaves out those it took."""
        location = keys.store_location(self.folder.path)
        if location is None:
            return self._read_table(keys, name, is_again)
        try:
            result: SimulateResult = self.folder.open_case(location, name, keys.case)
            if result.case.kind != "simulate":
                raise InputError(
                    f"{name} holds a job of kind {result.case.kind}, and no simulator's runs; "
                    "to run its design, give it as the design"
                )
            check_units(name, result.case.settings.units, self.study.units)
            recorded = {"store": str(location), "case": keys.case or 0}
            source = Source(name, recorded, result.identity)
            own = list(self._own_runs(result, name))
        except StoreError as error:
            raise InputError(str(error)) from error
        if is_again:
            return EarlierRuns([source], own)
        if not result.is_complete:
            log.warning("%s is not finished, so only its runs so far are taken", name)
        taken = self.refreshed(result.case.earlier, result.case.outputs)
        own = [run._replace(source=len(taken.sources)) for run in own]
        return EarlierRuns([*taken.sources, source], [*taken.runs, *own])

    def _own_runs(self, result: "SimulateResult", name: str) -> Iterator[EarlierRun]:
        """An output that cannot be read in them may have moved, if the simulator has changed."""
        ours, theirs = self.study.outputs, result.case.outputs
        has_changed = result.case.simulator != self.study.simulator
        movable = [output for output in ours.measured if _may_have_moved(output, ours, theirs)]
        lost = Missing.unrecorded(f"{name} had another simulator")
        by_name: dict[str, None] = {}
        for number, point, run in result.read_again(ours.readings):
            if not has_changed:
                yield EarlierRun(0, number, point, ours.cells(run))
                continue
            old = theirs.cells(run)
            cells = ours.cells(_by_name(run, old))
            if not isinstance(old, str) and not isinstance(cells, str):
                for output in movable:
                    if isinstance(cells[output], Missing) and isinstance(old[output], float):
                        cells[output], by_name[output] = old[output], None
                cells = _without_new_faults(cells, old, lost)
            yield EarlierRun(0, number, point, cells)
        if by_name:
            log.warning(
                "%s read %s in another way than this job does; its values are taken by name, so "
                "rename the output if it means something else now",
                *(name, join_names(by_name)),
            )

    def _read_table(self, keys: SourceKeys, name: str, is_again: bool) -> EarlierRuns:
        scope, outputs = self.study.scope, self.study.outputs
        table = keys.table(self.folder, MAX_RUNS, scope.space)
        expected = [*outputs.formulas, *outputs.variables.names]
        warn = (lambda text: None) if is_again else _warn
        named = read_named_runs(table, scope, list(outputs.measured), expected, warn)
        points = _points_of(named.inputs)
        runs = [
            EarlierRun(0, number, points[row], _cells_in_table(named, row, outputs, name))
            for row, number in enumerate(named.origin.numbers.tolist())
        ]
        recorded = {key: value for key, value in keys.dumped().items() if key != "data"}
        if keys.file:
            recorded["file"] = str(keys.source(self.folder))
        return EarlierRuns([Source(name, recorded)], runs)

    def _matched(self, part: EarlierRuns, keys: SourceKeys, name: str) -> EarlierRuns:
        """The runs that are wanted, with just the study's inputs."""
        runs = part.runs
        if keys.failed is False:
            rows = part.rows(self.study.outputs)
            runs = [run for run, row in zip(runs, rows, strict=True) if not is_failure(row.status)]
        if not runs:
            raise InputError(f"{name} has no run to start from")
        inputs = EarlierRuns(part.sources, runs).inputs()
        scope, stated = self.study.scope, keys.constants or {}
        for key in stated:
            if key in inputs or key not in (*scope.space.names, *scope.held):
                raise InputError(
                    f"constants of {name}: {key} must be a factor or a constant of this job, "
                    "of which that source does not know"
                )
        # A table seldom has a column for what never changed.
        note = _warn if part.sources[-1].identity else lambda text: log.info("%s.", text)
        try:
            points = _points_of(matched_inputs(name, inputs, scope, stated, note))
        except UnknownInputError as error:
            entry = "store" if part.sources[-1].identity else "file"
            raise InputError(
                f'{error}; say so, as in {{ {entry} = "{name}", '
                f"constants = {{ {error.name} = 1 }} }}"
            ) from None
        matched = [run._replace(point=point) for run, point in zip(runs, points, strict=True)]
        return EarlierRuns(part.sources, matched)

    def _without_copies(self, earlier: EarlierRuns, entry_numbers: list[int]) -> EarlierRuns:
        rows = earlier.rows(self.study.outputs)
        values = np.reshape([row.values for row in rows], (len(rows), -1))
        originals = copies(np.array(entry_numbers), earlier.inputs(), values)
        if not originals:
            return earlier
        log.info(
            "%s in two sources, and counted once.", counted(len(originals), "run is", "runs are")
        )
        runs = list(earlier.runs)
        for copy, original in originals.items():
            cells = _merged(runs[original].cells, runs[copy].cells, prefers_first=False)
            runs[original] = runs[original]._replace(cells=cells)
        kept = [run for row, run in enumerate(runs) if row not in originals]
        return EarlierRuns(earlier.sources, kept)


def _points_of(inputs: Mapping[str, Any]) -> list[dict[str, Any]]:
    rows = zip(*(column.tolist() for column in inputs.values()), strict=True)
    return [dict(zip(inputs, row, strict=True)) for row in rows]


def _may_have_moved(name: str, ours: Outputs, theirs: Outputs) -> bool:
    """Whether two jobs' outputs of this name differ at most in where they are written."""
    if name not in theirs.measured:
        return False
    a, b = (outputs.measured[name] or Reading() for outputs in (ours, theirs))
    return (a.reduce, a.at, a.row) == (b.reduce, b.at, b.row)


def _by_name(run: RunResult, cells: Cells) -> RunResult:
    """What a function returned, by name alone, since its successor may have another order."""
    if run.returned is None:
        return run
    if isinstance(cells, str):
        return RunResult(failure=cells)
    named = {name: cell for name, cell in (run.returned.named or {}).items() if cell is not None}
    return replace(run, returned=None, cells={**run.cells, **named, **cells})


def _without_new_faults(cells: dict[str, Cell], old: dict[str, Cell], lost: Missing) -> Cells:
    """A sound run of another simulator has not failed by lacking what this one gives."""
    if any(isinstance(cell, Missing) and cell.is_fault for cell in old.values()):
        return cells
    return {
        name: lost if isinstance(cell, Missing) and cell.is_fault else cell
        for name, cell in cells.items()
    }


def _cells_in_table(named: NamedRuns, row: int, outputs: Outputs, source: str) -> Cells:
    status = str(named.status[row])
    numbers = {name: float(column[row]) for name, column in named.outputs.items()}
    if is_failure(status) and status != MISSING and np.isnan(list(numbers.values())).all():
        return status
    cells: dict[str, Cell] = {}
    for name in outputs.measured:
        if name not in numbers:
            cells[name] = Missing.unrecorded(f"{source} has no column for it")
        elif np.isnan(numbers[name]):
            is_fault = not status.startswith(INCOMPLETE)
            cells[name] = Missing(f"is missing: it is blank in {source}", is_fault)
        else:
            cells[name] = numbers[name]
    return cells


def _merged(first: Cells, second: Cells, prefers_first: bool) -> Cells:
    """One run's cells from two accounts of it.

    The second fills what the first has not recorded, and unless `prefers_first`, its faults too.
    """
    if isinstance(first, str):
        return first if prefers_first else second
    if isinstance(second, str):
        return first
    merged = dict(first)
    for name, cell in first.items():
        is_open = isinstance(cell, Missing) and not (cell.is_fault and prefers_first)
        if is_open and isinstance(second[name], float):
            merged[name] = second[name]
    return merged
