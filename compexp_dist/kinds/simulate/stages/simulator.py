"""From a job's keys to what runs its simulator, and the digests by which a change is noticed."""

import logging
import shutil
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.json_values import Json
from compexp_dist.kinds.base import FINGERPRINTS
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.execution import files, templates
from compexp_dist.simulators.execution.calls import takes_keywords
from compexp_dist.simulators.execution.files import Bundle, Entry, File
from compexp_dist.simulators.execution.outputs import Reading
from compexp_dist.simulators.execution.runner import Builtin, Function, Program, Runner
from compexp_dist.simulators.pickled import PickledFunction
from compexp_dist.space import Space

log = logging.getLogger("compexp")

_LARGEST_SCRIPT = 1_000_000


def runner_of(settings: SimulateSettings, space: Space, folder: JobFolder) -> tuple[Runner, Json]:
    """The runner, and the digests for the case's inputs."""
    if sys.platform == "win32":
        raise InputError("simulate needs Linux or macOS; on Windows, use WSL")
    with prefixed("files: "):
        listed = [entry for name in settings.files for entry in files.gathered(name, folder.path)]
    if settings.function is None:
        return _program(settings, space, folder.path, listed)

    digests = resolve_function(settings.function, len(space), folder) | _digests(listed)
    if settings.function in BUILTINS:
        if len(settings.outputs) != 1:
            raise InputError(
                f'function = "{settings.function}" has one output, '
                f"and outputs names {len(settings.outputs)}"
            )
        return Builtin(name=settings.function, space=space, **_runner_options(settings)), digests
    function = folder.functions[settings.function]
    if isinstance(function, PickledFunction):
        digests[FINGERPRINTS] |= function.fingerprints
    is_vectorized = settings.vectorized
    if is_vectorized is None:
        is_vectorized = not takes_keywords(function.load(), space.names)
    runner = Function(
        function=function,
        is_vectorized=is_vectorized,
        bundle=Bundle.of(listed),
        **_runner_options(settings),
    )
    return runner, digests


def _runner_options(settings: SimulateSettings) -> Json:
    return {
        "outputs": tuple(settings.outputs),
        "timeout": settings.timeout,
        "cores": settings.cores,
        "keeps_folders": settings.keep_folders,
        "infers_faults": settings.infer_faults is not False,
    }


def _digests(entries: Iterable[Entry]) -> Json:
    digests: Json = {FINGERPRINTS: {}}
    for file in entries:
        if isinstance(file, File):
            table = digests[FINGERPRINTS] if file.is_in_linked_folder else digests
            table[f"the file {file.name}"] = file.digest
    return digests


def _program(
    settings: SimulateSettings, space: Space, folder: Path, listed: list[Entry]
) -> tuple[Program, Json]:
    with prefixed("templates: "):
        template_files = [
            File.at(folder / Path(path).expanduser(), name)
            for name, path in settings.templates.items()
        ]
    # Each run makes these. A copy from an earlier run must never pass for one of them.
    output_files = [keys.file for keys in settings.outputs.values() if keys.file]
    made = set(map(PurePosixPath, [*settings.templates, *output_files]))

    command = _resolve_command(settings.command or (), space, folder, made)
    copied = listed + command.copied
    if stdin := settings.stdin:
        present = {PurePosixPath(entry.name) for entry in copied + template_files}
        if PurePosixPath(stdin) not in present:
            with prefixed("stdin: "):
                copied.append(File.at(folder / stdin, stdin))
    copied = [entry for entry in copied if PurePosixPath(entry.name) not in made]

    program = Program(
        command=tuple(command.arguments),
        stdin=settings.stdin,
        templates=tuple(settings.templates),
        readings=tuple(Reading(**keys.dumped()) for keys in settings.outputs.values()),
        bundle=Bundle.of([*copied, *template_files]),
        **_runner_options(settings),
    )
    template_digests = {f"the template of {file.name}": file.digest for file in template_files}
    return program, _digests([*copied, *command.scripts]) | template_digests


class _Command(NamedTuple):
    arguments: list[str]  # As they are given in a run's folder.
    copied: list[Entry]  # The files that it names, which go into that folder.
    scripts: list[File]  # Those that stay where they are, and whose edit makes another job.


def _resolve_command(
    arguments: Sequence[str], space: Space, folder: Path, made: set[PurePosixPath]
) -> _Command:
    command = _Command([], [], [])
    for position, argument in enumerate(arguments):
        is_program = position == 0
        if PurePosixPath(argument) in made:
            command.arguments.append(argument)
            continue
        path = _file_named(argument, folder, is_program)
        if path is None:
            if is_program:
                _check_program(argument, folder, space)
            command.arguments.append(argument)
            continue
        if Path(argument).is_absolute() or (is_program and path.is_symlink()):
            command.arguments.append(str(path))  # It stays where it is, as an interpreter must.
            command.scripts.extend(_as_script(path))
        else:
            entries = list(files.gathered(argument, folder))
            command.copied.extend(entries)
            is_inside = files.is_inside(argument)
            command.arguments.append(argument if is_inside else f"./{entries[0].name}")
        if is_program and not shutil.which(path):
            raise InputError(
                f"command: {command.arguments[0]} is not executable; chmod +x it, "
                "or name its interpreter"
            )
    return command


def _file_named(argument: str, folder: Path, is_program: bool) -> Path | None:
    """The file that an argument names. As in a shell, a program's name must have a slash."""
    if is_program and "/" not in argument:
        return None
    try:
        return folder / argument if (folder / argument).is_file() else None
    except (OSError, ValueError):  # Such as a whole script, which is too long for a name.
        return None


def _as_script(path: Path) -> list[File]:
    """The file, if it is a script. An edit of one makes another job, and an upgrade does not."""
    if path.stat().st_size > _LARGEST_SCRIPT:
        return []
    file = File.at(path, str(path))
    return [] if b"\0" in file.content() else [file]


def _check_program(name: str, folder: Path, space: Space) -> None:
    """A program that is not installed here may yet be on the workers, so that only warns."""
    if templates.placeholders_in(name, space.names) or shutil.which(name):
        return
    if "/" in name and not Path(name).is_absolute():
        raise InputError(f"command: there is no file {folder / name}")
    if (folder / name).is_file():
        raise InputError(f'command: {name} is not on the PATH; write "./{name}"')
    log.warning("%s is not on this machine, so it must be on the workers", name)
