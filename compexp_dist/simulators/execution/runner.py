"""One run, from its point to its outputs or the cause of its failure.

A run that crashes, times out or gives no number has *failed*. That is a result, and is stored. A
run that the machine has spoiled has no result, and raises MachineError instead.
"""

import errno
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from compexp_dist.errors import MachineError
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.execution import calls, programs
from compexp_dist.simulators.execution.fault_signs import check_signs
from compexp_dist.simulators.execution.files import Bundle, File
from compexp_dist.simulators.execution.folders import RunFolder
from compexp_dist.simulators.execution.isolation import (
    Check,
    ServerDiedError,
    describe_exit,
    server_for_run,
    variables_of_run,
)
from compexp_dist.simulators.execution.outputs import MissingError, Reading
from compexp_dist.simulators.execution.patterns import tail
from compexp_dist.simulators.execution.server import STDERR_FILE, STDOUT_FILE, STREAM_FILES
from compexp_dist.simulators.execution.templates import FieldOverflowError, Point, Template, filled
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space

LEFTOVERS = "compexp ended the processes that this run left behind: "  # A line of a run's log.
_LOG_BYTES = 2000  # So much of the end of each stream is stored.
_LONGEST_CAUSE = 300  # Characters.

# What a simulator gave: each output or why it is missing, or else why the whole run has failed.
Outputs = list[float | MissingError] | str


class Outcome(NamedTuple):
    values: list[float]  # NaN for an output that the run did not give.
    failure: str | None  # The cause, if the run has failed.
    log: str = ""  # The end of what it printed.
    seconds: float = 0.0
    kept_folder: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Runner(ABC):
    """All that a worker needs to run a job's simulator at any point."""

    outputs: tuple[str, ...]
    bundle: Bundle = field(default_factory=Bundle)
    timeout: float | None = None
    cores: int = 1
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

    def _outcome_of(self, outputs: Outputs) -> Outcome:
        """The values and the failure in what a simulator gave. Any unsound output fails the run."""
        if isinstance(outputs, str):
            one_line = " ".join(outputs.split())
            return Outcome([math.nan] * len(self.outputs), one_line[:_LONGEST_CAUSE])
        values, faults = [], []
        for name, output in zip(self.outputs, outputs, strict=True):
            value = math.nan
            if isinstance(output, MissingError):
                faults.append(f"{name} is missing: {output}")
            elif math.isnan(output):
                faults.append(f"{name} is NaN")
            elif math.isinf(output):
                faults.append(f"{name} is infinite")
            else:
                value = output
            values.append(value)
        return Outcome(values, "; ".join(faults)[:_LONGEST_CAUSE] or None)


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
        return self._outcome_of([value])._replace(seconds=time.monotonic() - began)


@dataclass(frozen=True, kw_only=True)
class _IsolatedRunner(Runner):
    """The runner of the user's own simulator, which gets a folder and a process of its own."""

    @abstractmethod
    def _simulate(self, point: Point, number: int, folder: Path, check: Check) -> Outputs:
        """Run the simulator in a folder that has its files. Raise TimeoutError if it overruns."""

    def _content_for_run(
        self, file: File, blocks: Iterable[bytes], point: Point
    ) -> Iterable[bytes]:
        """What a file of the bundle holds in the folder of a run at this point."""
        return blocks

    def _output_files(self, folder: Path) -> list[Path]:
        """The files that outputs are read from."""
        return []

    def _is_worth_keeping(self, folder: Path) -> bool:
        """Whether the folder of a run that has failed may help to find the cause."""
        return True

    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        check()
        began = time.monotonic()
        run_folder = RunFolder(folder)
        path = run_folder.path  # Another launcher may hold `folder` itself.
        is_kept = False
        try:
            self._fill_folder(path, point, contents)
            outcome = self._outcome_of(self._simulate_watched(point, number, run_folder, check))
            stdout = _end_of_stream(path / STDOUT_FILE)
            stderr = _end_of_stream(path / STDERR_FILE)
            run_folder.check_after_run()
            if self.infers_faults:
                check_signs(run_folder, self._output_files(path), outcome.failure, stdout, stderr)
            is_kept = self.keeps_folders or bool(outcome.failure and self._is_worth_keeping(path))
            return outcome._replace(
                log="\n".join(text for text in (stdout, stderr) if text),
                seconds=time.monotonic() - began,
                kept_folder=path if is_kept else None,
            )
        except FieldOverflowError as error:
            return self._outcome_of(str(error))
        except OSError as error:
            # Either of these checks would name the cause better than the error does.
            run_folder.check_in_place()
            run_folder.check_room()
            raise run_folder.machine_error(error) from error
        finally:
            run_folder.close(keep=is_kept)

    def _fill_folder(self, folder: Path, point: Point, contents: BinaryIO | None) -> None:
        for name in self.bundle.empty_folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for link in self.bundle.links:
            path = folder / link.name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.symlink_to(link.target)
        for file, blocks in self.bundle.unpack(contents):
            file.write(folder, self._content_for_run(file, blocks, point))
        for name in STREAM_FILES:
            (folder / name).touch()

    def _simulate_watched(
        self, point: Point, number: int, folder: RunFolder, check: Check
    ) -> Outputs:
        """Run the simulator while its disk is watched. A timeout is the run's failure."""

        def check_with_disk() -> None:
            check()
            folder.check_room()

        check_with_disk()
        try:
            return self._simulate(point, number, folder.path, check_with_disk)
        except TimeoutError as error:
            if error.errno:  # The system's own, as from a network disk.
                raise
            return f"timeout after {self.timeout:g} s"


def _end_of_stream(path: Path) -> str:
    with suppress(OSError):
        return tail(path, _LOG_BYTES).strip()
    return ""


@dataclass(frozen=True, kw_only=True)
class Program(_IsolatedRunner):
    """The runner of a program, which gets its point through its command and its templates."""

    command: tuple[str, ...]
    templates: tuple[str, ...]  # The files of the bundle that are filled in.
    readings: tuple[Reading, ...]  # One for each output.
    stdin: str | None = None

    def arguments(self, point: Point) -> list[str]:
        """The command for a run at this point."""
        return [filled(argument, point) for argument in self.command]

    def read_templates(self) -> list[Template]:
        """The templates, read from their sources, which only the launcher is sure to have."""
        files = (file for file in self.bundle.files if file.name in self.templates)
        return [Template.of(file.name, file.content()) for file in files]

    def _content_for_run(
        self, file: File, blocks: Iterable[bytes], point: Point
    ) -> Iterable[bytes]:
        if file.name not in self.templates:
            return blocks
        return [Template.of(file.name, b"".join(blocks)).content_at(point)]

    def _output_files(self, folder: Path) -> list[Path]:
        return list({reading.path_in(folder) for reading in self.readings})

    def _simulate(self, point: Point, number: int, folder: Path, check: Check) -> Outputs:
        arguments = self.arguments(point)
        variables = variables_of_run(self.cores)
        program_variables = variables | {"COMPEXP_RUN": str(number)}
        # The server runs none of the user's code, so its death is no result, and is not caught.
        with server_for_run(None, variables, check) as server:
            execute = partial(programs.execute, arguments, self.stdin, folder, program_variables)
            ending = server.call(execute, check, self.timeout)
            clean_up = partial(programs.end_leftovers, folder, self._output_files(folder), ending)
            leftovers = server.call(clean_up, check)
        if leftovers.names:
            with (folder / STDERR_FILE).open("a") as stderr:
                stderr.write(f"\n{LEFTOVERS}{', '.join(leftovers.names)}\n")
        if not isinstance(ending, int):
            return self._failure_to_start(arguments[0], ending)
        if ending != 0:
            return describe_exit(ending)
        return [_read_output(reading, folder, leftovers) for reading in self.readings]

    def _failure_to_start(self, program: str, error: OSError | ValueError) -> str:
        """Why a program did not start, if the run's point may be the cause. Else MachineError.

        The point may make an argument invalid or too long, or be part of the program's name.
        """
        cause = f"cannot start {program}: {getattr(error, 'strerror', None) or error}"
        if isinstance(error, ValueError) or error.errno == errno.E2BIG:
            return cause
        if error.errno == errno.ENOENT:
            is_named_by_point = program != self.command[0]
            if is_named_by_point:
                return cause
            cause += "; install it, or its interpreter, on every worker"
        elif error.errno == errno.ENOEXEC:
            cause += "; a script must begin with a line such as #!/bin/sh"
        raise MachineError(cause)


def _read_output(
    reading: Reading, folder: Path, leftovers: programs.Leftovers
) -> float | MissingError:
    unfinished = leftovers.unfinished_files
    if unfinished and reading.path_in(folder).resolve() in unfinished:
        return MissingError(
            f"the program ended while a background process was writing {reading.source}; "
            "make it wait for that"
        )
    try:
        return reading.value(folder)
    except MissingError as error:
        return error
    except PermissionError:
        return MissingError(f"{reading.source} may not be read")


@dataclass(frozen=True, kw_only=True)
class Function(_IsolatedRunner):
    """The runner of the user's Python function."""

    function: UserFunction
    is_vectorized: bool  # Whether it takes an array of points, and not the factors by name.

    def _simulate(self, point: Point, number: int, folder: Path, check: Check) -> Outputs:
        call = partial(
            calls.call, self.function, point, self.is_vectorized, self.outputs, folder, number
        )
        try:
            with server_for_run(self.function, variables_of_run(self.cores), check) as server:
                reply = server.call(call, check, self.timeout)
        except ServerDiedError as error:  # The function has crashed it.
            return str(error)
        if isinstance(reply, MachineError):
            raise reply
        if isinstance(reply, str):
            return reply
        return [MissingError("it was not returned") if value is None else value for value in reply]

    def _is_worth_keeping(self, folder: Path) -> bool:
        """Whether the run has written anything that the store does not hold."""
        names = [*(file.name for file in self.bundle.files), *self.bundle.empty_folders]
        copied = {first for name in names for first in Path(name).parts[:1]}
        for path in folder.iterdir():
            if path.name in STREAM_FILES:
                if path.stat().st_size > _LOG_BYTES:
                    return True
            elif path.name not in copied:
                return True
        return False
