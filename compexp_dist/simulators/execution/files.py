"""The files that a run needs. They travel with it, since a worker may share no disk."""

import hashlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from compexp_dist.errors import InputError
from compexp_dist.simulators import loading

MAX_BYTES = 200_000_000


class File(NamedTuple):
    name: str  # Within the run's folder.
    content: bytes
    is_executable: bool

    @classmethod
    def read(cls, path: Path, name: str) -> "File":
        try:
            if (found := path.stat()).st_size > MAX_BYTES:
                raise too_large(name)
            content = path.read_bytes()
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        return cls(name, content, bool(found.st_mode & 0o100))

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.content).hexdigest()

    def write(self, folder: Path) -> None:
        (path := folder / self.name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(self.content)
        if self.is_executable:
            path.chmod(0o755)


def too_large(what: str) -> InputError:
    return InputError(
        f"{what} would be copied for each run, and the limit is {MAX_BYTES // 10**6} MB; put large "
        "files on a disk that the workers share, and give the program their absolute paths"
    )


def is_inside(name: str) -> bool:
    path = PurePosixPath(name)
    return bool(path.parts) and not path.is_absolute() and ".." not in path.parts


def gathered(given: str, folder: Path) -> Iterator[File]:
    """A file, with the modules beside it that it imports, or all of a folder. It keeps its place
    within the job's folder, and from outside only its name. The file itself comes first."""
    path = folder / Path(given).expanduser()
    name = PurePosixPath(given if is_inside(given) and given[0] != "~" else path.resolve().name)
    if path.is_dir():
        inner = (p for p in sorted(path.rglob("*")) if p.is_file() and "__pycache__" not in p.parts)
        yield from (File.read(p, str(name / p.relative_to(path))) for p in inner)
        return
    yield (file := File.read(path, str(name)))
    for module, _ in (
        loading.helpers_of(file.content, str(path.parent)) if path.suffix == ".py" else ()
    ):
        own = module if (path.parent / module / "__init__.py").is_file() else f"{module}.py"
        for helper in (
            gathered(own, path.parent) if own == module else [File.read(path.parent / own, own)]
        ):
            yield helper._replace(name=str(name.parent / helper.name))
