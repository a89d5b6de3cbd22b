"""A bundle's copy on each machine, and for a job that has no launcher, in the store's log."""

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

BLOCK_BYTES = 1 << 23
_KEPT_DAYS = 7


class UnsentError(MachineError):
    """This machine has no way to get a bundle, unless the launcher sends it."""


@cache
def _own_folder() -> Path:
    return Path(tempfile.mkdtemp(prefix="compexp-files-"))


def _folder() -> Path:
    return private_folder("files") or _own_folder()


def opened(bundle: Bundle, objects: Objects | None) -> BinaryIO:
    """This machine's copy. One process makes it, from the bundle's own files or from the store."""
    path = _folder() / bundle.key
    with suppress(FileNotFoundError):
        return path.open("rb")
    try:
        with locket.lock_file(path.with_name("lock")):
            if not path.exists():
                remove_old_files(path.parent, _KEPT_DAYS)
                _fetch(bundle, objects, path)
            return path.open("rb")
    except OSError as error:
        raise _unwritable(error) from error


def _unwritable(error: OSError) -> MachineError:
    return MachineError(f"cannot keep the job's files in {_folder()}: {error.strerror}")


def _fetch(bundle: Bundle, objects: Objects | None, path: Path) -> None:
    try:
        _write(path, bundle.blocks())
    except MachineError as error:
        try:
            _write(path, _stored_blocks(bundle, objects))
        except (StoreError, ValueError):
            raise UnsentError(str(error)) from error


def _write(path: Path, blocks: Iterable[bytes]) -> None:
    draft = path.with_name(f"{uuid.uuid4().hex}.partial")
    try:
        with draft.open("wb") as file:
            file.writelines(blocks)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def is_here(key: str) -> bool:
    return (_folder() / key).exists()


def receive(key: str, transfer: str, block: bytes) -> None:
    """Add a block that the launcher has sent. An empty one ends the transfer."""
    draft = _folder() / f"{transfer}.partial"
    try:
        with draft.open("ab") as file:
            file.write(block)
        if not block:
            draft.replace(_folder() / key)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise _unwritable(error) from error


def forget(keys: Iterable[str]) -> None:
    """A job that still needs one has it open, or fetches it again."""
    for key in keys:
        (_folder() / key).unlink(missing_ok=True)


def _array(bundle: Bundle) -> tuple[str, Output]:
    return f"log/files-{bundle.key[:32]}", Output({"byte": bundle.size}, (BLOCK_BYTES,), "uint8")


def _stored_blocks(bundle: Bundle, objects: Objects | None) -> Iterator[bytes]:
    path, output = _array(bundle)
    for i in range(pieces(bundle.size, BLOCK_BYTES)):
        chunk = objects.get([f"{path}/{chunks.key(output, (i,))}"])[0] if objects else None
        yield chunks.decoded(output, (i,), chunk).tobytes()


def put_in_store(bundle: Bundle, objects: Objects) -> None:
    path, output = _array(bundle)
    with opened(bundle, objects) as file:
        objects.put_node(path, chunks.array_node(output))
        for i, block in enumerate(iter(lambda: file.read(BLOCK_BYTES), b"")):
            chunk = chunks.encoded(output, np.frombuffer(block, np.uint8))
            objects.put({f"{path}/{chunks.key(output, (i,))}": chunk})
    forget([bundle.key])


def remove_from_store(bundle: Bundle, objects: Objects) -> None:
    path, _ = _array(bundle)
    if objects.node(path) is not None:
        objects.delete_folder(path)
