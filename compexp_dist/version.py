"""The release number, and digests of the installed source."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

_ROOT = Path(__file__).parent
# It matches `from compexp_dist.<package> import <names>` at the top level of a module.
_IMPORT = re.compile(rb"^from compexp_dist\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def build() -> str:
    """The release number and a digest of all the source, which together name the running code.

    The number is not enough, since two installs from different commits may share it.
    """
    return f"{__version__}+{_digest(_ROOT.rglob('*.py'))}"


@cache
def module_digest(module: str) -> str:
    """A digest of one of our modules, and of all ours that it imports, directly or not."""
    _, _, name_in_package = module.partition(".")
    to_visit = _source_files(name_in_package)
    visited: set[Path] = set()
    while to_visit:
        path = to_visit.pop()
        visited.add(path)
        to_visit |= _imported_files(path) - visited
    return _digest(visited)


@cache
def _imported_files(path: Path) -> set[Path]:
    """The files of ours that a file imports directly."""
    files: set[Path] = set()
    for package, names in _IMPORT.findall(path.read_bytes()):
        files |= _source_files(package.decode())
        for name in re.findall(rb"\w+", names):  # Each may be a module itself.
            files |= _source_files(f"{package.decode()}.{name.decode()}")
    return files


def _source_files(module: str) -> set[Path]:
    """The file of a module or package, named from our root. The set is empty if there is none."""
    stem = _ROOT.joinpath(*module.split("."))
    candidates = (stem.with_suffix(".py"), stem / "__init__.py")
    return {path for path in candidates if path.is_file()}


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(files, key=Path.as_posix):
        # A checkout made on Windows is the same code.
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
