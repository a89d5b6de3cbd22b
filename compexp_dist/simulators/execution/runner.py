"""One run, from its point to its outputs or the cause of its failure."""

import errno
import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from compexp_dist.errors import MachineError
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.execution import calls, programs, templates
from compexp_dist.simulators.execution.fault_signs import check_signs
from compexp_dist.simulators.execution.files import Bundle, File
from compexp_dist.simulators.execution.folders import RunFolder
from compexp_dist.simulators.execution.isolation import (
    DiedError,
    ending_of,
    isolated,
    variables_of_run,
)
from compexp_dist.simulators.execution.outputs import MissingError, Reading
from compexp_dist.simulators.execution.patterns import tail
from compexp_dist.simulators.execution.server import STREAMS
from compexp_dist.simulators.execution.templates import OverflowingError, Point, Template
from compexp_dist.simulators.user import UserFunction
from compexp_dist.space import Space

_LOG_BYTES, _LONGEST_CAUSE = 2000, 300
LEFTOVERS = "compexp ended the processes that this run left behind: "  # A line of its log.

Outputs = list[float | MissingError] | str  # Each output, or else why there is none.
Check = Callable[[], None]


class Outcome(NamedTuple):
    values: list[float]  # NaN for one that it did not give.
    failure: str | None
    log: str = ""  # The end of what it printed.
    seconds: float = 0.0
    kept_folder: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Runner(ABC):
    outputs: tuple[str, ...]
    bundle: Bundle = field(default_factory=Bundle)
    timeout: float | None = None
    cores: int = 1
    keeps_folders: bool = False
    infers_faults: bool = True  # Of the machine, from what a run says and leaves.

    @abstractmethod
    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        """Raises MachineError if the run has no result, through no fault of the simulator's.

        `contents` are those of a bundle that is too large to hold its own.
        """

    def _judged(self, outputs: Outputs) -> tuple[list[float], str | None]:
        """The value of each output, and the cause if the run has failed."""
        if isinstance(outputs, str):
            return [math.nan] * len(self.outputs), " ".join(outputs.split())[:_LONGEST_CAUSE]
        values, faults = [], []
        for name, value in zip(self.outputs, outputs, strict=True):
            if isinstance(value, MissingError):
                faults.append(f"{name} is missing: {value}")
            elif not math.isfinite(value):
                faults.append(f"{name} is {'NaN' if math.isnan(value) else 'infinite'}")
            values.append(value if isinstance(value, float) and math.isfinite(value) else math.nan)
        return values, "; ".join(faults)[:_LONGEST_CAUSE] or None


@dataclass(frozen=True, kw_only=True)
class Builtin(Runner):
    """A test function, which takes the factors' places in the unit cube, and needs no folder."""

    name: str
    space: Space

    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        check()
        began = time.monotonic()
        places = [f.to_unit(np.array([f.value_of(point[f.name])])) for f in self.space]
        values, failure = self._judged([float(BUILTINS[self.name](places)[0])])
        return Outcome(values, failure, seconds=time.monotonic() - began)


@dataclass(frozen=True, kw_only=True)
class _InFolder(Runner):
    """The user's own simulator, which runs in a folder and a process of its own."""

    @abstractmethod
    def _simulate(self, point: Point, number: int, folder: Path, check: Check) -> Outputs: ...

    def _blocks(self, file: File, blocks: Iterable[bytes], point: Point) -> Iterable[bytes]:
        """What a file of the bundle holds in a run's folder."""
        return blocks

    def _sources(self, folder: Path) -> list[Path]:
        """The files that outputs are read from."""
        return []

    def _is_worth_a_look(self, folder: Path) -> bool:
        return True

    def run(
        self, point: Point, number: int, folder: Path, contents: BinaryIO | None, check: Check
    ) -> Outcome:
        check()
        began, kept, locked = time.monotonic(), None, RunFolder(folder)
        try:
            self._fill(locked.path, point, contents)
            values, failure = self._judged(self._watched(point, number, locked, check))
            printed, errors = (_end_of(locked.path / name) for name in STREAMS)
            locked.check_after_run()
            if self.infers_faults:
                check_signs(locked, self._sources(locked.path), failure, printed, errors)
            if self.keeps_folders or (failure and self._is_worth_a_look(locked.path)):
                kept = locked.path
            log = "\n".join(filter(None, (printed, errors)))
            return Outcome(values, failure, log, time.monotonic() - began, kept)
        except OverflowingError as error:
            return Outcome(*self._judged(str(error)))
        except OSError as error:
            locked.check_in_place()
            locked.check_room()
            raise locked.write_error(error) from error
        finally:
            locked.close(keep=kept is not None)

    def _fill(self, folder: Path, point: Point, contents: BinaryIO | None) -> None:
        for name in self.bundle.empty_folders:
            (folder / name).mkdir(parents=True, exist_ok=True)
        for link in self.bundle.links:
            (folder / link.name).parent.mkdir(parents=True, exist_ok=True)
            (folder / link.name).symlink_to(link.target)
        for file, blocks in self.bundle.unpacked(contents):
            file.write(folder, self._blocks(file, blocks, point))
        for name in STREAMS:
            (folder / name).touch()

    def _watched(self, point: Point, number: int, folder: RunFolder, check: Check) -> Outputs:
        def check_all() -> None:
            check()
            folder.check_room()

        check_all()
        try:
            return self._simulate(point, number, folder.path, check_all)
        except TimeoutError as error:
            if error.errno:  # That of a network disk.
                raise
            return f"timeout after {self.timeout:g} s"


def _end_of(path: Path) -> str:
    with suppress(OSError):
        return tail(path, _LOG_BYTES).strip()
    return ""


@dataclass(frozen=True, kw_only=True)
class Program(_InFolder):
    command: tuple[str, ...]
    templates: tuple[str, ...]  # The files of the bundle that are filled in.
    readings: tuple[Reading, ...]
    stdin: str | None = None

    def arguments(self, point: Point) -> list[str]:
        return [templates.filled(argument, point) for argument in self.command]

    def read_templates(self) -> list[Template]:
        """From their sources, which only the launcher is sure to have."""
        files = (file for file in self.bundle.files if file.name in self.templates)
        return [Template.of(file.name, file.content()) for file in files]

    def _blocks(self, file: File, blocks: Iterable[bytes], point: Point) -> Iterable[bytes]:
        if file.name not in self.templates:
            return blocks
        return [Template.of(file.name, b"".join(blocks)).content_at(point)]

    def _sources(self, folder: Path) -> list[Path]:
        return list({reading.path_in(folder) for reading in self.readings})

    def _simulate(self, point: Point, number: int, folder: Path, check: Check) -> Outputs:
        """If the process between us and the program dies, that is no result, and is raised."""
        arguments, variables = self.arguments(point), variables_of_run(self.cores)
        numbered = variables | {"COMPEXP_RUN": str(number)}
        execute = partial(programs.execute, arguments, self.stdin, folder, numbered)
        end_leftovers = partial(programs.end_leftovers, folder, self._sources(folder))
        with isolated(None, variables, check) as server:
            ending = server.call(execute, self.timeout, check)
            leftovers = server.call(partial(end_leftovers, ending), None, check)
        if leftovers.names:
            with (folder / STREAMS[1]).open("a") as errors:
                errors.write(f"\n{LEFTOVERS}{', '.join(leftovers.names)}\n")
        if not isinstance(ending, int):
            return self._not_started(arguments[0], ending)
        if ending:
            return ending_of(ending)
        return [_read(reading, folder, leftovers) for reading in self.readings]

    def _not_started(self, name: str, error: OSError | ValueError) -> str:
        """It is the run's own failure only if its point may be the cause."""
        cause = f"cannot start {name}: {getattr(error, 'strerror', None) or error}"
        if isinstance(error, ValueError) or error.errno == errno.E2BIG:
            return cause
        if name != self.command[0] and error.errno == errno.ENOENT:
            return cause
        if error.errno == errno.ENOENT:
            cause += "; install it, or its interpreter, on every worker"
        elif error.errno == errno.ENOEXEC:
            cause += "; a script must begin with a line such as #!/bin/sh"
        raise MachineError(cause)


def _read(reading: Reading, folder: Path, leftovers: programs.Leftovers) -> float | MissingError:
    if leftovers.unfinished and reading.path_in(folder).resolve() in leftovers.unfinished:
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
class Function(_InFolder):
    function: UserFunction
    is_vectorized: bool

    def _simulate(self, point: Point, number: int, folder: Path, check: Check) -> Outputs:
        call = partial(
            calls.call, self.function, point, self.is_vectorized, self.outputs, folder, number
        )
        try:
            with isolated(self.function, variables_of_run(self.cores), check) as server:
                reply = server.call(call, self.timeout, check)
        except DiedError as error:
            return str(error)
        if isinstance(reply, MachineError):
            raise reply
        if isinstance(reply, str):
            return reply
        return [MissingError("it was not returned") if value is None else value for value in reply]

    def _is_worth_a_look(self, folder: Path) -> bool:
        """Only if it has written something that the store does not hold."""
        names = (*(file.name for file in self.bundle.files), *self.bundle.empty_folders)
        copied = {part for name in names for part in Path(name).parts[:1]}
        for path in folder.iterdir():
            if path.name in STREAMS:
                if path.stat().st_size > _LOG_BYTES:
                    return True
            elif path.name not in copied:
                return True
        return False
