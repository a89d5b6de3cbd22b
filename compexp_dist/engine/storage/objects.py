"""The folder or bucket under a store, as keys and whole objects."""

import asyncio
import json
from collections.abc import Coroutine
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

from zarr.abc.store import Store as Backend
from zarr.core.buffer import default_buffer_prototype
from zarr.core.sync import sync
from zarr.storage import LocalStore

from compexp_dist.engine.storage import s3
from compexp_dist.errors import InputError, StoreError
from compexp_dist.json_values import Json

T = TypeVar("T")


def group(attributes: Json) -> Json:
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


@dataclass(frozen=True)
class Objects:
    """It holds only the address, so that it can travel to a worker."""

    address: str

    @classmethod
    def at(cls, location: str | Path) -> "Objects":
        scheme, is_url, _ = str(location).partition("://")
        if is_url and scheme != "s3":
            raise InputError(f"a store is a folder or on s3://; {scheme}:// is not supported")
        if is_url:
            return cls(s3.checked(str(location)))
        if not str(location):
            raise InputError("the path of the store is empty")
        return cls(str(Path(location).expanduser().absolute()))

    def backend(self, writing: bool = False) -> Backend:
        return _backend(self.address, writing)

    def wait(self, operation: Coroutine[Any, Any, T], writing: bool = False) -> T:
        failure = f"cannot {'write to' if writing else 'read'} {self.address}"
        try:
            return sync(operation)
        except Exception as error:
            if self.address.startswith("s3://") and (reason := s3.reason(error)):
                raise StoreError(f"{failure}: {reason}") from None
            if isinstance(error, OSError):
                raise StoreError(f"{failure}: {error.strerror or error}") from error
            raise

    def names(self, folder: str = "") -> list[str]:
        async def listed() -> list[str]:
            return [name async for name in self.backend().list_dir(folder)]

        return self.wait(listed())

    def node(self, path: str) -> Json | None:
        """The metadata of a group or array: None if it is absent, and empty if unreadable."""

        async def fetched() -> bytes | None:
            try:
                found = await self.backend().get(_key(path), default_buffer_prototype())
            except FileNotFoundError:
                return None
            return None if found is None else found.to_bytes()

        if (text := self.wait(fetched())) is None:
            return None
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
        backend, buffer = self.backend(writing=True), default_buffer_prototype().buffer
        put = backend.set if replace else backend.set_if_not_exists
        texts = {_key(p): json.dumps(d, allow_nan=False).encode() for p, d in documents.items()}

        async def put_all() -> None:
            await asyncio.gather(*(put(key, buffer.from_bytes(t)) for key, t in texts.items()))

        self.wait(put_all(), writing=True)

    def delete(self, key: str) -> None:
        self.wait(self.backend(writing=True).delete(key), writing=True)

    def delete_folder(self, folder: str) -> None:
        self.wait(self.backend(writing=True).delete_dir(folder), writing=True)


def _key(path: str) -> str:
    return f"{path}/zarr.json" if path else "zarr.json"


@lru_cache(maxsize=32)
def _backend(address: str, writing: bool) -> Backend:
    if address.startswith("s3://"):
        return s3.backend(address, writing)
    # A writable LocalStore creates its folder on first use, even to read.
    return LocalStore(address, read_only=not writing)
