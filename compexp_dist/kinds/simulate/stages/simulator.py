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
from compexp_dist.simulators.execution import files
from compexp_dist.simulators.execution.calls import parameters_among, takes_keywords
from compexp_dist.simulators.execution.files import Bundle, Entry, File
from compexp_dist.simulators.execution.program_runner import Program
from compexp_dist.simulators.execution.runner import Builtin, Function, Runner
from compexp_dist.simulators.execution.templates import Template, placeholders_in
from compexp_dist.simulators.pickled import PickledFunction
from compexp_dist.simulators.variables import CORES
from compexp_dist.space import Space

log = logging.getLogger("compexp")

# What the inputs call the digest of a file in a run's folder, before its name.
FILE_DIGEST, TEMPLATE_DIGEST = "the file ", "the template of "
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
    if settings.function not in BUILTINS:
        return _function(settings, space, folder, listed, digests)
    if settings.curves:
        raise InputError(f'function = "{settings.function}" gives a number, and no curve')
    count = len(settings.output_definitions.measured)
    if count != 1:
        raise InputError(
            f'function = "{settings.function}" has one output, and outputs names {count}'
        )
    return Builtin(name=settings.function, space=space, **_runner_options(settings)), digests


def _runner_options(settings: SimulateSettings) -> Json:
    return {
        "outputs": settings.output_definitions,
        "env": tuple(settings.env.items()),
        "timeout": settings.timeout,
        "cores": settings.cores,
        "keep": tuple(settings.keep),
        "keep_megabytes": settings.keep_megabytes,
        "keeps_folders": settings.keep_folders,
        "infers_faults": settings.infer_faults is not False,
    }


def _digests(entries: Iterable[Entry]) -> Json:
    digests: Json = {FINGERPRINTS: {}}
    for file in entries:
        if isinstance(file, File):
            table = digests[FINGERPRINTS] if file.is_in_linked_folder else digests
            table[FILE_DIGEST + file.name] = file.digest
    return digests


def _names_in(texts: Iterable[str], names: Sequence[str]) -> list[str]:
    """The names that some placeholder in these texts has."""
    if not names:
        return []
    present = {placeholder.name for text in texts for placeholder in placeholders_in(text, names)}
    return [name for name in names if name in present]


def _function(
    settings: SimulateSettings, space: Space, folder: JobFolder, listed: list[Entry], digests: Json
) -> tuple[Function, Json]:
    function = folder.functions[settings.function or ""]
    if isinstance(function, PickledFunction):
        digests[FINGERPRINTS] |= function.fingerprints
    variables = settings.variables
    if varying := _names_in(settings.env.values(), [*space.names, *variables.derived]):
        raise InputError(
            f"env: one process serves many runs of a function, so {{{varying[0]}}} cannot go there"
        )
    keywords = parameters_among(function.load(), variables.names) if variables.names else []
    is_vectorized = settings.vectorized
    if is_vectorized is None:
        is_vectorized = not takes_keywords(function.load(), [*space.names, *keywords])
    runner = Function(
        function=function,
        factors=tuple(space.names),
        keywords=tuple(keywords),
        is_vectorized=is_vectorized,
        used=(*keywords, *_names_in(settings.env.values(), variables.names)),
        bundle=Bundle.of(listed),
        **_runner_options(settings),
    )
    return runner, digests


def _program(
    settings: SimulateSettings, space: Space, folder: Path, listed: list[Entry]
) -> tuple[Program, Json]:
    names = [*space.names, *settings.variables.names]
    # Each run makes these. A copy from an earlier run must never pass for one of them.
    made = {PurePosixPath(keys.file) for keys in settings.outputs.values() if keys.file}
    with prefixed("templates: "):
        templates, beside_templates = _templates(settings, folder, names, made)
    made |= {PurePosixPath(file.name) for file in templates}
    present = made | {PurePosixPath(entry.name) for entry in beside_templates}

    key = "command" if settings.command else "commands"
    commands = []
    for position, arguments in enumerate(settings.all_commands):
        with prefixed(f"{key}: "):
            commands.append(_resolve_command(arguments, folder, present))
            if PurePosixPath(arguments[0]) not in present:
                _check_program(arguments[0], folder, [*names, CORES], may_be_made=position > 0)
    copied = [*listed, *beside_templates, *(e for command in commands for e in command.copied)]
    if stdin := settings.stdin:
        in_folder = {PurePosixPath(entry.name) for entry in (*copied, *templates)}
        if PurePosixPath(stdin) not in in_folder:
            with prefixed("stdin: "):
                copied.append(File.at(folder / stdin, stdin))
    copied = [entry for entry in copied if PurePosixPath(entry.name) not in made]

    texts = [
        *(argument for arguments in settings.all_commands for argument in arguments),
        *settings.env.values(),
        *(Template.of(file.name, file.content()).text for file in templates),
    ]
    program = Program(
        commands=tuple(tuple(command.arguments) for command in commands),
        stdin=settings.stdin,
        templates=tuple(file.name for file in templates),
        used=tuple(_names_in(texts, settings.variables.names)),
        bundle=Bundle.of([*copied, *templates]),
        **_runner_options(settings),
    )
    scripts = [script for command in commands for script in command.scripts]
    template_digests = {TEMPLATE_DIGEST + file.name: file.digest for file in templates}
    return program, _digests([*copied, *scripts]) | template_digests


def _templates(
    settings: SimulateSettings, folder: Path, names: Sequence[str], outputs: set[PurePosixPath]
) -> tuple[list[File], list[Entry]]:
    """The files to fill in, and what else their folders have, which is copied as it is."""
    templates: dict[PurePosixPath, File] = {}
    others: list[Entry] = []
    paths = {name: folder / Path(path).expanduser() for name, path in settings.templates.items()}
    for name, path in paths.items():
        if path.is_dir():
            entries = list(files.entries_of_folder(path, PurePosixPath(name)))
            links = {entry.name for entry in entries if isinstance(entry, files.Link)}
            for entry in entries:
                is_made = PurePosixPath(entry.name) in outputs or entry.name in links
                if isinstance(entry, File) and not is_made and _has_placeholder(entry, names):
                    templates[PurePosixPath(entry.name)] = entry
                else:
                    others.append(entry)
    for name, path in paths.items():  # A file that is named wins over a folder's.
        if not path.is_dir():
            if not files.is_inside(name):
                raise InputError(f'{path.name} is no folder, so give it a name in the place of "."')
            templates[PurePosixPath(name)] = File.at(path, name)
    return list(templates.values()), others


def _has_placeholder(file: File, names: Sequence[str]) -> bool:
    """A binary file has none, whatever bytes it happens to hold."""
    text = Template.of(file.name, file.content()).text
    return "\0" not in text and any("{" + name in text for name in (*names, CORES))


class _Command(NamedTuple):
    arguments: list[str]  # As they are given in a run's folder.
    copied: list[Entry]  # The files that it names, which go into that folder.
    scripts: list[File]  # Files that stay where they are, and whose edit makes another job.


def _resolve_command(
    arguments: Sequence[str], folder: Path, present: set[PurePosixPath]
) -> _Command:
    """`present` are the files that a run's folder has without being named."""
    command = _Command([], [], [])
    for position, argument in enumerate(arguments):
        is_program = position == 0
        path = _file_named(argument, folder, is_program)
        if path is None or PurePosixPath(argument) in present:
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
                f"{command.arguments[0]} is not executable; chmod +x it, or name its interpreter"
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


def _check_program(name: str, folder: Path, names: Sequence[str], may_be_made: bool) -> None:
    """A program that is not installed here may yet be on the workers, so that only warns."""
    if _file_named(name, folder, is_program=True):
        return
    if placeholders_in(name, names) or shutil.which(name):
        return
    if "/" in name and not Path(name).is_absolute():
        if not may_be_made:
            raise InputError(f"there is no file {folder / name}")
        log.warning("there is no file %s, so an earlier command must make it", name)
    elif (folder / name).is_file():
        raise InputError(f'{name} is not on the PATH; write "./{name}"')
    else:
        log.warning("%s is not on this machine, so it must be on the workers", name)
