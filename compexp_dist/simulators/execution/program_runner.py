"""The run of a program, or of several in turn, which get the point through text."""

import errno
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from compexp_dist.errors import MachineError
from compexp_dist.simulators.execution import programs
from compexp_dist.simulators.execution.files import File
from compexp_dist.simulators.execution.isolation import (
    Check,
    Server,
    describe_exit,
    server_for_run,
    variables_of_run,
)
from compexp_dist.simulators.execution.programs import Ending, Leftovers
from compexp_dist.simulators.execution.readings import OutputFiles, Reading
from compexp_dist.simulators.execution.results import Missing, RunResult
from compexp_dist.simulators.execution.runner import IsolatedRunner
from compexp_dist.simulators.execution.server import STDERR_FILE
from compexp_dist.simulators.execution.templates import Point, Template, filled

LEFTOVERS = "compexp ended the processes that this run left behind: "  # A line of a run's log.


@dataclass(frozen=True, kw_only=True)
class Program(IsolatedRunner):
    commands: tuple[tuple[str, ...], ...]
    templates: tuple[str, ...]  # The files of the bundle that are filled in.
    stdin: str | None = None

    def arguments(self, values: Point) -> list[list[str]]:
        """Each command, for a run that has these values."""
        with_cores = self.outputs.variables.with_cores(values)
        return [[filled(argument, with_cores) for argument in command] for command in self.commands]

    def read_templates(self) -> list[Template]:
        """The templates, read from their sources, which only the launcher is sure to have."""
        files = (file for file in self.bundle.files if file.name in self.templates)
        return [Template.of(file.name, file.content()) for file in files]

    def _content_for_run(
        self, file: File, blocks: Iterable[bytes], values: Point
    ) -> Iterable[bytes]:
        if file.name not in self.templates:
            return blocks
        return [Template.of(file.name, b"".join(blocks)).content_at(values)]

    def _simulate(self, values: Point, number: int, folder: Path, check: Check) -> RunResult:
        commands = self.arguments(values)
        environment = self._environment(values) | {"COMPEXP_RUN": str(number)}
        # The server runs none of the user's code, so its death is no result, and is not caught.
        with server_for_run(None, variables_of_run(self.cores), check) as server:
            last, ending = self._execute_in_turn(server, commands, folder, environment, check)
            clean_up = partial(programs.end_leftovers, folder, self._output_files(folder), ending)
            leftovers = server.call(clean_up, check)
        if leftovers.names:
            with (folder / STDERR_FILE).open("a") as stderr:
                stderr.write(f"\n{LEFTOVERS}{', '.join(leftovers.names)}\n")
        if not isinstance(ending, int):
            return RunResult(self._failure_to_start(last, commands[last][0], ending, folder))
        if ending != 0:
            return RunResult(self._name_of(last) + describe_exit(ending))
        return self._read(folder, leftovers)

    def _execute_in_turn(
        self,
        server: Server,
        commands: list[list[str]],
        folder: Path,
        environment: Mapping[str, str],
        check: Check,
    ) -> tuple[int, Ending]:
        """Stop at the first command that fails. Returns the index of the last, and how it ended."""
        began = time.monotonic()
        for position, arguments in enumerate(commands):
            seconds_left = self.timeout and self.timeout - (time.monotonic() - began)
            execute = partial(programs.execute, arguments, self.stdin, folder, environment)
            ending = server.call(execute, check, seconds_left)
            if ending != 0:
                return position, ending
        return len(commands) - 1, 0

    def _name_of(self, position: int) -> str:
        """The start of a failure's cause, which tells one of several commands from the others."""
        if len(self.commands) == 1:
            return ""
        program, *arguments = self.commands[position]
        is_shared = [command[0] for command in self.commands].count(program) > 1
        return " ".join([program, *arguments] if is_shared else [program])[:60] + ": "

    def _failure_to_start(
        self, position: int, program: str, error: OSError | ValueError, folder: Path
    ) -> str:
        """Why a program did not start, if the run's point may be the cause. Else MachineError.

        The point may make an argument invalid or too long, or be part of the program's name. And an
        earlier command may have failed to make the program.
        """
        cause = f"cannot start {program}: {getattr(error, 'strerror', None) or error}"
        if isinstance(error, ValueError) or error.errno == errno.E2BIG:
            return cause
        if error.errno == errno.ENOENT:
            is_named_by_point = program != self.commands[position][0]
            is_in_folder = "/" in program and not Path(program).is_absolute()
            if is_named_by_point or (position and is_in_folder and not (folder / program).exists()):
                return cause
            cause += "; install it, or its interpreter, on every worker"
        elif error.errno == errno.ENOEXEC:
            cause += "; a script must begin with a line such as #!/bin/sh"
        raise MachineError(cause)

    def _read(self, folder: Path, leftovers: Leftovers) -> RunResult:
        readings = self.outputs.readings
        unread = {
            name: Missing.because(
                "the program ended while a background process was writing "
                f"{Reading.source_of(name)}; make it wait for that"
            )
            for name in _unfinished_names(folder, readings, leftovers)
        }
        files = OutputFiles(folder, readings)
        cells = {
            reading.key_in_result: files.cell(reading)
            for reading in readings
            if reading.file_name not in unread
        }
        return RunResult(cells=cells, unread=unread)


def _unfinished_names(folder: Path, readings: list[Reading], leftovers: Leftovers) -> list[str]:
    """The files that were still being written. An output's may be a link to one."""
    unfinished = leftovers.unfinished_files
    if not unfinished:
        return []
    root = folder.resolve()
    names = {str(path.relative_to(root)) for path in unfinished if path.is_relative_to(root)}
    names |= {one.file_name for one in readings if one.path_in(folder).resolve() in unfinished}
    return sorted(names)
