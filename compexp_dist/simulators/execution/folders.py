"""A run's folder, which must be its own, stay in place, and have room."""

import errno
import itertools
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from compexp_dist.errors import MachineError
from compexp_dist.simulators.execution.isolation import LONGEST_POLL_SECONDS

_LEAST_BYTES, _TIGHT_BYTES, _PAGE_BYTES = 1 << 16, 1 << 28, 4096
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EIO, errno.ESTALE)


class RunFolder:
    """An empty folder that is locked until `close`. Its checks raise MachineError.

    If another process has locked the wanted folder, this one has a number after its name.
    """

    def __init__(self, wanted: Path) -> None:
        self._shows_full = False  # Whether the disk's own count of free space does.
        self._is_over_quota = False
        try:
            self.path, self._descriptor = _locked(wanted)
        except OSError as error:
            raise MachineError(f"cannot make the folder {wanted}: {error.strerror}") from error
        if not _emptied(self.path):
            os.close(self._descriptor)
            raise MachineError(f"cannot empty the folder {self.path}; remove it")

    def close(self, keep: bool) -> None:
        """Other runs on a full disk may have lost writes too, so it stays full until they have
        looked. They see a quota only when they end, so then the folder stays."""
        try:
            if self._shows_full:
                time.sleep(3 * LONGEST_POLL_SECONDS)
            if not (keep or self._is_over_quota) and _is_at(self._descriptor, self.path):
                shutil.rmtree(self.path, ignore_errors=True)
        finally:
            os.close(self._descriptor)

    def check_room(self) -> None:
        """A program may ignore a failed write, so the disk is watched while it runs."""
        try:
            disk = os.fstatvfs(self._descriptor)
        except OSError:
            return
        is_full = disk.f_blocks and disk.f_bfree * disk.f_frsize < _LEAST_BYTES
        is_low = disk.f_blocks and disk.f_bavail * disk.f_frsize < _LEAST_BYTES
        has_no_inodes = disk.f_files and not disk.f_ffree
        if is_full or has_no_inodes or (is_low and self._failed_write()):
            self._shows_full = True
            raise self._no_room(os.strerror(errno.ENOSPC))

    def check_after_run(self) -> None:
        self.check_in_place()
        self.check_room()
        if error := self._failed_write():
            self._is_over_quota = error.errno in (errno.ENOSPC, errno.EDQUOT)
            raise self.write_error(error)

    def check_in_place(self) -> None:
        if not _is_at(self._descriptor, self.path):
            raise MachineError(f"the folder {self.path} was removed or moved during its run")

    def write_error(self, error: OSError) -> MachineError:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            return self._no_room(os.strerror(error.errno))
        return MachineError(f"cannot use the folder {self.path}: {error.strerror or error}")

    def _no_room(self, cause: str) -> MachineError:
        return MachineError(
            f"cannot write to {self.path.parent}: {cause}; make room there, as by removing the "
            "folders of failed runs, or name another disk with the key folder"
        )

    def _failed_write(self) -> OSError | None:
        """Only a write shows a quota."""
        try:
            with tempfile.TemporaryFile(dir=self.path) as probe:
                probe.write(bytes(_LEAST_BYTES))
        except OSError as error:
            return error if error.errno in _DISK_FAULTS else None
        return None

    def is_cut_short(self, path: Path) -> bool:
        """A program may have filled the disk and cleared it between two looks. A file that it was
        writing then ends at a page's end, and in the middle of a line."""
        with suppress(OSError), path.open("rb") as file:
            size, disk = file.seek(0, os.SEEK_END), os.fstatvfs(self._descriptor)
            if size and size % _PAGE_BYTES == 0 and disk.f_bavail * disk.f_frsize < _TIGHT_BYTES:
                file.seek(size - 1)
                return file.read() not in b"\n\r\0"
        return False


def remove_unless_locked(path: Path) -> None:
    with suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        if _lock(descriptor):
            shutil.rmtree(path, ignore_errors=True)
        os.close(descriptor)


def _lock(descriptor: int) -> bool:
    """False if another process has the lock. Some network disks have none to give."""
    import fcntl  # Windows lacks it.

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _locked(wanted: Path) -> tuple[Path, int]:
    path, numbers = wanted, itertools.count(1)
    for _ in range(1000):
        try:
            path.mkdir(parents=True, exist_ok=True)
            descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
        except (FileNotFoundError, FileExistsError):  # Another launcher removes empty folders.
            continue
        if not _lock(descriptor):
            path = wanted.with_name(f"{wanted.name}.{next(numbers)}")
        elif _is_at(descriptor, path):
            return path, descriptor
        os.close(descriptor)
    raise OSError(errno.ENOTDIR, "a file or a broken link is in its way")


def _is_at(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def _emptied(folder: Path) -> bool:
    try:
        for entry in folder.iterdir():
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry)
            else:
                entry.unlink()
    except OSError:
        return False
    return True
