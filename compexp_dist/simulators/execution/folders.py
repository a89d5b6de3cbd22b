"""A run's folder, which must be its own, stay in place, and have room."""

import errno
import os
import shutil
import tempfile
import time
from contextlib import suppress
from pathlib import Path

from compexp_dist.errors import MachineError
from compexp_dist.simulators.execution.isolation import LONGEST_POLL_SECONDS

_FULL_DISK_BYTES = 1 << 16  # A disk with less room than this is full.
_NEARLY_FULL_DISK_BYTES = 1 << 28
_PAGE_BYTES = 4096
_LOCKING_TRIES = 1000
_NO_ROOM_ERRORS = (errno.ENOSPC, errno.EDQUOT)
_DISK_ERRORS = (*_NO_ROOM_ERRORS, errno.EROFS, errno.EIO, errno.ESTALE)


class RunFolder:
    """An empty folder that is locked until `close`. Its checks raise MachineError.

    If another process has locked the wanted folder, this one has a number after its name.
    """

    def __init__(self, wanted: Path) -> None:
        self._is_disk_full = False  # By the disk's own count of its free space.
        self._is_over_quota = False
        try:
            self.path, self._descriptor = _make_and_lock(wanted)
        except OSError as error:
            raise MachineError(f"cannot make the folder {wanted}: {error.strerror}") from error
        try:
            _remove_contents(self.path)
        except OSError as error:
            os.close(self._descriptor)
            raise MachineError(f"cannot empty the folder {self.path}; remove it") from error

    def close(self, keep: bool) -> None:
        """Unlock the folder, and remove it unless `keep`.

        Other runs on a full disk may have lost writes too, so the disk is left full until they have
        looked. They see a quota only when they end, so a folder that is over one stays.
        """
        try:
            if self._is_disk_full:
                time.sleep(3 * LONGEST_POLL_SECONDS)
            if not (keep or self._is_over_quota) and _is_still_at(self._descriptor, self.path):
                shutil.rmtree(self.path, ignore_errors=True)
        finally:
            os.close(self._descriptor)

    def check_room(self) -> None:
        """Raise if the disk is full. A program may ignore a failed write, so this is polled."""
        try:
            disk = os.fstatvfs(self._descriptor)
        except OSError:
            return
        # Some file systems count no blocks or no inodes, and give 0 for their total.
        is_full = disk.f_blocks and disk.f_bfree * disk.f_frsize < _FULL_DISK_BYTES
        has_only_reserve = disk.f_blocks and disk.f_bavail * disk.f_frsize < _FULL_DISK_BYTES
        has_no_inodes = disk.f_files and not disk.f_ffree
        if is_full or has_no_inodes or (has_only_reserve and self._error_of_trial_write()):
            self._is_disk_full = True
            raise self._no_room(errno.ENOSPC)

    def check_in_place(self) -> None:
        if not _is_still_at(self._descriptor, self.path):
            raise MachineError(f"the folder {self.path} was removed or moved during its run")

    def check_after_run(self) -> None:
        """Raise unless the folder is in place, and can still be written to."""
        self.check_in_place()
        self.check_room()
        if error := self._error_of_trial_write():
            self._is_over_quota = error.errno in _NO_ROOM_ERRORS
            raise self.machine_error(error)

    def machine_error(self, error: OSError) -> MachineError:
        """The error for the user, when this one has come of using the folder."""
        if error.errno in _NO_ROOM_ERRORS:
            return self._no_room(error.errno)
        return MachineError(f"cannot use the folder {self.path}: {error.strerror or error}")

    def is_cut_short(self, path: Path) -> bool:
        """Whether a file ends at a page's end and within a line, on a disk that is nearly full.

        A program may have filled the disk and cleared it between two polls. A file that it was
        writing then ends so.
        """
        with suppress(OSError), path.open("rb") as file:
            size = file.seek(0, os.SEEK_END)
            disk = os.fstatvfs(self._descriptor)
            is_nearly_full = disk.f_bavail * disk.f_frsize < _NEARLY_FULL_DISK_BYTES
            if size and size % _PAGE_BYTES == 0 and is_nearly_full:
                file.seek(size - 1)
                return file.read() not in b"\n\r\0"
        return False

    def _no_room(self, error_number: int) -> MachineError:
        return MachineError(
            f"cannot write to {self.path.parent}: {os.strerror(error_number)}; make room there, as "
            "by removing the folders of failed runs, or name another disk with the key folder"
        )

    def _error_of_trial_write(self) -> OSError | None:
        """The disk's error, if any, when a small file is written. Nothing else shows a quota."""
        try:
            with tempfile.TemporaryFile(dir=self.path) as probe:
                probe.write(bytes(_FULL_DISK_BYTES))
        except OSError as error:
            return error if error.errno in _DISK_ERRORS else None
        return None


def remove_unless_locked(path: Path) -> None:
    with suppress(OSError):
        descriptor = _open_folder(path)
        if _try_to_lock(descriptor):
            shutil.rmtree(path, ignore_errors=True)
        os.close(descriptor)


def _open_folder(path: Path) -> int:
    return os.open(path, os.O_RDONLY | os.O_DIRECTORY)


def _try_to_lock(descriptor: int) -> bool:
    """Lock a folder, and return False only if another process has the lock."""
    import fcntl  # Windows lacks it.

    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # Some network disks have no locks to give.
    return True


def _make_and_lock(wanted: Path) -> tuple[Path, int]:
    """The first free folder of `wanted`, `wanted`.1 and so on, and the descriptor that locks it."""
    path = wanted
    suffix = 0
    for _ in range(_LOCKING_TRIES):
        try:
            path.mkdir(parents=True, exist_ok=True)
            descriptor = _open_folder(path)
        except (FileNotFoundError, FileExistsError):  # Another launcher removes empty folders.
            continue
        if not _try_to_lock(descriptor):
            suffix += 1
            path = wanted.with_name(f"{wanted.name}.{suffix}")
        elif _is_still_at(descriptor, path):
            return path, descriptor
        os.close(descriptor)
    raise OSError(errno.ENOTDIR, "a file or a broken link is in its way")


def _is_still_at(descriptor: int, path: Path) -> bool:
    """Whether a folder that is open is the one that `path` now leads to."""
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except OSError:
        return False


def _remove_contents(folder: Path) -> None:
    for entry in folder.iterdir():
        if entry.is_dir() and not entry.is_symlink():
            shutil.rmtree(entry)
        else:
            entry.unlink()
