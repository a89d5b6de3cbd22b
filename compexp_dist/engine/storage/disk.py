"""Stores in a folder: what Zarr's `LocalStore` leaves undone."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import locket
from zarr.core.buffer import Buffer
from zarr.core.sync import sync
from zarr.storage import LocalStore

_CREATE_TRIES = 100


@lru_cache(maxsize=32)
def backend(address: str, writing: bool) -> LocalStore:
    # A writable LocalStore creates its folder on first use, even to read.
    return LocalStore(address, read_only=not writing)


def names(folder: Path) -> list[str]:
    """What Zarr's `list_dir` gives, without the trip to its event loop."""
    try:
        return os.listdir(folder)  # noqa: PTH208
    except (FileNotFoundError, NotADirectoryError):
        return []


def flush(path: Path) -> None:
    """Wait until a file, and its entry in its folder, are on the disk."""
    with suppress(FileNotFoundError), path.open("rb+") as file:  # Its successor may be there.
        os.fsync(file.fileno())
    with suppress(OSError):  # Windows and some network disks cannot do this for a folder.
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def failing_if_moved(root: Path) -> Iterator[None]:
    """Raise FileNotFoundError if the store at `root` is gone, or goes during the block's writes.

    Zarr makes any missing folder, and so would leave a stub where a moved store was.
    """
    manifest = root / "zarr.json"
    if not manifest.exists():
        raise _moved_error()
    root_before = root.stat()
    try:
        yield
    finally:
        is_new_folder = root.exists() and not os.path.samestat(root_before, root.stat())
        if is_new_folder and not manifest.exists():  # The block's writes have made a stub.
            shutil.rmtree(root, ignore_errors=True)
            raise _moved_error()


def _moved_error() -> FileNotFoundError:
    return FileNotFoundError(errno.ENOENT, "it was moved or removed during the run")


def create_if_absent(folder: LocalStore, key: str, content: Buffer) -> None:
    """Write an object unless it exists, so that of several writers only one succeeds.

    Zarr does that with a hard link. On a disk that has none, a lock does it.
    """
    for _ in range(_CREATE_TRIES):
        try:
            sync(folder.set_if_not_exists(key, content))
            return
        except FileNotFoundError:  # `Objects.delete_node` has removed the key's folder just now.
            continue
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            break  # If the cause is not the lack of hard links, it shows again below.
    _create_under_lock(folder, key, content)


def _create_under_lock(folder: LocalStore, key: str, content: Buffer) -> None:
    path = folder.root / key
    lock = path.with_name("zarr.lock.partial")
    with ExitStack() as stack:
        with suppress(OSError):  # Some network disks have no locks either.
            stack.enter_context(locket.lock_file(lock))
        stack.callback(lock.unlink, missing_ok=True)
        if not path.exists():
            folder.set_sync(key, content)
