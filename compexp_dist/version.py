"""The release number, and digests of the installed source."""

import hashlib
import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path

__version__ = "0.1.0"

_ROOT = Path(__file__).parent
_IMPORT = re.compile(rb"^from compexp_dist\.?([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


@cache
def build() -> str:
    """Names the running code. Two installs from different commits may share a release number."""
    return f"{__version__}+{_digest(_ROOT.rglob('*.py'))}"


@cache
def module_digest(module: str) -> str:
    """Of one of our modules, and of all those that it imports."""
    found, left = set[Path](), _files(module.partition(".")[2])
    while left:
        found.add(path := left.pop())
        left |= _imported(path) - found
    return _digest(found)


@cache
def _imported(path: Path) -> set[Path]:
    statements = _IMPORT.findall(path.read_bytes())
    return {
        file
        for package, names in statements
        for name in (b"", *re.findall(rb"\w+", names))
        for file in _files(f"{package.decode()}.{name.decode()}")
    }


def _files(module: str) -> set[Path]:
    stem = _ROOT.joinpath(*module.split("."))
    return set(filter(Path.is_file, [stem.with_suffix(".py"), stem / "__init__.py"]))


def _digest(files: Iterable[Path]) -> str:
    digest = hashlib.sha256()
    for path in sorted(files, key=Path.as_posix):
        # A checkout made on Windows is the same code.
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]
