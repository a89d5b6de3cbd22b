"""The folder, bucket or memory under a store, as keys and whole objects."""

import asyncio
import errno
import json
import os
import shutil
import uuid
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

import locket
from zarr.abc.store import Store as Backend
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore

from compexp_dist.engine.storage import s3
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json

T = TypeVar("T")

MEMORY = "memory://"
_CREATE_TRIES = 100
_in_memory: dict[str, MemoryStore] = {}
_seen: set[str] = set()  # Where this process has found a store. No write makes one again.


@contextmanager
def memory_location() -> Iterator[str]:
    """For a store that only this process sees, and that is gone afterwards."""
    _in_memory[address := MEMORY + uuid.uuid4().hex] = MemoryStore()
    try:
        yield address
    finally:
        del _in_memory[address]


def group(attributes: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@dataclass(frozen=True)
class Objects:
    """It holds only the address, so that it can travel to a worker."""

    address: str

    @classmethod
    def at(cls, location: str | Path) -> "Objects":
        scheme, is_url, _ = str(location).partition("://")
        if location in _in_memory:
            return cls(str(location))
        if is_url and scheme != "s3":
            raise InputError(f"a store is a folder or on s3://; {scheme}:// is not supported")
        if is_url:
            return cls(s3.checked_address(str(location)))
        if not str(location):
            raise InputError("the path of the store is empty")
        return cls(str(Path(location).expanduser().absolute()))

    def _request(self, call: Callable[[Backend], T], writing: bool = False) -> T:
        failure = f"cannot {'write to' if writing else 'read'} {self.address}"
        if self.address.startswith("s3://"):
            return s3.request(self.address, writing, call, failure)
        if self.address.startswith(MEMORY):
            if (backend := _in_memory.get(self.address)) is None:
                raise StoreError(f"{failure}: it is in the memory of another process")
            return call(backend)
        try:
            return call(_folder(self.address, writing))
        except OSError as error:
            raise StoreError(f"{failure}: {error.strerror or error}") from error

    def names(self, folder: str = "") -> list[str]:
        async def listed(backend: Backend) -> list[str]:
            # A bucket's console makes a folder as an empty object, whose name in it is blank.
            return [name async for name in backend.list_dir(folder) if name]

        return self._request(lambda backend: sync(listed(backend)))

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """A folder is read in this thread, and a bucket with all requests at once."""

        def read(backend: Backend) -> list[bytes | None]:
            if isinstance(backend, LocalStore | MemoryStore):
                with suppress(FileNotFoundError):  # The store's folder.
                    return [_content(backend.get_sync(key)) for key in keys]
                return [None] * len(keys)
            found = _together(backend.get(key, default_buffer_prototype()) for key in keys)
            return list(map(_content, found))

        return self._request(read)

    def put(self, contents: Mapping[str, bytes], replace: bool = True) -> None:
        buffer = default_buffer_prototype().buffer.from_bytes

        def write(backend: Backend) -> None:
            if isinstance(backend, LocalStore):
                creates = _key("") in contents or self.address not in _seen
                with nullcontext() if creates else _in_place(backend.root):
                    for key, content in contents.items():
                        (LocalStore.set_sync if replace else _create)(backend, key, buffer(content))
            elif isinstance(backend, MemoryStore) and replace:
                for key, content in contents.items():
                    backend.set_sync(key, buffer(content))
            else:
                put = backend.set if replace else backend.set_if_not_exists
                _together(put(key, buffer(content)) for key, content in contents.items())

        self._request(write, writing=True)

    def node(self, path: str) -> Json | None:
        """The metadata of a group or array: None if it is absent, and empty if unreadable."""
        if (text := self.get([_key(path)])[0]) is None:
            return None
        _seen.add(self.address)
        try:
            document = json.loads(text)
        except ValueError:
            return {}
        return document if isinstance(document, dict) else {}

    def attributes(self, path: str) -> Json:
        found = (self.node(path) or {}).get("attributes")
        return found if isinstance(found, dict) else {}

    def put_node(self, path: str, document: Json, replace: bool = True) -> None:
        self.put_nodes({path: document}, replace)

    def put_nodes(self, documents: dict[str, Json], replace: bool = True) -> None:
        texts = {_key(p): json.dumps(d, allow_nan=False).encode() for p, d in documents.items()}
        self.put(texts, replace)

    def delete(self, key: str) -> None:
        self._request(lambda backend: sync(backend.delete(key)), writing=True)

    def delete_node(self, path: str) -> None:
        """A group that holds nothing. Another process may be creating it again at this moment."""
        if "://" in self.address:
            self.delete(_key(path))
            return
        self._request(lambda _: Path(self.address, _key(path)).unlink(missing_ok=True), True)
        with suppress(OSError):
            Path(self.address, path).rmdir()

    def is_present(self) -> bool:
        """False for a folder that has gone."""
        return "://" in self.address or Path(self.address).exists()

    def inode(self) -> int | None:
        """That of its folder, which a copy does not share."""
        with suppress(OSError):
            return Path(self.address).stat().st_ino
        return None

    def delete_folder(self, folder: str) -> None:
        self._request(lambda backend: sync(backend.delete_dir(folder)), writing=True)


@contextmanager
def _in_place(root: Path) -> Iterator[None]:
    """Zarr makes any missing folder, and so would leave a stub where a moved store was."""
    manifest = root / _key("")
    if not manifest.exists():
        raise FileNotFoundError(errno.ENOENT, "it was moved or removed during the run")
    before = root.stat()
    try:
        yield
    finally:
        is_stub = root.exists() and not os.path.samestat(before, root.stat())
        if is_stub and not manifest.exists():  # It was moved in the middle of this write.
            shutil.rmtree(root, ignore_errors=True)
            raise FileNotFoundError(errno.ENOENT, "it was moved or removed during the run")


def _create(folder: LocalStore, key: str, content: Buffer) -> None:
    """Unless it exists. Zarr does that with a hard link, and where there are none a lock does."""
    for _ in range(_CREATE_TRIES):
        try:
            sync(folder.set_if_not_exists(key, content))
            return
        except FileNotFoundError:  # `delete_node` has removed its folder just now.
            continue
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise
            break  # Any other cause shows again below.
    lock = (folder.root / key).with_name("zarr.lock.partial")
    with ExitStack() as stack:
        with suppress(OSError):  # Some network disks have no locks either.
            stack.enter_context(locket.lock_file(lock))
        stack.callback(lock.unlink, missing_ok=True)
        if not (folder.root / key).exists():
            folder.set_sync(key, content)


def _together(requests: Iterable[Awaitable[T]]) -> list[T]:
    async def gathered() -> list[T]:
        return await asyncio.gather(*requests)

    return sync(gathered())


def _content(found: Buffer | None) -> bytes | None:
    return None if found is None else found.to_bytes()


def _key(path: str) -> str:
    return f"{path}/zarr.json" if path else "zarr.json"


@lru_cache(maxsize=32)
def _folder(address: str, writing: bool) -> LocalStore:
    # A writable LocalStore creates its folder on first use, even to read.
    return LocalStore(address, read_only=not writing)
