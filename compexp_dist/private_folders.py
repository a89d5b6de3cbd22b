"""Folders in this machine's temporary directory that only this user can write to."""

import os
import stat
import tempfile
import time
from contextlib import suppress
from pathlib import Path

_SECONDS_PER_DAY = 86400


def private_folder(purpose: str) -> Path | None:
    """This user's folder for a purpose, which is made if need be.

    Returns None if the folder cannot be made, or if someone else could write to it.
    """
    try:
        if not hasattr(os, "getuid"):  # On Windows, each user has a temporary directory.
            return Path(tempfile.gettempdir(), f"compexp-{purpose}")
        folder = Path(tempfile.gettempdir(), f"compexp-{purpose}-{os.getuid()}")
        folder.mkdir(mode=stat.S_IRWXU, exist_ok=True)
        status = folder.lstat()  # Someone else may have put a link there, so none is followed.
    except OSError:
        return None
    is_ours = stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid()
    others_have_access = status.st_mode & (stat.S_IRWXG | stat.S_IRWXO)
    return folder if is_ours and not others_have_access else None


def remove_old_files(folder: Path, days: float) -> None:
    """Remove the files that are over `days` old, which a killed process has left behind."""
    for path in folder.iterdir():
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > days * _SECONDS_PER_DAY:
                path.unlink()
