"""The folder, bucket or memory under a store, as keys and whole objects.

An *object* is the bytes under one key, such as a chunk. A *node* is a Zarr group or array. Its
metadata is the object `zarr.json` under its path, and the root's path is the empty string.
"""

import asyncio
import json
import uuid
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from zarr.abc.store import Store as Backend
from zarr.core.buffer import Buffer, default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore, MemoryStore

from compexp_dist.engine.storage import disk, s3
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json

T = TypeVar("T")

MEMORY = "memory://"
_in_memory: dict[str, MemoryStore] = {}
# The addresses at which this process has found a store. If one goes, no write may make it again.
_known_stores: set[str] = set()


@contextmanager
def memory_location() -> Iterator[str]:
    """Yield an address for a store that only this process sees, and that is gone afterwards."""
    address = MEMORY + uuid.uuid4().hex
    _in_memory[address] = MemoryStore()
    try:
        yield address
    finally:
        del _in_memory[address]


def group(attributes: Json) -> Json:
    """The metadata of a Zarr group."""
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@dataclass(frozen=True)
class Objects:
    """Reads and writes the objects at an address. A request that fails raises StoreError.

    An instance holds only the address, so that it can travel to a worker.
    """

    address: str  # An absolute path, or a URL that begins with s3:// or memory://.

    @classmethod
    def at(cls, location: str | Path) -> "Objects":
        """The objects at a location that a user has given, which is checked."""
        text = str(location)
        if location in _in_memory:
            return cls(text)
        if "://" in text:
            scheme, _, _ = text.partition("://")
            if scheme != "s3":
                raise InputError(f"a store is a folder or on s3://; {scheme}:// is not supported")
            return cls(s3.checked_address(text))
        if not text:
            raise InputError("the path of the store is empty")
        return cls(str(Path(location).expanduser().absolute()))

    @property
    def is_on_disk(self) -> bool:
        return "://" not in self.address

    @property
    def work_folder(self) -> Path | None:
        """The folder beside the store in which costly shards work, if the store is on a disk."""
        return Path(f"{self.address.removesuffix('.zarr')}.runs") if self.is_on_disk else None

    def _request(self, call: Callable[[Backend], T], *, writing: bool = False) -> T:
        """Call a function with Zarr's backend for the address."""
        failure = f"cannot write to {self.address}" if writing else f"cannot read {self.address}"
        if self.address.startswith("s3://"):
            return s3.request(self.address, call, writing=writing, failure=failure)
        if self.address.startswith(MEMORY):
            backend = _in_memory.get(self.address)
            if backend is None:
                raise StoreError(f"{failure}: it is in the memory of another process")
            return call(backend)
        try:
            return call(disk.backend(self.address, writing))
        except OSError as error:
            raise StoreError(f"{failure}: {error.strerror or error}") from error

    # Objects

    def names(self, folder: str = "") -> list[str]:
        """The names of the objects and folders that are directly in a folder."""

        async def list_names(backend: Backend) -> list[str]:
            # A bucket's console makes a folder as an empty object, whose name in it is blank.
            return [name async for name in backend.list_dir(folder) if name]

        if self.is_on_disk:
            return self._request(lambda _: disk.names(Path(self.address, folder)))
        return self._request(lambda backend: sync(list_names(backend)))

    def get(self, keys: Sequence[str]) -> list[bytes | None]:
        """The content of each key, or None for one that is absent.

        A folder is read in this thread, and a bucket with all requests at once.
        """

        def read(backend: Backend) -> list[bytes | None]:
            prototype = default_buffer_prototype()  # It takes as long to look up as a read.
            if not isinstance(backend, LocalStore | MemoryStore):
                buffers = _gather(backend.get(key, prototype) for key in keys)
                return [_to_bytes(buffer) for buffer in buffers]
            try:
                return [_to_bytes(backend.get_sync(key, prototype=prototype)) for key in keys]
            except FileNotFoundError:  # The store's folder itself is absent.
                return [None] * len(keys)

        return self._request(read)

    def put(self, contents: Mapping[str, bytes], replace: bool = True) -> None:
        """Write each object whole or not at all. Unless `replace`, one that exists is kept.

        A bucket gets all the requests at once. So what must be written last needs a later call.
        """

        def write(backend: Backend) -> None:
            if isinstance(backend, LocalStore):
                self._put_on_disk(backend, contents, replace)
            elif isinstance(backend, MemoryStore) and replace:
                for key, content in contents.items():
                    backend.set_sync(key, _to_buffer(content))
            else:
                put = backend.set if replace else backend.set_if_not_exists
                _gather(put(key, _to_buffer(content)) for key, content in contents.items())

        self._request(write, writing=True)

    def put_durably(self, key: str, content: bytes) -> None:
        """Write an object so that it outlasts a power cut, before what it replaces is deleted."""
        self.put({key: content})
        if self.is_on_disk:
            self._request(lambda _: disk.flush(Path(self.address, key)), writing=True)

    def _put_on_disk(
        self, folder: LocalStore, contents: Mapping[str, bytes], replace: bool
    ) -> None:
        writes_manifest = _metadata_key("") in contents
        may_make_folder = writes_manifest or self.address not in _known_stores
        with nullcontext() if may_make_folder else disk.failing_if_moved(folder.root):
            for key, content in contents.items():
                if replace:
                    folder.set_sync(key, _to_buffer(content))
                else:
                    disk.create_if_absent(folder, key, _to_buffer(content))

    def delete_each(self, keys: Sequence[str]) -> None:
        def delete(backend: Backend) -> None:
            if isinstance(backend, LocalStore):
                for key in keys:
                    backend.delete_sync(key)
            else:
                _gather(map(backend.delete, keys))

        if keys:
            self._request(delete, writing=True)

    def delete_folder(self, folder: str) -> None:
        self._request(lambda backend: sync(backend.delete_dir(folder)), writing=True)

    # Nodes

    def node(self, path: str) -> Json | None:
        """The metadata of a group or array: None if it is absent, and empty if unreadable."""
        (text,) = self.get([_metadata_key(path)])
        if text is None:
            return None
        _known_stores.add(self.address)
        try:
            document = json.loads(text)
        except ValueError:
            return {}
        return document if isinstance(document, dict) else {}

    def attributes(self, path: str) -> Json:
        """The attributes of a group or array, which are empty if it is absent or unreadable."""
        document = self.node(path) or {}
        attributes = document.get("attributes")
        return attributes if isinstance(attributes, dict) else {}

    def put_node(self, path: str, document: Json, replace: bool = True) -> None:
        self.put_nodes({path: document}, replace)

    def put_nodes(self, documents: dict[str, Json], replace: bool = True) -> None:
        contents = {
            _metadata_key(path): json.dumps(document, allow_nan=False).encode()
            for path, document in documents.items()
        }
        self.put(contents, replace)

    def delete_node(self, path: str) -> None:
        """Delete a group that holds nothing.

        Another process may be creating the group again at this moment, so its folder is removed
        only if that is still empty.
        """
        if not self.is_on_disk:
            self.delete_each([_metadata_key(path)])
            return
        metadata_file = Path(self.address, _metadata_key(path))
        self._request(lambda _: metadata_file.unlink(missing_ok=True), writing=True)
        with suppress(OSError):
            metadata_file.parent.rmdir()

    # The store's own folder

    def is_present(self) -> bool:
        """Whether the store's folder exists. A store that is not on a disk always counts."""
        return not self.is_on_disk or Path(self.address).exists()

    def inode(self) -> int | None:
        """The inode of the store's folder, which a copy does not share. None if there is none."""
        try:
            return Path(self.address).stat().st_ino
        except OSError:
            return None


def _metadata_key(path: str) -> str:
    return f"{path}/zarr.json" if path else "zarr.json"


def _gather(requests: Iterable[Awaitable[T]]) -> list[T]:
    """Make the requests all at once, on Zarr's event loop, and wait for their answers."""

    async def gather() -> list[T]:
        return await asyncio.gather(*requests)

    return sync(gather())


def _to_buffer(content: bytes) -> Buffer:
    return default_buffer_prototype().buffer.from_bytes(content)


def _to_bytes(buffer: Buffer | None) -> bytes | None:
    return None if buffer is None else buffer.to_bytes()
