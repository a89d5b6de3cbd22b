"""The files that a run needs. They travel to its machine, since a worker may share no disk."""

import hashlib
import io
import logging
import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import BinaryIO, NamedTuple

from compexp_dist.errors import InputError, MachineError
from compexp_dist.simulators import loading

log = logging.getLogger("compexp")

MAX_BYTES = 200_000_000
_BLOCK_BYTES = 1 << 20
_SMALL_BYTES = 1 << 18


class File(NamedTuple):
    name: str  # Within the run's folder.
    source: Path  # On the launcher's machine.
    size: int
    digest: str
    is_executable: bool
    is_in_linked_folder: bool = False

    @classmethod
    def at(cls, path: Path, name: str) -> "File":
        try:
            status = path.stat()
            if status.st_size > MAX_BYTES:
                raise too_large(name)
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                size = file.tell()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        return cls(name, path, size, digest, bool(status.st_mode & 0o100))

    def blocks(self) -> Iterator[bytes]:
        """The content that has this digest, or else an error after the last block."""
        digest = hashlib.sha256()
        try:
            with self.source.open("rb") as file:
                while block := file.read(_BLOCK_BYTES):
                    digest.update(block)
                    yield block
        except OSError as error:
            raise MachineError(f"cannot read {self.source}: {error.strerror}") from error
        if digest.hexdigest() != self.digest:
            raise MachineError(f"{self.source} has changed since the job was started")

    def content(self) -> bytes:
        return b"".join(self.blocks())

    def write(self, folder: Path, blocks: Iterable[bytes]) -> None:
        path = folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(blocks)
        if self.is_executable:
            path.chmod(0o755)


class EmptyFolder(NamedTuple):
    name: str


class Link(NamedTuple):
    """One that points within a copied folder, where its target may be filled in or written."""

    name: str
    target: str


Entry = File | EmptyFolder | Link


@dataclass(frozen=True)
class Bundle:
    """Files whose contents travel as one stream of bytes, each after the other."""

    files: tuple[File, ...] = ()
    empty_folders: tuple[str, ...] = ()
    links: tuple[Link, ...] = ()
    content: bytes | None = b""  # A small bundle goes with each task. The engine sends any other.

    @classmethod
    def of(cls, entries: Iterable[Entry]) -> "Bundle":
        by_name: dict[str, File] = {}
        folders, links = [], {}
        for entry in entries:
            if isinstance(entry, EmptyFolder):
                folders.append(entry.name)
            elif isinstance(entry, Link):
                links[entry.name] = entry
            elif by_name.setdefault(entry.name, entry).digest != entry.digest:
                raise InputError(
                    f"two different files would both be {entry.name} in a run's folder"
                )
        files = tuple(file for file in by_name.values() if file.name not in links)
        bundle = cls(files, tuple(folders), tuple(links.values()), None)
        if bundle.size > MAX_BYTES:
            raise too_large("its files")
        if bundle.size <= _SMALL_BYTES:
            return replace(bundle, content=b"".join(bundle.blocks()))
        return bundle

    @cached_property
    def key(self) -> str:
        return hashlib.sha256(" ".join(file.digest for file in self.files).encode()).hexdigest()

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    def blocks(self) -> Iterator[bytes]:
        for file in self.files:
            yield from file.blocks()

    def unpacked(self, stream: BinaryIO | None) -> Iterator[tuple[File, Iterator[bytes]]]:
        """Each file with its blocks, which must be read in turn."""
        stream = stream or io.BytesIO(self.content or b"")
        stream.seek(0)
        for file in self.files:
            sizes = (min(_BLOCK_BYTES, file.size - at) for at in range(0, file.size, _BLOCK_BYTES))
            yield file, map(stream.read, sizes)


def too_large(what: str) -> InputError:
    return InputError(
        f"{what} would be copied for each run, and the limit is {MAX_BYTES // 10**6} MB; put large "
        "files on a disk that the workers share, and give the program their absolute paths"
    )


def is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def gathered(written: str, folder: Path) -> Iterator[Entry]:
    """A file, with the modules beside it that it imports, or all of a folder. It keeps its place
    within the job's folder, and from outside only its name. The file itself comes first."""
    path = folder / Path(written).expanduser()
    keeps_place = is_inside(written) and not written.startswith("~")
    name = PurePosixPath(written if keeps_place else path.resolve().name)
    if path.is_dir():
        yield from _within(path, name, (), is_linked=False)
        return
    yield (file := File.at(path, str(name)))
    if path.suffix != ".py":
        return
    for module, _ in loading.helpers_of(file.content(), str(path.parent)):
        if (path.parent / module / "__init__.py").is_file():
            yield from _within(path.parent / module, name.parent / module, (), is_linked=False)
        else:
            yield File.at(path.parent / f"{module}.py", str(name.parent / f"{module}.py"))


def _within(
    folder: Path, name: PurePosixPath, above: tuple[Path, ...], is_linked: bool
) -> Iterator[Entry]:
    """A link that leads out of the first folder is followed, for a worker may lack its target."""
    real = folder.resolve()
    if any(outer.is_relative_to(real) for outer in above):
        log.warning("%s links to a folder that holds it, so it is not copied", folder)
        return
    try:
        entries = sorted(entry for entry in folder.iterdir() if entry.name != "__pycache__")
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    if not any(entry.is_file() for entry in entries):
        yield EmptyFolder(str(name))
    for entry in entries:
        target = Path(os.path.realpath(entry))
        if entry.is_symlink() and not is_linked and target.is_relative_to((*above, real)[0]):
            relative = os.path.relpath(target, real)
            yield Link(str(name / entry.name), relative)
            if target.is_dir():
                yield EmptyFolder(os.path.normpath(name / relative))
            elif target.is_file():  # A store has a digest under this name too.
                yield File.at(entry, str(name / entry.name))
        elif entry.is_dir():
            inner = name / entry.name
            yield from _within(entry, inner, (*above, real), is_linked or entry.is_symlink())
        elif entry.is_file():
            yield File.at(entry, str(name / entry.name))._replace(is_in_linked_folder=is_linked)
        elif entry.is_symlink() and not entry.exists():
            log.warning("%s is a link to nothing, so it is not copied; mend or remove it", entry)
        else:
            log.warning("%s is neither a file nor a folder, so it is not copied", entry)
