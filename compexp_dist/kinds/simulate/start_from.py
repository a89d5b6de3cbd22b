"""Taking the runs of `start_from` from their stores and tables, with this job's outputs.

A store keeps the runs that it has taken. When it is resumed, or is a source itself, an output of
such a run is the first of these:

1. What the run's source gives now, if that is still the same store or has the same row.
2. What the store has, under an output that is defined in the same way.
3. Unrecorded.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.dataset import is_failure
from compexp_dist.dataset.combining import UnknownInputError, copies, matched_inputs
from compexp_dist.dataset.curves import means_of
from compexp_dist.dataset.scope import Scope
from compexp_dist.errors import CompexpError, InputError, StoreError, log_warning
from compexp_dist.kinds.simulate.earlier import EarlierRun, EarlierRuns, Source
from compexp_dist.kinds.simulate.settings import MAX_RUNS
from compexp_dist.kinds.simulate.source_keys import SourceKeys
from compexp_dist.kinds.simulate.sources import (
    Study,
    open_store,
    points_of,
    runs_of_store,
    runs_of_table,
    with_derived_values,
)
from compexp_dist.settings.folder import JobFolder
from compexp_dist.simulators.execution.outputs import Outputs, Row
from compexp_dist.simulators.execution.results import Cells, Missing

log = logging.getLogger("compexp")


def _ignore(text: str) -> None:
    """The user was warned when the runs were first taken."""


@dataclass(frozen=True)
class SourceReader:
    study: Study
    folder: JobFolder

    def gather(self, entries: Sequence[SourceKeys]) -> EarlierRuns:
        """The runs of all the sources, each once."""
        names = [keys.name(position) for position, keys in enumerate(entries)]
        try:
            parts = list(map(self._read, entries, names))
        except StoreError as error:  # It is not this job's store that is at fault.
            raise InputError(str(error)) from error
        scope = self._scope_for(parts)
        sources: list[Source] = []
        runs: list[EarlierRun] = []
        entry_numbers: list[int] = []
        for position, unmatched in enumerate(parts):
            part = self._matched(unmatched, scope, entries[position], names[position])
            runs += [run._replace(source=run.source + len(sources)) for run in part.runs]
            sources += part.sources
            entry_numbers += [position] * len(part)
        if len(runs) > MAX_RUNS:
            raise InputError(f"there are {len(runs):,} runs, and the limit is {MAX_RUNS:,}")
        return self._without_copies(EarlierRuns(sources, runs), entry_numbers)

    def _scope_for(self, parts: Sequence[EarlierRuns]) -> Scope:
        """The study's, which also holds each other constant that a source has varied."""
        scope, constants = self.study.scope, self.study.outputs.variables.constants
        held = dict(scope.held)
        for part in parts:
            for name, column in part.inputs().items():
                if name in constants and len(set(column.tolist())) > 1:
                    held[name] = constants[name]
        return Scope(scope.space, held)

    def refreshed(
        self, earlier: EarlierRuns, before: Outputs, entries: Sequence[SourceKeys] = ()
    ) -> EarlierRuns:
        """The same runs, which had the outputs `before`, with the study's.

        Each source that is still there is read again, by its entry among these if it has one.
        """
        current = {keys.name(position): keys for position, keys in enumerate(entries)}
        outputs = self.study.outputs
        is_same = list(before.measured.items()) == list(outputs.measured.items())
        is_same &= before.curves == outputs.curves
        missed = {run.source for run in earlier.runs if _has_missed(run, earlier.sources)}
        fresh: dict[int, dict[int, EarlierRun]] = {}
        for number, source in enumerate(earlier.sources):
            is_settled = source.identity and is_same and number not in missed  # A table may change.
            if not is_settled:
                fresh[number] = self._read_again(source, current.get(source.name))

        sources = earlier.sources
        changed = {sources[i].name for i in fresh if fresh[i] and len(fresh[i]) != sources[i].size}
        runs, edited = [], set()
        for run in earlier.runs:
            source = earlier.sources[run.source]
            cells = self._carried(run.cells, before, source)
            if again := fresh.get(run.source):
                now = again.get(run.number)
                if now and all(run.point.get(name, v) == v for name, v in now.point.items()):
                    stored, cells = cells, _merged(now.cells, cells, prefers_first=True)
                    if is_same and not source.identity and cells != stored:
                        edited.add(source.name)
                else:
                    changed.add(source.name)
            runs.append(run._replace(cells=cells))
        for name in sorted(edited):
            log.warning("%s has other results than when its runs were taken; they now count", name)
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
                current = self._read(keys, source.name, is_again=True)
                if current.sources[0].identity == source.identity:
                    return {run.number: run for run in current.runs}
        return {}

    def _carried(self, cells: Cells, before: Outputs, source: Source) -> Cells:
        """The cells that still mean what they did. A table's go by their names."""
        if isinstance(cells, str):
            return cells
        outputs = self.study.outputs
        by_key = {before.key_of(name): cell for name, cell in cells.items()}
        lost = _lost_with(source)
        if not source.identity:
            alike = [name for name in cells if before.curves.get(name) == outputs.curves.get(name)]
            return {name: cells[name] if name in alike else lost for name in outputs.measured}
        return {name: by_key.get(outputs.key_of(name), lost) for name in outputs.measured}

    def _read(self, keys: SourceKeys, name: str, is_again: bool = False) -> EarlierRuns:
        """A source's runs, with the inputs that it has. `is_again` leaves out those it took."""
        recorded = {key: value for key, value in keys.dumped().items() if key != "data"}
        result = open_store(keys, name, self.folder)
        if result is None:
            table = keys.table(self.folder, MAX_RUNS, self.study.scope.space)
            runs = runs_of_table(table, name, self.study, _ignore if is_again else log_warning)
            if keys.file:
                recorded["file"] = str(keys.source(self.folder))
            return EarlierRuns([Source(name, recorded, size=len(runs))], runs)

        recorded = {"store": str(keys.store_location(self.folder.path)), "case": result.number}
        runs = runs_of_store(result, name, self.study)
        source = Source(name, recorded, result.identity, len(runs))
        if is_again:
            return EarlierRuns([source], runs)
        if not result.is_complete:
            log.warning("%s is not finished, so only its runs so far are taken", name)
        taken = self.refreshed(result.case.earlier, result.case.outputs)
        runs = [run._replace(source=len(taken.sources)) for run in runs]
        runs = with_derived_values([*taken.runs, *runs], result.case.outputs, self.study, name)
        return EarlierRuns([*taken.sources, source], runs)

    def _matched(self, part: EarlierRuns, scope: Scope, keys: SourceKeys, name: str) -> EarlierRuns:
        """The runs that are wanted, with just the study's inputs."""
        runs = part.runs
        if keys.failed is False:
            rows = part.rows(self.study.outputs)
            runs = [run for run, row in zip(runs, rows, strict=True) if not is_failure(row.status)]
        if not runs:
            raise InputError(f"{name} has no run to start from")
        inputs = EarlierRuns(part.sources, runs).inputs()
        stated = keys.constants or {}
        for key in stated:
            if key in inputs or key not in (*scope.space.names, *scope.held):
                raise InputError(
                    f"constants of {name}: {key} must be a factor or a constant of this job, "
                    "of which that source does not know"
                )
        try:
            points = points_of(matched_inputs(name, inputs, scope, stated, log_warning))
        except UnknownInputError as error:
            entry = "store" if part.sources[-1].identity else "file"
            raise InputError(
                f'{error}; say so, as in {{ {entry} = "{name}", '
                f"constants = {{ {error.name} = 1 }} }}"
            ) from None
        matched = [run._replace(point=point) for run, point in zip(runs, points, strict=True)]
        return EarlierRuns(part.sources, matched)

    def _figures_of(self, row: Row) -> list[float]:
        """A number for each output, by which to tell whether two runs agree."""
        return [*row.values, *means_of(map(row.curves.get, self.study.outputs.curves))]

    def _without_copies(self, earlier: EarlierRuns, entry_numbers: list[int]) -> EarlierRuns:
        rows = earlier.rows(self.study.outputs)
        values = np.reshape([self._figures_of(row) for row in rows], (len(rows), -1))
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


def _lost_with(source: Source) -> Missing:
    return Missing.unrecorded(f"{source.name} is no longer there to read it from")


def _has_missed(run: EarlierRun, sources: Sequence[Source]) -> bool:
    """Whether a run lacks an output because its source was away, which may be back."""
    return not isinstance(run.cells, str) and _lost_with(sources[run.source]) in run.cells.values()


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
        if is_open and not isinstance(second[name], Missing):
            merged[name] = second[name]
    return merged
