"""From a job's keys to what runs its simulator, and the digests by which a change is noticed."""

import logging
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path, PurePosixPath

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

Entries = list[Entry]


def runner_of(s: SimulateSettings, space: Space, folder: JobFolder) -> tuple[Runner, Json]:
    if sys.platform == "win32":
        raise InputError("simulate needs Linux or macOS; on Windows, use WSL")
    with prefixed("files: "):
        declared = [entry for name in s.files for entry in files.gathered(name, folder.path)]
    common: Json = {"outputs": tuple(s.outputs), "timeout": s.timeout, "cores": s.cores}
    common |= {"keeps_folders": s.keep_folders, "infers_faults": s.infer_faults is not False}
    if s.function is None:
        return _program(s, space, folder.path, declared, common)
    digests = resolve_function(s.function, len(space), folder) | _digests(declared)
    if s.function in BUILTINS:
        if len(s.outputs) != 1:
            raise InputError(
                f'function = "{s.function}" has one output, and outputs names {len(s.outputs)}'
            )
        return Builtin(name=s.function, space=space, **common), digests
    function, is_vectorized = folder.functions[s.function], s.vectorized
    if isinstance(function, PickledFunction):
        digests[FINGERPRINTS] |= function.fingerprints
    if is_vectorized is None:
        is_vectorized = not takes_keywords(function.load(), space.names)
    bundle = Bundle.of(declared)
    return Function(
        function=function, is_vectorized=is_vectorized, bundle=bundle, **common
    ), digests


def _digests(entries: Iterable[Entry]) -> Json:
    digests: Json = {FINGERPRINTS: {}}
    for file in entries:
        if isinstance(file, File):
            table = digests[FINGERPRINTS] if file.is_in_linked_folder else digests
            table[f"the file {file.name}"] = file.digest
    return digests


def _program(
    s: SimulateSettings, space: Space, folder: Path, declared: Entries, common: Json
) -> tuple[Program, Json]:
    with prefixed("templates: "):
        decks = [
            File.at(folder / Path(path).expanduser(), name) for name, path in s.templates.items()
        ]
    written = {*s.templates, *(keys.file for keys in s.outputs.values() if keys.file)}
    made = set(map(PurePosixPath, written))  # A copy from an earlier run must never pass for these.
    command, entries, scripts = [], list(declared), []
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
            named = list(files.gathered(argument, folder))
            entries += named
            argument = argument if files.is_inside(argument) else f"./{named[0].name}"
        if not number and path and not shutil.which(path):
            raise InputError(
                f"command: {argument} is not executable; chmod +x it, or name its interpreter"
            )
        command.append(argument)
    if s.stdin and PurePosixPath(s.stdin) not in {PurePosixPath(e.name) for e in entries + decks}:
        with prefixed("stdin: "):
            entries.append(File.at(folder / s.stdin, s.stdin))
    entries = [entry for entry in entries if PurePosixPath(entry.name) not in made]
    program = Program(
        command=tuple(command),
        stdin=s.stdin,
        templates=tuple(s.templates),
        readings=tuple(Reading(**keys.dumped()) for keys in s.outputs.values()),
        bundle=Bundle.of([*entries, *decks]),
        **common,
    )
    deck_digests = {f"the template of {deck.name}": deck.digest for deck in decks}
    return program, _digests([*entries, *scripts]) | deck_digests


def _file_named(argument: str, folder: Path, number: int) -> Path | None:
    """As in a shell, a program whose name has no slash is not looked for here."""
    try:
        is_file = (number or "/" in argument) and (folder / argument).is_file()
    except (OSError, ValueError):  # Such as a whole script, which is too long for a name.
        return None
    return folder / argument if is_file else None


def _as_script(path: Path) -> list[File]:
    """A program's own upgrade makes no other job, but an edit of a script does."""
    if path.stat().st_size > _LARGEST_SCRIPT:
        return []
    file = File.at(path, str(path))
    return [] if b"\0" in file.content() else [file]


def _check_program(name: str, folder: Path, space: Space) -> None:
    """One that is not installed here may yet be on the workers."""
    if templates.placeholders_in(name, space.names) or shutil.which(name):
        return
    if "/" in name and not Path(name).is_absolute():
        raise InputError(f"command: there is no file {folder / name}")
    if (folder / name).is_file():
        raise InputError(f'command: {name} is not on the PATH; write "./{name}"')
    log.warning("%s is not on this machine, so it must be on the workers", name)
