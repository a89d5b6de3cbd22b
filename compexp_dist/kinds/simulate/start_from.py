"""Taking the runs of `start_from` from their stores and tables, with this job's outputs."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from compexp_dist.blocks import counted
from compexp_dist.dataset import is_failure
from compexp_dist.dataset.combining import UnknownInputError, copies, matched_inputs
from compexp_dist.errors import CompexpError, InputError, StoreError
from compexp_dist.kinds.simulate.earlier import EarlierRun, EarlierRuns, Source
from compexp_dist.kinds.simulate.settings import MAX_RUNS
from compexp_dist.kinds.simulate.source_keys import SourceKeys
from compexp_dist.kinds.simulate.sources import (
    Study,
    open_store,
    points_of,
    runs_of_store,
    runs_of_table,
)
from compexp_dist.settings.folder import JobFolder
from compexp_dist.simulators.execution.outputs import Outputs
from compexp_dist.simulators.execution.results import Cells, Missing

log = logging.getLogger("compexp")


def _warn(text: str) -> None:
    log.warning("%s", text)


def _ignore(text: str) -> None:
    """The user was warned when the runs were first taken."""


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
            try:
                part = self._matched(self._read(keys, name), keys, name)
            except StoreError as error:  # It is not this job's store that is at fault.
                raise InputError(str(error)) from error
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
        lost = Missing.unrecorded(f"{source.name} is no longer there to read it from")
        if not source.identity:
            return {name: cells.get(name, lost) for name in outputs.measured}
        return {name: by_key.get(outputs.key_of(name), lost) for name in outputs.measured}

    def _read(self, keys: SourceKeys, name: str, is_again: bool = False) -> EarlierRuns:
        """A source's runs, with the inputs that it has. `is_again` leaves out those it took."""
        recorded = {key: value for key, value in keys.dumped().items() if key != "data"}
        result = open_store(keys, name, self.folder)
        if result is None:
            table = keys.table(self.folder, MAX_RUNS, self.study.scope.space)
            runs = runs_of_table(table, name, self.study, _ignore if is_again else _warn)
            if keys.file:
                recorded["file"] = str(keys.source(self.folder))
            return EarlierRuns([Source(name, recorded)], runs)

        recorded = {"store": str(keys.store_location(self.folder.path)), "case": keys.case or 0}
        source = Source(name, recorded, result.identity)
        runs = runs_of_store(result, name, self.study)
        if is_again:
            return EarlierRuns([source], runs)
        if not result.is_complete:
            log.warning("%s is not finished, so only its runs so far are taken", name)
        taken = self.refreshed(result.case.earlier, result.case.outputs)
        runs = [run._replace(source=len(taken.sources)) for run in runs]
        return EarlierRuns([*taken.sources, source], [*taken.runs, *runs])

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
            points = points_of(matched_inputs(name, inputs, scope, stated, note))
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
