"""Folders in this machine's temporary directory that only this user can write to."""

import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path


def private_folder(purpose: str) -> Path | None:
    """None if it cannot be made, or if someone else could write to it."""
    try:
        if not hasattr(os, "getuid"):
            return Path(tempfile.gettempdir(), f"compexp-{purpose}")
        folder = Path(tempfile.gettempdir(), f"compexp-{purpose}-{os.getuid()}")
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
    except OSError:
        return None
    is_private = stat.S_ISDIR(status.st_mode) and not status.st_mode & 0o077
    return folder if is_private and status.st_uid == os.getuid() else None


def remove_old_files(folder: Path, days: float) -> None:
    """Remove what a process that was killed has left behind."""
    for path in folder.iterdir():
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > days * 86400:
                path.unlink()
