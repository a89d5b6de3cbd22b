"""From a job's keys to what runs its simulator, and the digests by which a change is noticed."""

import logging
import shutil
import sys
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from compexp_dist.errors import InputError, listed
from compexp_dist.json_values import Json
from compexp_dist.kinds.simulate.settings import SimulateSettings
from compexp_dist.settings.folder import JobFolder
from compexp_dist.settings.functions import resolve_function
from compexp_dist.settings.validation import prefixed
from compexp_dist.simulators.builtin import BUILTINS
from compexp_dist.simulators.execution import files, templates
from compexp_dist.simulators.execution.calls import takes_keywords
from compexp_dist.simulators.execution.files import File
from compexp_dist.simulators.execution.outputs import Reading
from compexp_dist.simulators.execution.runner import Builtin, Function, Program, Runner
from compexp_dist.space import Space

log = logging.getLogger("compexp")

_LARGEST_SCRIPT = 1_000_000


def runner_of(s: SimulateSettings, space: Space, folder: JobFolder) -> tuple[Runner, Json]:
    if sys.platform == "win32":
        raise InputError("simulate needs Linux or macOS; on Windows, use WSL")
    with prefixed("files: "):
        declared = [file for given in s.files for file in files.gathered(given, folder.path)]
    common: Json = {"outputs": tuple(s.outputs), "timeout": s.timeout, "cores": s.cores}
    common |= {"keeps_folders": s.keep_folders}
    if s.function is None:
        return _program(s, space, folder.path, declared, common)
    digests = resolve_function(s.function, len(space), folder) | _digests(declared)
    if s.function in BUILTINS:
        if len(s.outputs) != 1:
            raise InputError(
                f'function = "{s.function}" has one output, and outputs names {len(s.outputs)}'
            )
        return Builtin(name=s.function, space=space, **common), digests
    function = folder.functions[s.function]
    is_vectorized = (
        not takes_keywords(function.load(), space.names) if s.vectorized is None else s.vectorized
    )
    return Function(
        function=function, is_vectorized=is_vectorized, files=_distinct(declared), **common
    ), digests


def _digests(found: list[File]) -> Json:
    return {f"the file {file.name}": file.digest for file in found}


def _distinct(found: list[File]) -> tuple[File, ...]:
    by_name: dict[str, File] = {}
    for file in found:
        if by_name.setdefault(file.name, file).content != file.content:
            raise InputError(f"two different files would both be {file.name} in a run's folder")
    if sum(len(file.content) for file in by_name.values()) > files.MAX_BYTES:
        raise files.too_large("its files")
    return tuple(by_name.values())


def _program(
    s: SimulateSettings, space: Space, folder: Path, declared: list[File], common: Json
) -> tuple[Program, Json]:
    with prefixed("templates: "):
        decks = [
            File.read(folder / Path(path).expanduser(), name) for name, path in s.templates.items()
        ]
    written = {*s.templates, *(keys.file for keys in s.outputs.values() if keys.file)}
    made = set(map(PurePosixPath, written))  # A copy from an earlier run must never pass for these.
    command, found, scripts = [], list(declared), []
    for number, argument in enumerate(s.command or ()):
        is_made = PurePosixPath(argument) in made
        path = None if is_made else _file_named(argument, folder, number)
        if path is None:
            if not number and not is_made:
                _check_program(argument, folder, space)
        elif Path(argument).is_absolute() or (not number and path.is_symlink()):
            argument = str(path)  # It stays where it is, as an interpreter must.
            scripts += _as_script(path)
        else:
            found += (own := list(files.gathered(argument, folder)))
            argument = argument if files.is_inside(argument) else f"./{own[0].name}"
        if not number and path and not shutil.which(path):
            raise InputError(
                f"command: {argument} is not executable; chmod +x it, or name its interpreter"
            )
        command.append(argument)
    found = [file for file in found if PurePosixPath(file.name) not in made]
    readings = tuple(Reading(**keys.dumped()) for keys in s.outputs.values())
    program = Program(
        command=tuple(command),
        templates=tuple(decks),
        readings=readings,
        files=_distinct(found),
        **common,
    )
    _check_placeholders(program, space)
    return program, _digests(found + scripts) | {
        f"the template of {d.name}": d.digest for d in decks
    }


def _file_named(argument: str, folder: Path, number: int) -> Path | None:
    """As in a shell, a program whose name has no slash is not looked for here."""
    try:
        is_file = (number or "/" in argument) and (folder / argument).is_file()
    except (OSError, ValueError):  # Such as a whole script, which is too long for a name.
        return None
    return folder / argument if is_file else None


def _as_script(path: Path) -> list[File]:
    """A program's own upgrade makes no other job, but an edit of a script does."""
    if (
        path.stat().st_size > _LARGEST_SCRIPT
        or b"\0" in (file := File.read(path, str(path))).content
    ):
        return []
    return [file]


def _check_program(name: str, folder: Path, space: Space) -> None:
    """One that is not installed here may yet be on the workers."""
    if templates.named_in(name, space.names) or shutil.which(name):
        return
    if "/" in name and not Path(name).is_absolute():
        raise InputError(f"command: there is no file {folder / name}")
    if (folder / name).is_file():
        raise InputError(f'command: {name} is not on the PATH; write "./{name}"')
    log.warning("%s is not on this machine, so it must be on the workers", name)


def _check_placeholders(program: Program, space: Space) -> None:
    texts = [*program.command, *(templates.decoded(deck.content) for deck in program.templates)]
    for run in space.runs(space.placed(np.repeat([[0.1], [0.9]], len(space), axis=1))):
        point: dict[str, Any] = dict(zip(space.names, run, strict=True))
        program.arguments(point)
        program.filled(point)
    used = set().union(*(templates.named_in(text, space.names) for text in texts))
    if unused := [name for name in space.names if name not in used]:
        log.warning(
            "the program never sees %s, since neither the command nor a template has {%s}",
            *(listed(unused), unused[0]),
        )
