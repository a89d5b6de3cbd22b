"""One run, from its point to its result.

A run that crashes, times out or gives no number has *failed*. That is a result, and is stored. A
run that the machine has spoiled has no result, and raises MachineError instead.
"""

import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from compexp_dist.dataset import OK
from compexp_dist.errors import InputError, MachineError
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.execution import calls, kept_files
from compexp_dist.simulators.execution.fault_signs import check_signs
from compexp_dist.simulators.execution.files import Bundle, File
from compexp_dist.simulators.execution.folders import RunFolder
from compexp_dist.simulators.execution.isolation import (
    Check,
    ServerDiedError,
    server_for_run,
    variables_of_run,
)
from compexp_dist.simulators.execution.kept_files import Kept
from compexp_dist.simulators.execution.outputs import Outputs, status_of
from compexp_dist.simulators.execution.results import Returned, RunResult, cell_of
from compexp_dist.simulators.execution.server import STREAM_FILES
from compexp_dist.simulators.execution.templates import FieldOverflowError, Point, filled
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space

_VALUES_PER_MEGABYTE = 94_000  # As a record encodes them.


class Outcome(NamedTuple):
    kept: Kept
    status: str  # By the measured outputs alone.
    log: str = ""  # The end of what it printed.
    seconds: float = 0.0
    kept_folder: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Runner(ABC):
    """All that a worker needs to run a job's simulator at any point."""

    outputs: Outputs
    bundle: Bundle = field(default_factory=Bundle)
    used: tuple[str, ...] = ()  # The constants and derived values that the simulator is given.
    env: tuple[tuple[str, str], ...] = ()  # The job's environment variables, with placeholders.
    timeout: float | None = None
    cores: int = 1
    keep: tuple[str, ...] = ()  # The patterns of more files for the store.
    keep_megabytes: float = kept_files.DEFAULT_MEGABYTES
    keeps_folders: bool = False
    infers_faults: bool = True  # Whether what a run says and leaves may show a machine's fault.

    @abstractmethod
    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        """Make run `number` in `folder`. If the machine spoils it, raise MachineError.

        `contents` are those of a bundle that is too large to hold its own. `check` is polled
        meanwhile, and raises to stop the run.
        """

    def job_variables(self, values: Point) -> dict[str, str]:
        """The job's own environment variables, for a run that has these values."""
        with_cores = self.outputs.variables.with_cores(values)
        return {name: filled(text, with_cores) for name, text in self.env}

    def _outcome_of(self, result: RunResult) -> Outcome:
        return Outcome(Kept(result), status_of(self.outputs.cells(result)))


@dataclass(frozen=True, kw_only=True)
class Builtin(Runner):
    """The runner of a test function, which takes a point of the unit cube and needs no folder."""

    name: str
    space: Space

    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        check()
        began = time.monotonic()
        columns = [
            factor.to_unit(np.array([factor.value_of(point[factor.name])])) for factor in self.space
        ]
        value = float(BUILTINS[self.name](columns)[0])
        result = RunResult(returned=Returned(ordered=[cell_of(value)]))
        return self._outcome_of(result)._replace(seconds=time.monotonic() - began)


@dataclass(frozen=True, kw_only=True)
class IsolatedRunner(Runner):
    """The runner of the user's own simulator, which gets a folder and a process of its own.

    A run's `values` are its point, with the constants and the derived values.
    """

    @abstractmethod
    def _simulate(self, values: Point, number: int, folder: Path, check: Check) -> RunResult:
        """Run the simulator in a folder that has its files. Raise TimeoutError if it overruns."""

    def _content_for_run(
        self, file: File, blocks: Iterable[bytes], values: Point
    ) -> Iterable[bytes]:
        """What a file of the bundle holds in the folder of a run."""
        return blocks

    def _output_files(self, folder: Path) -> list[Path]:
        return list({reading.path_in(folder) for reading in self.outputs.readings})

    def _is_worth_keeping(self, folder: Path) -> bool:
        """Whether the folder of a run that has failed may help to find the cause."""
        return True

    def _environment(self, values: Point) -> dict[str, str]:
        """A variable may add to its own value, as PATH = "/opt/bin:$PATH" does."""
        environment = variables_of_run(self.cores)
        for name, text in self.job_variables(values).items():
            own_value = re.compile(rf"\$(?:{name}\b|\{{{name}\}})")
            environment[name] = environment.get(name, "").join(own_value.split(text))
        return environment

    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        check()
        began = time.monotonic()
        values = self.outputs.variables.at(point)
        if name := self.outputs.variables.undefined(values, self.used):
            return self._outcome_of(RunResult(f"it was not started, since {name} is undefined"))
        run_folder = RunFolder(folder)
        outcome = None
        try:
            # Another launcher may hold `folder` itself, so the path may be another.
            self._fill_folder(run_folder.path, values, contents)
            result = self._simulate_watched(values, number, run_folder, check)
            outcome = self._closed(self._outcome_of(result), run_folder)
            return outcome._replace(seconds=time.monotonic() - began)
        except FieldOverflowError as error:
            return self._outcome_of(RunResult(str(error)))
        except InputError as error:  # A format cannot write this run's derived value.
            return self._outcome_of(RunResult(f"it was not started, since {error}"))
        except OSError as error:
            # Either of these checks would name the cause better than the error does.
            run_folder.check_in_place()
            run_folder.check_room()
            raise run_folder.machine_error(error) from error
        finally:
            run_folder.close(keep=bool(outcome and outcome.kept_folder))

    def _closed(self, outcome: Outcome, folder: RunFolder) -> Outcome:
        """Check the machine after a run, and add what is kept of its folder."""
        path = folder.path
        failure = None if outcome.status == OK else outcome.status
        stdout, stderr = kept_files.ends_of_streams(path)
        folder.check_after_run()
        if self.infers_faults:
            check_signs(folder, self._output_files(path), failure, stdout, stderr)
        names = kept_files.names_to_keep(path, self.outputs.readings, self.keep)
        kept = outcome.kept.with_files(path, names, self.keep_megabytes)
        outcome = outcome._replace(kept=kept, log=kept_files.log_of([stdout, stderr]))
        if not self.keeps_folders and not (failure and self._is_worth_keeping(path)):
            return outcome
        result = replace(kept.result, token=kept_files.mark_folder(path))
        return outcome._replace(kept=kept._replace(result=result), kept_folder=path)

    def _fill_folder(self, folder: Path, values: Point, contents: BinaryIO | None) -> None:
        for name in self.bundle.empty_folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for link in self.bundle.links:
            path = folder / link.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(link.target)
        for file, blocks in self.bundle.unpack(contents):
            file.write(folder, self._content_for_run(file, blocks, values))
        for name in STREAM_FILES:
            (folder / name).touch()

    def _simulate_watched(
        self, values: Point, number: int, folder: RunFolder, check: Check
    ) -> RunResult:
        """Run the simulator while its disk is watched. A timeout is the run's failure."""

        def check_with_disk() -> None:
            check()
            folder.check_room()

        check_with_disk()
        try:
            return self._simulate(values, number, folder.path, check_with_disk)
        except TimeoutError as error:
            if error.errno:  # The system's own, as from a network disk.
                raise
            return RunResult(f"timeout after {self.timeout:g} s")


@dataclass(frozen=True, kw_only=True)
class Function(IsolatedRunner):
    """The runner of the user's Python function."""

    function: UserFunction
    factors: tuple[str, ...]
    keywords: tuple[str, ...]  # The constants and derived values that it has parameters for.
    is_vectorized: bool  # Whether it takes an array of points, and not the factors by name.

    def _simulate(self, values: Point, number: int, folder: Path, check: Check) -> RunResult:
        point = {name: values[name] for name in self.factors}
        keywords = {name: values[name] for name in self.keywords}
        row, keywords = (point, keywords) if self.is_vectorized else (None, point | keywords)
        call = partial(calls.call, self.function, row, keywords, folder, number)
        try:
            with server_for_run(self.function, self._environment(values), check) as server:
                reply = server.call(call, check, self.timeout)
        except ServerDiedError as error:  # The function has crashed it.
            return RunResult(str(error))
        if isinstance(reply, MachineError):
            raise reply
        if isinstance(reply, str):
            return RunResult(reply)
        needed = {*self.outputs.curves, *self.outputs.curves.values()}
        return RunResult(returned=reply.within(self.keep_megabytes * _VALUES_PER_MEGABYTE, needed))

    def _is_worth_keeping(self, folder: Path) -> bool:
        """Whether the run has written anything that the store does not hold."""
        names = [*(file.name for file in self.bundle.files), *self.bundle.empty_folders]
        copied = {first for name in names for first in Path(name).parts[:1]}
        for path in folder.iterdir():
            if path.name in STREAM_FILES:
                if path.stat().st_size > kept_files.LOG_BYTES:
                    return True
            elif path.name not in copied:
                return True
        return False
