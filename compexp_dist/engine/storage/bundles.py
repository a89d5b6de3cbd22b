"""A bundle's copy on each machine, and for a job that has no launcher, in the store's log.

A bundle is the files that a costly stage needs, as one stream of bytes. A machine makes its copy
from the files themselves if it sees them, or else from the store. Failing both, the launcher sends
it. Each copy is named by the bundle's key, and appears under that name only once it is whole.
"""

import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import BinaryIO

import locket
import numpy as np

from compexp_dist.engine.stage import Bundle, Output, pieces
from compexp_dist.engine.storage import chunks
from compexp_dist.engine.storage.objects import Objects
from compexp_dist.errors import MachineError, StoreError
from compexp_dist.private_folders import private_folder, remove_old_files

BLOCK_BYTES = 8 * 2**20  # A bundle is sent and stored in blocks of this size.
_KEPT_DAYS = 7


class UnsentError(MachineError):
    """This machine has no way to get a bundle, unless the launcher sends it."""


def opened(bundle: Bundle, objects: Objects | None) -> BinaryIO:
    """Open this machine's copy of a bundle. If there is none, one process makes it for all."""
    path = _copies_folder() / bundle.key
    with suppress(FileNotFoundError):
        return path.open("rb")
    try:
        with locket.lock_file(path.with_name("lock")):
            if not path.exists():  # Another process may have made it while we waited.
                remove_old_files(path.parent, _KEPT_DAYS)
                _make_copy(bundle, objects, path)
            return path.open("rb")
    except OSError as error:
        raise _unwritable_error(error) from error


def is_here(key: str) -> bool:
    """Whether this machine has a copy of a bundle."""
    return (_copies_folder() / key).exists()


def receive(key: str, transfer: str, block: bytes) -> None:
    """Add a block that the launcher has sent. An empty one ends the transfer of that name."""
    draft = _copies_folder() / f"{transfer}.partial"
    try:
        with draft.open("ab") as file:
            file.write(block)
        if not block:
            draft.replace(_copies_folder() / key)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise _unwritable_error(error) from error


def forget(keys: Iterable[str]) -> None:
    """Delete this machine's copies. A job that still needs one has it open, or makes it again."""
    for key in keys:
        (_copies_folder() / key).unlink(missing_ok=True)


def put_in_store(bundle: Bundle, objects: Objects) -> None:
    """Write a bundle into the store's log, and then delete this machine's copy."""
    with opened(bundle, objects) as file:
        array = _byte_array(bundle)
        objects.put_node(_array_path(bundle), chunks.array_node(array))
        for number, block in enumerate(iter(lambda: file.read(BLOCK_BYTES), b"")):
            chunk = chunks.encoded(array, np.frombuffer(block, np.uint8))
            objects.put({_block_key(bundle, number): chunk})
    forget([bundle.key])


def remove_from_store(bundle: Bundle, objects: Objects) -> None:
    path = _array_path(bundle)
    if objects.node(path) is not None:
        objects.delete_folder(path)


def _copies_folder() -> Path:
    """The folder that all this user's processes share, or else one for this process alone."""
    return private_folder("files") or _folder_of_process()


@cache
def _folder_of_process() -> Path:
    return Path(tempfile.mkdtemp(prefix="compexp-files-"))


def _unwritable_error(error: OSError) -> MachineError:
    return MachineError(f"cannot keep the job's files in {_copies_folder()}: {error.strerror}")


def _make_copy(bundle: Bundle, objects: Objects | None, path: Path) -> None:
    """Copy a bundle from its own files, or else from the store."""
    try:
        _write_atomically(path, bundle.blocks())
    except MachineError as error:
        try:
            _write_atomically(path, _stored_blocks(bundle, objects))
        except (StoreError, ValueError):
            raise UnsentError(str(error)) from error


def _write_atomically(path: Path, blocks: Iterable[bytes]) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        with draft.open("wb") as file:
            file.writelines(blocks)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _stored_blocks(bundle: Bundle, objects: Objects | None) -> Iterator[bytes]:
    """Read a bundle from the store. Raises ValueError at a block that is missing or damaged."""
    array = _byte_array(bundle)
    for number in range(pieces(bundle.size, BLOCK_BYTES)):
        chunk = None
        if objects is not None:
            (chunk,) = objects.get([_block_key(bundle, number)])
        yield chunks.decoded(array, (number,), chunk).tobytes()


def _byte_array(bundle: Bundle) -> Output:
    """The layout of a bundle in the store: an array of bytes, with a chunk for each block."""
    return Output({"byte": bundle.size}, chunks=(BLOCK_BYTES,), dtype="uint8")


def _array_path(bundle: Bundle) -> str:
    return f"log/files-{bundle.key[:32]}"


def _block_key(bundle: Bundle, number: int) -> str:
    return f"{_array_path(bundle)}/{chunks.key(_byte_array(bundle), (number,))}"
