"""The release number, and digests of the installed source."""

import hashlib
from functools import cache
from pathlib import Path

__version__ = "0.1.0"


@cache
def source_digest(subpackage: str = "") -> str:
    """A digest of the Python files of one subpackage, or of the whole package."""
    root = Path(__file__).parent / subpackage
    digest = hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        # A checkout made on Windows is the same code.
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:12]


def build() -> str:
    """Names the running code. Two installs from different commits may share a release number."""
    return f"{__version__}+{source_digest()}"
