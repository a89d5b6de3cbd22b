"""The files that a run needs. They travel to its machine, since a worker may share no disk."""

import hashlib
import io
import logging
import os
import stat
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
_SMALL_BUNDLE_BYTES = 1 << 18


class File(NamedTuple):
    name: str  # Its path within the run's folder.
    source: Path  # Its path on the launcher's machine.
    size: int
    digest: str
    is_executable: bool
    is_in_linked_folder: bool = False  # Whether it was reached through a link to a folder.

    @classmethod
    def at(cls, path: Path, name: str) -> "File":
        """The file at `path` as it is now, to be copied into each run's folder as `name`."""
        try:
            status = path.stat()
            if status.st_size > MAX_BYTES:
                raise _too_large(name)
            with path.open("rb") as file:
                digest = hashlib.file_digest(file, "sha256").hexdigest()
                size = file.tell()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        return cls(name, path, size, digest, is_executable=bool(status.st_mode & stat.S_IXUSR))

    def blocks(self) -> Iterator[bytes]:
        """The content of the source. If that has changed, an error follows the last block."""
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
        """Write the file into a run's folder, with this content."""
        path = folder / self.name
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("wb") as file:
            file.writelines(blocks)
        if self.is_executable:
            path.chmod(0o755)


class EmptyFolder(NamedTuple):
    """A folder that must be made for its own sake, since it may get no file."""

    name: str


class Link(NamedTuple):
    """A link within a copied folder. It stays a link, as its target may be filled in or written."""

    name: str
    target: str  # Relative to the link's folder.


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
        """The bundle of these entries, each taken once. A link wins over a file of its name."""
        files: dict[str, File] = {}
        links: dict[str, Link] = {}
        empty_folders = []
        for entry in entries:
            if isinstance(entry, EmptyFolder):
                empty_folders.append(entry.name)
            elif isinstance(entry, Link):
                links[entry.name] = entry
            elif entry.name not in files:
                files[entry.name] = entry
            elif files[entry.name].digest != entry.digest:
                raise InputError(
                    f"two different files would both be {entry.name} in a run's folder"
                )
        bundle = cls(
            files=tuple(file for file in files.values() if file.name not in links),
            empty_folders=tuple(empty_folders),
            links=tuple(links.values()),
            content=None,
        )
        if bundle.size > MAX_BYTES:
            raise _too_large("its files")
        if bundle.size <= _SMALL_BUNDLE_BYTES:
            return replace(bundle, content=b"".join(bundle.blocks()))
        return bundle

    @cached_property
    def key(self) -> str:
        """A digest of the stream, which names a copy of it."""
        return hashlib.sha256(" ".join(file.digest for file in self.files).encode()).hexdigest()

    @property
    def size(self) -> int:
        return sum(file.size for file in self.files)

    def blocks(self) -> Iterator[bytes]:
        """The stream, read from the sources."""
        for file in self.files:
            yield from file.blocks()

    def unpack(self, stream: BinaryIO | None) -> Iterator[tuple[File, Iterator[bytes]]]:
        """Each file with its blocks, to be read in turn. A small bundle needs no `stream`."""
        stream = stream or io.BytesIO(self.content or b"")
        stream.seek(0)
        for file in self.files:
            yield file, _read_blocks(stream, file.size)


def _read_blocks(stream: BinaryIO, size: int) -> Iterator[bytes]:
    for offset in range(0, size, _BLOCK_BYTES):
        yield stream.read(min(_BLOCK_BYTES, size - offset))


def _too_large(subject: str) -> InputError:
    return InputError(
        f"{subject} would be copied for each run, and the limit is {MAX_BYTES // 10**6} MB; put "
        "large files on a disk that the workers share, and give the program their absolute paths"
    )


def is_inside(name: str) -> bool:
    """Whether a path is relative, and leads to something within the folder that it starts from."""
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def gathered(written: str, folder: Path) -> Iterator[Entry]:
    """The entries for a path that is `written` in a job in `folder`.

    Those are all of a folder, or else a file and then the modules beside it that it imports. A path
    within the job's folder is the same in a run's folder. Any other keeps only its last part.
    """
    path = folder / Path(written).expanduser()
    is_in_job_folder = is_inside(written) and not written.startswith("~")
    name = PurePosixPath(written if is_in_job_folder else path.resolve().name)
    if path.is_dir():
        yield from entries_of_folder(path, name)
        return
    file = File.at(path, str(name))
    yield file
    if path.suffix != ".py":
        return
    for module, _ in loading.helpers_of(file.content(), str(path.parent)):
        if (path.parent / module / "__init__.py").is_file():
            yield from entries_of_folder(path.parent / module, name.parent / module)
        else:
            yield File.at(path.parent / f"{module}.py", str(name.parent / f"{module}.py"))


def entries_of_folder(
    folder: Path, name: PurePosixPath, ancestors: tuple[Path, ...] = (), is_linked: bool = False
) -> Iterator[Entry]:
    """All that is in a folder, at any depth.

    `ancestors` are the real paths of the folders that led here, from the *root*, which the job
    names. `is_linked` says whether a link was followed on the way. A link that leads out of the
    root is followed, since a worker may lack its target.
    """
    real_folder = folder.resolve()
    if any(ancestor.is_relative_to(real_folder) for ancestor in ancestors):
        log.warning("%s links to a folder that holds it, so it is not copied", folder)
        return
    ancestors = (*ancestors, real_folder)
    root = ancestors[0]
    try:
        paths = sorted(path for path in folder.iterdir() if path.name != "__pycache__")
    except OSError as error:
        raise InputError(f"cannot read {folder}: {error.strerror}") from error
    if not any(path.is_file() for path in paths):
        yield EmptyFolder(str(name))
    for path in paths:
        inner_name = name / path.name
        target = Path(os.path.realpath(path))
        if path.is_symlink() and not is_linked and target.is_relative_to(root):
            relative_target = os.path.relpath(target, real_folder)
            yield Link(str(inner_name), relative_target)
            if target.is_dir():
                yield EmptyFolder(os.path.normpath(name / relative_target))
            elif target.is_file():  # A store has a digest under the link's name too.
                yield File.at(path, str(inner_name))
        elif path.is_dir():
            is_inner_linked = is_linked or path.is_symlink()
            yield from entries_of_folder(path, inner_name, ancestors, is_inner_linked)
        elif path.is_file():
            yield File.at(path, str(inner_name))._replace(is_in_linked_folder=is_linked)
        elif path.is_symlink() and not path.exists():
            log.warning("%s is a link to nothing, so it is not copied; mend or remove it", path)
        else:
            log.warning("%s is neither a file nor a folder, so it is not copied", path)
